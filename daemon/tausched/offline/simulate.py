"""`tausched simulate`: the daemon's own core and planner, shown each job only when it arrives."""

from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from tausched.algorithms.budget import WorkBudget
from tausched.model.plan import Plan
from tausched.model.problem import Estimates, Preemption, Problem
from tausched.model.schedule import Stretch
from tausched.offline.replay import Progress, replay
from tausched.planner.planning import attempt_plan
from tausched.planner.policy import find_policy, terms_of
from tausched.settings import Settings
from tausched_mock.cluster import MockCluster


class Simulation(NamedTuple):
    schedule: list[Stretch]
    plans: Counter[str]  # by algorithm
    planner_errors: Counter[str]


def simulate(
    problem: Problem,
    settings: Settings,
    preemption: Preemption,
    estimates: Estimates = Estimates.EXACT,
    progress: Progress | None = None,
) -> Simulation:
    """The same input always gives the same schedule: solves are limited and timed by counted work."""
    policy, cluster = find_policy(settings.policy), MockCluster(problem, preemption, estimates)
    core = policy.new_core(settings, cluster.capabilities, problem.remote_penalty)
    terms = terms_of([core.config], settings)
    if policy.algorithm:
        terms.options_for(policy.algorithm, _as_if_all_had_arrived(problem))
    simulation = Simulation(cluster.schedule, Counter(), Counter())

    def planner(snapshot: Problem) -> tuple[Plan | None, float]:
        budget = WorkBudget(settings.solve_deadline)
        attempt = attempt_plan(policy, snapshot, terms, budget)
        if attempt.plan:
            simulation.plans[attempt.plan.algorithm] += 1
        elif attempt.error:
            simulation.planner_errors[attempt.error] += 1
        return attempt.plan, budget.work_seconds

    replay(cluster, core, planner, progress)
    return simulation


def _as_if_all_had_arrived(problem: Problem) -> Problem:
    """Each interval plans only the jobs that are there, so arrivals break no algorithm's model."""
    jobs = []
    for job in problem.jobs:
        stages = tuple(replace(stage, release=max(0.0, stage.release - job.arrival)) for stage in job.stages)
        jobs.append(replace(job, arrival=0.0, stages=stages))
    return replace(problem, jobs=tuple(jobs))

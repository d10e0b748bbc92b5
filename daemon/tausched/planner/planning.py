"""One interval's solve: from a snapshot to a plan, or to the reason why there is none."""

from typing import NamedTuple

from msgspec.structs import replace

from tausched.algorithms.budget import Budget, OutOfBudgetError
from tausched.model.errors import InputError
from tausched.model.hosts import Hosts
from tausched.model.plan import Plan
from tausched.model.precedence import jobs_in_order
from tausched.model.problem import Job, Problem
from tausched.planner.policy import Policy
from tausched.planner.terms import Terms


class Attempt(NamedTuple):
    plan: Plan | None  # None too, without an error, when there is nothing to plan
    error: str = ""
    highs_solves: int = 0


def attempt_plan(policy: Policy, snapshot: Problem, terms: Terms, budget: Budget) -> Attempt:
    budget.count_tasks(sum(len(stage.tasks) for _, stage in snapshot.stages()))
    try:
        problem = _plannable(snapshot, budget)
        if policy.plan is None or not problem.jobs:
            return Attempt(None)
        return Attempt(policy.plan(problem, terms, budget), "", budget.highs_solves)
    except (OutOfBudgetError, InputError) as error:
        return Attempt(None, str(error), budget.highs_solves)


def _plannable(snapshot: Problem, budget: Budget) -> Problem:
    """Without the jobs that cannot finish on today's nodes, so that they hold up no plan."""
    hosts = Hosts(snapshot)
    empty_pools = {name for name, pool in snapshot.pools.items() if not pool.capacity}

    def can_finish(job: Job) -> bool:
        return all(
            hosts.can_run(stage) and not any(map(stage.demand.get, empty_pools)) for stage in job.stages
        )

    known = {job.id for job in snapshot.jobs}
    jobs = (replace(job, after=tuple(filter(known.__contains__, job.after))) for job in snapshot.jobs)
    kept: dict[str, Job] = {}
    for job in budget.watching(jobs_in_order(replace(snapshot, jobs=tuple(jobs)))):
        if all(parent in kept for parent in job.after) and can_finish(job):
            kept[job.id] = job
    return replace(snapshot, jobs=tuple(kept.values()))

"""SynchPack-1: weighted completion time when tasks may be suspended and moved between nodes.

Guarantee: at most 6·(1 + ε) times the value of the LP1 solution that it rounds (theorem 3.1, lemma 3.6).
Shafiee and Ghaderi, "Scheduling Parallel-Task Jobs Subject to Packing and Placement Constraints",
arXiv:2004.00518, section 3, appendix C and algorithm 2.
"""

import math
from collections.abc import Iterator

import numpy as np

from tausched.algorithms.algorithm import Algorithm, Options
from tausched.algorithms.arrays import Ints
from tausched.algorithms.budget import Budget, OutOfBudgetError
from tausched.algorithms.synchpack.fraction_list import list_fractions
from tausched.algorithms.synchpack.fraction_packing import pack_fractions
from tausched.algorithms.synchpack.instance import Instance, instance_of, misfit
from tausched.algorithms.synchpack.lp1 import interval_count, solve_lp1
from tausched.algorithms.synchpack.stretching import best_factor, checkpoints, shift_left, slow_down
from tausched.model.hosts import Hosts
from tausched.model.problem import Preemption, Problem
from tausched.model.schedule import Objective, Solution, Stretch, score

NAME = "synchpack-1"
MAX_INTERVALS = 2_000
MAX_TASK_INTERVALS = 10_000_000
_MOST_EPSILON = 1e6


def synchpack1(problem: Problem, options: Options, budget: Budget) -> Solution:
    _check_time(problem, budget)
    whole = instance_of(problem, budget, pinned=False)
    takes_time = whole.seconds.min(axis=1) > 0
    schedule = list(_instant_tasks(problem, whole, np.flatnonzero(~takes_time)))
    # LP1 lets a job complete bit by bit while its longest task runs, so that task can say more.
    bound = float(whole.weight @ whole.longest_task())
    if takes_time.any():
        instance, weight = _part(whole, np.flatnonzero(takes_time))
        stretches, lp_bound = _schedule(problem, instance, options.epsilon, budget)
        schedule += stretches
        bound = max(bound, weight * lp_bound)
    # The theorem speaks of LP1's optimum. The search may stop short of it, so the ratio is checked.
    ratio = 6 * (1 + options.epsilon)
    proven = score(problem, schedule).weighted_completion <= ratio * bound
    return Solution(NAME, schedule, bound, ratio if proven else None)


def _schedule(
    problem: Problem, instance: Instance, epsilon: float, budget: Budget
) -> tuple[list[Stretch], float]:
    solution = solve_lp1(instance, epsilon, budget)
    packed = pack_fractions(instance, list_fractions(instance, solution, budget), budget)
    factor = best_factor(instance, packed, checkpoints(solution.ends, packed), budget)
    pieces = shift_left(instance, slow_down(packed, factor, budget), budget)
    names = [(job.id, stage.id, number) for job, stage, _, numbers in instance.records for number in numbers]
    stretches = [Stretch(*names[p.task], problem.nodes[p.node].id, p.start, p.end) for p in pieces]
    return stretches, solution.bound


def _check_time(problem: Problem, budget: Budget) -> None:
    """Tabulating the run times cannot be interrupted, so do not start what cannot be finished."""
    cells = len(problem.nodes) * sum(len(stage.tasks) for _, stage in problem.stages())
    tasks = sum(stage.size for _, stage in problem.stages())
    if not budget.affords(cells / 50 + 5 * tasks):
        raise OutOfBudgetError(f"too little time is left for {tasks:,} tasks on {len(problem.nodes):,} nodes")
    budget.spend(cells / 3)


def _instant_tasks(problem: Problem, instance: Instance, records: Ints) -> Iterator[Stretch]:
    for record in records:
        job, stage, _, numbers = instance.records[record]
        node = problem.nodes[instance.seconds[record].argmin()]
        yield from (Stretch(job.id, stage.id, number, node.id, 0.0, 0.0) for number in numbers)


def _part(whole: Instance, records: Ints) -> tuple[Instance, float]:
    """The instance with only these records, and the weight of the jobs that they belong to."""
    jobs, job = np.unique(whole.job[records], return_inverse=True)
    weight = float(whole.weight[jobs].sum())
    part = Instance(
        weight=whole.weight[jobs] / weight,
        capacity=whole.capacity,
        records=[whole.records[record] for record in records],
        job=job,
        count=whole.count[records],
        size=[whole.size[record] for record in records],
        seconds=whole.seconds[records],
    )
    return part, weight


def _misfit(problem: Problem, options: Options) -> str | None:
    if not 1 < 1 + options.epsilon <= 1 + _MOST_EPSILON:
        return f"epsilon must be above 0 and at most {_MOST_EPSILON:g}, but is {options.epsilon:g}"
    return misfit(problem, pinned=False) or _too_many_intervals(problem, options.epsilon)


def _too_many_intervals(problem: Problem, epsilon: float) -> str | None:
    hosts, unit, serial, tasks = Hosts(problem), math.inf, 0.0, 0
    for _, stage in problem.stages():
        for task, seconds in zip(stage.tasks, hosts.shortest_times(stage), strict=True):
            if seconds:
                unit, serial, tasks = min(unit, seconds), serial + task.count * seconds, tasks + task.count
    intervals = interval_count(unit, serial, epsilon) if tasks else 0
    if intervals > MAX_INTERVALS:
        span = f"epsilon {epsilon:g} needs {intervals:,} to get from {unit:g} s to {serial:g} s"
        return f"LP1 may have at most {MAX_INTERVALS:,} intervals, but {span}"
    if tasks * intervals > MAX_TASK_INTERVALS:
        return f"tasks × intervals may be at most {MAX_TASK_INTERVALS:,}, but is {tasks:,} × {intervals:,}"
    return None


SYNCHPACK_1 = Algorithm(
    name=NAME,
    objectives=(Objective.WEIGHTED,),
    needs=Preemption.MIGRATE,
    uses=Preemption.MIGRATE,
    misfit=_misfit,
    solve=synchpack1,
)

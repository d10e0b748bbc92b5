"""SynchPack-3: weighted completion time when each task has one node and may be suspended.

Guarantee: at most 4 times LP3, and so at most 4 times the optimum (theorem 5.2).
Shafiee and Ghaderi, "Scheduling Parallel-Task Jobs Subject to Packing and Placement Constraints",
arXiv:2004.00518, section 5 and algorithm 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tausched.algorithms.algorithm import Algorithm, Options
from tausched.algorithms.arrays import Ints
from tausched.algorithms.budget import Budget
from tausched.algorithms.synchpack.instance import Instance, instance_of, misfit
from tausched.algorithms.synchpack.lp3 import solve_lp3
from tausched.model.problem import Preemption, Problem
from tausched.model.schedule import Objective, Solution, Stretch, score

NAME = "synchpack-3"

_RATIO = 4.0
_LP_SHARE = 0.9  # of the time


def _solve(problem: Problem, _: Options, budget: Budget) -> Solution:
    instance = instance_of(problem, budget, pinned=True)
    with budget.part(_LP_SHARE) as part:
        completion, bound, optimal = solve_lp3(instance, part)
    lists = _lists_by_node(instance, np.argsort(completion, kind="stable"))
    schedule = [
        stretch
        for node, capacity, tasks in zip(problem.nodes, instance.capacity, lists, strict=True)
        for stretch in _list_schedule(node.id, capacity, tasks, budget)
    ]
    # The theorem is about the LP's optimum. Short of that, the ratio has to be checked.
    proven = optimal or score(problem, schedule).weighted_completion <= _RATIO * bound
    return Solution(NAME, schedule, bound, _RATIO if proven else None)


def order_jobs(instance: Instance, budget: Budget) -> tuple[Ints, float]:
    """Step 1: the jobs by their completion time in LP3, and its bound."""
    completion, bound, _ = solve_lp3(instance, budget)
    return np.argsort(completion, kind="stable"), bound


@dataclass(slots=True)
class _Task:
    name: tuple[str, str, int]
    size: int
    left: float  # as of `since`
    since: float | None = None  # while it runs
    done: bool = False


def _lists_by_node(instance: Instance, order: Ints) -> list[list[_Task]]:
    """Each node's tasks in the order of their jobs. The paper leaves ties open: longest goes first."""
    seconds, nodes = instance.seconds.min(axis=1), instance.seconds.argmin(axis=1)
    lists: list[list[_Task]] = [[] for _ in instance.capacity]
    for record in np.lexsort((-seconds, np.argsort(order)[instance.job])):
        job, stage, _, numbers = instance.records[record]
        size, left = instance.size[record], float(seconds[record])
        lists[nodes[record]] += (_Task((job.id, stage.id, number), size, left) for number in numbers)
    return lists


def _list_schedule(node: str, capacity: int, tasks: list[_Task], budget: Budget) -> Iterator[Stretch]:
    """Step 2: whenever a task ends, go down the list again and run every task that still fits."""
    yield from (Stretch(*task.name, node, 0.0, 0.0) for task in tasks if not task.left)
    tasks, now = [task for task in tasks if task.left], 0.0
    while tasks:
        budget.spend(0.05 * len(tasks))
        free, ends = capacity, []
        for task in tasks:
            if task.size <= free:
                free -= task.size
                task.since = now if task.since is None else task.since
                ends.append((task.since + task.left, task.since, task))
            elif task.since is not None:
                yield Stretch(*task.name, node, task.since, now)
                task.left, task.since = task.left - (now - task.since), None
        now = max(now, min(end for end, _, _ in ends))
        for end, since, task in ends:
            if end <= now:
                yield Stretch(*task.name, node, since, now)
                task.done = True
        tasks = [task for task in tasks if not task.done]


SYNCHPACK_3 = Algorithm(
    NAME,
    objectives=(Objective.WEIGHTED,),
    needs=Preemption.SUSPEND,
    uses=Preemption.SUSPEND,
    misfit=lambda problem, _: misfit(problem, pinned=True),
    solve=_solve,
)

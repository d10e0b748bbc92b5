"""SynchPack-2: weighted completion time with a choice of nodes and no preemption.

Guarantee: at most 24 times the value of the LP2 solution that it rounds (theorem 4.1).
Shafiee and Ghaderi, "Scheduling Parallel-Task Jobs Subject to Packing and Placement Constraints",
arXiv:2004.00518, section 4 and algorithm 3.
"""

import numpy as np

from tausched.algorithms.algorithm import Algorithm, Options
from tausched.algorithms.arrays import Floats, Ints, first_of_runs
from tausched.algorithms.budget import Budget
from tausched.algorithms.synchpack.instance import Instance, instance_of, misfit
from tausched.algorithms.synchpack.lp2 import solve_lp2
from tausched.algorithms.synchpack.matching import match_tasks
from tausched.algorithms.synchpack.packing import Item, pack
from tausched.algorithms.synchpack.slow_motion import best_stretch, stretch
from tausched.model.problem import Preemption, Problem
from tausched.model.schedule import Objective, Solution, Stretch

NAME = "synchpack-2"

_LP_SHARE = 0.8  # of the time; rounding cannot be stopped


def _solve(problem: Problem, options: Options, budget: Budget) -> Solution:
    instance = instance_of(problem, budget, pinned=False)
    with budget.part(_LP_SHARE) as part:
        relaxed = solve_lp2(instance, part)
    fractions = stretch(instance, relaxed.fractions, best_stretch(instance, relaxed))
    record, node, interval = match_tasks(instance, fractions)
    start = _pack_nodes(instance, record, node, interval)

    names = ((job.id, stage.id, number) for job, stage, _, numbers in instance.records for number in numbers)
    stretches = zip(
        names, node, start.tolist(), (start + instance.seconds[record, node]).tolist(), strict=True
    )
    schedule = [
        Stretch(*name, problem.nodes[host].id, begins, ends) for name, host, begins, ends in stretches
    ]
    # LP2 rounds completion times down to a power of two, so the longest tasks can say more.
    floor = float(instance.weight @ instance.longest_task())
    if options.preemption is Preemption.MIGRATE:  # (13b) does not bind a task that can change nodes
        return Solution(NAME, schedule, floor)
    ratio = 24 * max(1.0, round(relaxed.value / relaxed.bound, 4)) if relaxed.bound else None
    return Solution(NAME, schedule, max(relaxed.bound, floor), ratio)


def _pack_nodes(instance: Instance, record: Ints, node: Ints, interval: Ints) -> Floats:
    """The paper leaves the order within an interval open: here, least weighted volume goes first."""
    seconds, job = instance.seconds[record, node], instance.job[record]
    density = np.bincount(job, seconds * instance.node_fraction(record, node)) / instance.weight
    order = np.lexsort((-seconds, density[job], interval, node))
    start = np.zeros(len(record))
    for tasks in np.split(order, first_of_runs(node[order])[1:]):
        items = [
            Item(int(interval[task]), instance.size[record[task]], float(seconds[task])) for task in tasks
        ]
        start[tasks] = pack(instance.capacity[node[tasks[0]]], items)
    return start


SYNCHPACK_2 = Algorithm(
    NAME,
    objectives=(Objective.WEIGHTED,),
    needs=Preemption.NONE,
    uses=Preemption.NONE,
    misfit=lambda problem, _: misfit(problem, pinned=False),
    solve=_solve,
)

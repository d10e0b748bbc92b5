"""Map each task whole to one node and interval (section 4.2, substep 3.1, and algorithm 4)."""

import numpy as np
from scipy import sparse

from tausched.algorithms.arrays import Floats, Ints, first_of_runs
from tausched.algorithms.synchpack.instance import Instance
from tausched.algorithms.synchpack.lp2 import Fractions


def match_tasks(instance: Instance, fractions: Fractions) -> tuple[Ints, Ints, Ints]:
    """The record, node and interval of every task."""
    # This brings in all of scipy.linalg, which would slow the start of every command.
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    task_record = np.repeat(np.arange(len(instance.count)), instance.count)

    # Lay each record's fractions end to end, and cut them into its tasks.
    order = np.argsort(fractions.record, kind="stable")
    part, task, weight = _cut_into_units(fractions.record[order], fractions.amount[order], instance.count)
    part = order[part]
    record, node, interval = fractions.record[part], fractions.node[part], fractions.interval[part]

    # Do the same on each node-interval, by falling volume, to cut it into its copies.
    volume = instance.seconds[record, node] * instance.node_fraction(record, node)
    cell = np.unique(node * (interval.max() + 1) + interval, return_inverse=True)[1]
    order = np.lexsort((-volume, cell))
    copies = np.ceil(np.bincount(cell, weight)).astype(np.int64)
    edge, copy, weight = _cut_into_units(cell[order], weight[order], copies)
    edge = order[edge]

    # The edge weights are a fractional matching of all tasks, so a whole one exists (lemma 4.6).
    # Any will do for the proof; the one nearest to the LP's solution gives the best schedules.
    shape = len(task_record), int(copies.sum())
    graph = sparse.csr_array((weight, (task[edge], copy)), shape=shape)
    graph.data = np.rint(1000 * (2 - graph.data))
    _, matched = min_weight_full_bipartite_matching(graph)
    edge_of_copy = np.zeros(shape[1], dtype=np.int64)
    edge_of_copy[copy] = edge
    return task_record, node[edge_of_copy[matched]], interval[edge_of_copy[matched]]


def _cut_into_units(owner: Ints, amount: Floats, units: Ints) -> tuple[Ints, Ints, Floats]:
    """Lay each owner's amounts end to end, and cut them at whole numbers into `units[owner]` units.

    `owner` is sorted. Returns, for each piece, which amount it is from, its unit, and its size.
    """
    total = np.append(0, amount.cumsum())
    firsts = first_of_runs(owner)
    start = total[:-1] - np.repeat(total[firsts], np.diff(firsts, append=len(owner)))
    end = start + amount
    last_unit = units[owner] - 1
    first = np.minimum(np.floor(start).astype(np.int64), last_unit)
    last = np.clip(np.ceil(end).astype(np.int64) - 1, first, last_unit)
    spans = last - first + 1
    source = np.repeat(np.arange(len(owner)), spans)
    unit = first[source] + np.arange(len(source)) - np.repeat(spans.cumsum() - spans, spans)
    size = np.minimum(end[source], unit + 1) - np.maximum(start[source], unit)
    return source, (units.cumsum() - units)[owner[source]] + unit, size.clip(1e-12)

"""The cluster of an imported workload: the trace's own, or one made up from the flags and the load."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal

from msgspec.structs import replace

from tausched.importers.jobs import unique
from tausched.importers.trace import Options, Tally, Trace
from tausched.model.errors import InputError, suggestion
from tausched.model.precedence import stages_in_order
from tausched.model.problem import Amounts, Job, Node, Stage

MAX_NODES = 1_000_000
TARGET_LOAD = 0.7

_LARGEST_TASKS_PER_NODE = 4  # of a resource for which there is no usual size


def choose_nodes(trace: Trace, jobs: Sequence[Job], options: Options, tally: Tally) -> list[Node]:
    largest: Amounts = {}
    for job in jobs:
        for stage in job.stages:
            for resource, amount in stage.demand.items():
                largest[resource] = max(largest.get(resource, 0), amount)
    known = {*largest, *trace.node_size, *(resource for node in trace.nodes for resource in node.capacity)}
    for resource in options.capacity.keys() - known:
        hint = suggestion(resource, known) or f"; it has {', '.join(sorted(known)) or 'none'}"
        raise InputError(f"--capacity: the trace has no resource {resource!r}{hint}")
    if trace.nodes:
        nodes = _resampled(trace.nodes, options.nodes or len(trace.nodes), tally)
        return [replace(node, capacity=node.capacity | options.capacity) for node in nodes]
    size = {
        resource: max(amount, trace.node_size.get(resource, _LARGEST_TASKS_PER_NODE * amount))
        for resource, amount in largest.items()
    } | options.capacity
    count = options.nodes or _enough_nodes(jobs, size)
    sizes = ",".join(f"{resource}={_short(amount)}" for resource, amount in size.items())
    reason = "" if options.nodes else f", the fewest that keep the load within {TARGET_LOAD:.0%}"
    tally.note(f"The trace describes no nodes, so it got --nodes {count} --capacity {sizes}{reason}.")
    return [Node(f"node-{index}", size) for index in range(count)]


def offered_load(jobs: Sequence[Job], nodes: Sequence[Node]) -> float:
    """The mean use of the busiest resource, over the time that the jobs would span if none waited."""
    work: dict[str, float] = {}
    end = 0.0
    for job in jobs:
        ends: dict[str, float] = {}
        for stage in stages_in_order(job):
            start = max(job.arrival, stage.release, *(ends[parent] for parent in stage.after))
            ends[stage.id] = start + max(task.duration or 0 for task in stage.tasks)
            seconds = sum(task.count * (task.duration or 0) for task in stage.tasks)
            for resource, amount in stage.demand.items():
                work[resource] = work.get(resource, 0) + amount * seconds
        end = max(end, *ends.values())
    span = end - min(job.arrival for job in jobs)
    room = {resource: span * sum(node.capacity.get(resource, 0) for node in nodes) for resource in work}
    return max((work[resource] / room[resource] for resource in work if room[resource]), default=0.0)


class Seats:
    """How many tasks of a stage the empty cluster holds at once, worked out by size of node."""

    def __init__(self, nodes: Sequence[Node], pools: Collection[str] = ()) -> None:
        self._pools = pools
        self._sizes: dict[str, Counter[tuple[tuple[str, int | float], ...]]] = {}
        for node in nodes:
            for cluster in {"", node.cluster}:
                self._sizes.setdefault(cluster, Counter())[tuple(node.capacity.items())] += 1

    def fit(self, stage: Stage) -> bool:
        if self._pools:
            stage = replace(stage, demand={r: a for r, a in stage.demand.items() if r not in self._pools})
        missing = _together(stage)
        for size, count in self._sizes.get(stage.cluster, Counter()).items():
            if (missing := missing - count * _seats(stage, dict(size))) <= 0:
                return True
        return False


def _together(stage: Stage) -> int:
    return (stage.gang_min or stage.size) if stage.gang else 1


def _seats(stage: Stage, size: Amounts) -> int:
    # In decimal, as the model counts: 0.3 holds three of 0.1.
    shares = (
        Decimal(repr(size.get(resource, 0))) / Decimal(repr(amount))
        for resource, amount in stage.demand.items()
        if amount
    )
    return int(min(shares, default=_together(stage)))


def _enough_nodes(jobs: Sequence[Job], size: Amounts) -> int:
    gangs = (stage for job in jobs for stage in job.stages if stage.gang)
    for_gangs = (_together(stage) / seats for stage in gangs if (seats := _seats(stage, size)))
    for_load = offered_load(jobs, [Node("", size)]) / TARGET_LOAD
    return math.ceil(min(max(1, for_load, *for_gangs), MAX_NODES))


def _resampled(nodes: Sequence[Node], count: int, tally: Tally) -> list[Node]:
    """Evenly spread over the list, so that the mix of sizes stays."""
    if count != len(nodes):
        tally.note(f"The trace has {len(nodes):,} nodes; --nodes made that {count:,}, in the same mix.")
    picked = [nodes[index * len(nodes) // count] for index in range(count)]
    return [replace(node, id=name) for node, name in zip(picked, unique(n.id for n in picked), strict=True)]


def _short(amount: float) -> str:
    for unit, size in (("Gi", 2**30), ("Mi", 2**20)):
        if amount and amount % size == 0:
            return f"{int(amount // size)}{unit}"
    return str(amount)

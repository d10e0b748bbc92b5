"""The part of a snapshot that shows the work by node class: what runs, what waits and what is expected."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from tausched.core.schedule.round import Rounds
from tausched.core.state.cluster import ClusterState
from tausched.core.state.queues import Account
from tausched.core.state.records import Needs, Run, stated_slowdown
from tausched.model.by_class import POOLS, Room, Snapshot, Work, limits_of

_NODES_IN_A_PART, _JOBS_IN_A_PART = 50, 50


def parts_by_class(rounds: Rounds) -> Iterator[Snapshot]:
    state, arrivals = rounds.state, rounds.upkeep.arrivals
    ledger, now = state.ledger, state.timers.now
    room: Room = {limits_of(name): queue.limit for name, queue in ledger.queues.terms.items() if queue.limit}
    room[POOLS] = {name: pool.capacity for name, pool in ledger.pools.items()}
    for name, members in [(name, list(nodes)) for name, nodes in ledger.classes.members.items()]:
        total: Counter[str] = Counter()
        for first in range(0, len(members), _NODES_IN_A_PART):
            nodes = [node for node in members[first : first + _NODES_IN_A_PART] if not node.spec.cordoned]
            for node in nodes:
                total.update(node.spec.capacity)
            yield Snapshot((), (), running=tuple(_run(r, name, now) for node in nodes for r in node.runs))
        room[name] = {resource: amount for resource, amount in total.items() if resource not in ledger.pools}
    recent = list(arrivals.needs)
    rate = arrivals.rate / (sum(needs.weight for needs in recent) or math.inf)
    for first in range(0, len(recent) if rate else 0, _JOBS_IN_A_PART):
        yield _to_come(state, recent[first : first + _JOBS_IN_A_PART], rate)
    jobs = iter(list(state.jobs.by_id.values()))
    while some := list(itertools.islice(jobs, _JOBS_IN_A_PART)):
        stages = (stage for job in some for stage in job.stages.values())
        ready = (stage for stage in stages if stage.waiting and stage.ready_since is not None)
        yield _to_come(state, [stage.needs() for stage in ready], 0.0)
    yield Snapshot((), (), room=room, basis=rounds.costs.prices.basis)


def _to_come(state: ClusterState, stages: Sequence[Needs], rate: float) -> Snapshot:
    works = (
        Work(each.demand, _seconds(state, each), _shared(each.queue), each.weight, rate) for each in stages
    )
    return Snapshot((), (), to_come=tuple(work for work in works if work.seconds))


def _seconds(state: ClusterState, needs: Needs) -> dict[str, float]:
    """On the best node of each class that it may use."""
    ledger, task, factors = state.ledger, needs.task, state.estimates.slowdowns(needs.program)
    if task.endless or not needs.seconds > 0:
        return {}
    hosts = ledger.table.hosts(needs.shape)
    if (allowed := task.allowed_nodes()) is None:
        able = ((node for node in each if hosts[node.row]) for each in ledger.classes.members.values())
        key = "first hosts", needs.shape.fit, ledger.table.version
        nodes = ledger.table.derived(
            key, lambda: [first for each in able for first in itertools.islice(each, 1)]
        )
    else:
        nodes = [node for name in allowed if (node := ledger.nodes.get(name)) and hosts[node.row]]
    scale, seconds = needs.seconds / (task.hint or 1.0), dict[str, float]()
    for node in nodes:
        if task.durations:
            here = task.durations[node.spec.id] * scale
        else:
            slowdown = stated_slowdown(needs.speeds, node) * factors.get(node.node_class, 1.0)
            here = needs.seconds / node.spec.speed * slowdown
        seconds[node.node_class] = min(seconds.get(node.node_class, math.inf), here)
    return {name: time for name, time in seconds.items() if name and time > 0}


def _shared(queue: Account | None) -> tuple[str, ...]:
    return (POOLS, *(limits_of(each.name) for each in (queue.path if queue else ()) if each.terms.limit))


def _run(run: Run, node_class: str, now: float) -> Work:
    return Work(
        run.allocation.held, {node_class: run.expected_end(now) - now}, _shared(run.allocation.account)
    )

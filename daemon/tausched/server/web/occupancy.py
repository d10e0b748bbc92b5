"""The calendar in outline, for people: how each node's, or node class's, room is taken over time."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.requests import Booking
from tausched.core.state.cluster import ClusterState
from tausched.core.state.ledger import POOL
from tausched.core.state.records import NodeState
from tausched.core.state.run_table import expected_ends
from tausched.core.state.table import Flags, Floats, Ints
from tausched.model.problem import EVERY_NODE

KINDS = ("running", "booked", "stranded", "window", "cordoned")
_MOST_NODE_ROWS = 24
_SAMPLED_NODES = 256  # stand for a class


class Row(NamedTuple):
    nodes: list[NodeState]
    resource: str  # the rarest that they have, or else the busiest
    parts: Floats  # of it, by kind and moment


def horizon(state: ClusterState, bookings: Collection[Booking]) -> float:
    """In seconds from now. It covers most bookings' starts and most runs' ends."""
    now = state.timers.now
    times = (
        expected_ends(state.ledger.run_table.read().columns, now) - now,
        1.25 * (np.array([each.start for each in bookings]) - now),
    )
    return (
        max(float(np.quantile([0, *each[each < math.inf]], 0.9)) for each in times) or state.config.interval
    )


def rows(state: ClusterState, bookings: Collection[Booking], times: Floats) -> Iterator[Row]:
    ledger, pools_open_at = state.ledger, _pools_open_at(state, bookings)
    present = [node for node in ledger.nodes.values() if node.present]
    groups = (
        [[node] for node in present] if len(present) <= _MOST_NODE_ROWS else ledger.classes.members.values()
    )
    having = Counter(
        resource for node in present for resource, amount in node.spec.capacity.items() if amount
    )
    for nodes in [list(group) for group in groups]:
        if own := [r for r, amount in nodes[0].spec.capacity.items() if amount and r not in ledger.pools]:
            shown = min(
                own, key=lambda r: (having[r], -ledger.used.get(r, 0) / (ledger.capacities.get(r) or 1))
            )
            sample = np.array([node.row for node in nodes[:: len(nodes) // _SAMPLED_NODES + 1]])
            running, booked = np.stack([_taken(state, bookings, sample, r, times) for r in own], axis=1)
            free, index = 1 - running - booked, own.index(shown)
            cordoned = np.array([[ledger.table.by_row[row].spec.cordoned] for row in sample.tolist()])
            in_window = _in_window(state, sample, times) & ~cordoned
            usable = np.where(times < pools_open_at[sample, None], 0, free.min(axis=0))
            idle = np.array([(free[index] - usable) * ~(cordoned | in_window), free[index] * in_window])
            parts = [running[index], booked[index], *idle, free[index] * cordoned]
            yield Row(nodes, shown, np.mean(parts, axis=1))


def _pools_open_at(state: ClusterState, bookings: Collection[Booking]) -> Floats:
    """By row, until when work that could run on the node waits for a pool."""
    calendar, until = Calendar(state, []), np.full(len(state.ledger.table.by_row), -math.inf)
    for booking in bookings if state.ledger.pools else ():
        for cap, amount in booking.caps:
            if cap.field == POOL and (time := calendar.time_for(cap, amount)) > calendar.now:
                hosts = np.any([state.ledger.table.hosts(shape) for shape in booking.parts], axis=0)
                np.maximum.at(until, hosts.nonzero()[0], time)
        calendar.add(booking)
    return until


def _in_window(state: ClusterState, sample: Ints, times: Floats) -> Flags:
    """By node and moment."""
    inside = np.zeros((len(sample), len(times)), bool)
    for window in state.ledger.windows.by_id.values():
        named = np.isin(sample, state.ledger.table.rows_of(window.nodes)) | (EVERY_NODE in window.nodes)
        inside[named] |= (window.start <= times) & (times < (math.inf if window.end is None else window.end))
    return inside


def _taken(
    state: ClusterState, bookings: Collection[Booking], sample: Ints, resource: str, times: Floats
) -> Floats:
    """The parts that run and that are booked, by node and moment."""
    runs, capacity = state.ledger.run_table, state.ledger.table.column(resource).capacity
    place = np.full(len(capacity), -1)
    place[sample] = np.arange(len(sample))

    def part(rows: Ints, amounts: Floats, starts: Floats, ends: Floats) -> Floats:
        held = np.zeros((len(sample), len(times)))
        is_there = (starts[:, None] <= times) & (times < ends[:, None])
        np.add.at(held, place[rows][place[rows] >= 0], (amounts[:, None] * is_there)[place[rows] >= 0])
        return held / np.maximum(capacity[sample], 1)[:, None]

    on_rows = runs.read().columns.row.astype(np.int64)
    slots = (place[on_rows] >= 0).nonzero()[0]
    ends = expected_ends(runs.read().at(slots), times[0])
    running = part(on_rows[slots], runs.read().amounts(resource)[slots], np.zeros(len(slots)), ends).clip(
        0, 1
    )
    parts = (part(b.rows, b.amounts[resource], b.starts, b.ends) for b in bookings if resource in b.amounts)
    return np.array([running, np.minimum(sum(parts, 0 * running), 1 - running)])

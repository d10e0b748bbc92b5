"""What wants to start, what it is given, and what it books."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tausched.core.state.queues import Cap
from tausched.core.state.records import Group, NodeState, Phase, Run, Shape, StageState
from tausched.core.state.table import Floats, Ints

NO_ROWS: Ints = np.zeros(0, np.int64)


@dataclass(eq=False, slots=True)
class Request:
    """Tasks of one shape, of which any number may start, or a gang, which starts whole."""

    stage: StageState  # for a gang of several stages, the first
    shape: Shape
    is_gang: bool = False
    fills_gaps: bool = False  # it takes only the room that other work leaves
    is_near: bool = False  # its tasks prefer its nodes, and will go elsewhere in the end
    planned_rank: float | None = None
    groups: dict[Group, None] = field(default_factory=dict)  # the longest first
    by_node: dict[str, dict[Group, None]] | None = None  # None if its groups may use any node
    least: int = 1  # tasks that may start together
    slot: int = -1
    booking: Booking | None = None  # its latest
    firm_booking: Booking | None = None  # its latest firm one, whose nodes may have drained for it
    obstacle: Booking | str | None = None  # what kept it from starting in its last turn, if there was room

    @property
    def holds_room(self) -> bool:
        """Whether it waits only for runs that have been told to leave."""
        return bool(self.booking and self.booking.seats)


class Part(NamedTuple):
    """So many tasks of one shape, from among these groups."""

    shape: Shape
    groups: list[Group]  # the longest first
    tasks: int


class Seat(NamedTuple):
    group: Group
    node: NodeState
    tasks: int = 1
    share: float = 1.0  # of elastic pools


@dataclass(eq=False, slots=True)
class Booking:
    """Room that later work must leave to a request. The arrays have an entry for each booked node."""

    stage: StageState
    parts: list[Shape]
    rows: Ints
    starts: Floats
    ends: Floats
    amounts: dict[str, Floats]
    caps: list[tuple[Cap, float]]  # with what it needs of each
    start: float  # the first
    competes_for: Ints = field(default_factory=lambda: NO_ROWS)  # the nodes that it could have booked
    margin: float = 0.0  # backfill must end this much sooner; it is negative for a booking that gives way
    is_firm: bool = False
    caution: float = 0.0  # how many standard deviations longer than its estimate backfill is taken to run
    is_announced: bool = False  # it is not ready yet, so it binds only the work that it outranks
    by_choice: bool = False  # it would fit elsewhere now
    seats: list[Seat] | None = None  # set if it waits only for runs that have been told to leave
    expires: float = math.inf
    layout: int = -1  # the version of the nodes for which it was made

    def amounts_of(self, resource: str) -> Floats:
        return self.amounts[resource] if resource in self.amounts else np.zeros(len(self.rows))


def longest_first(groups: Iterable[Group]) -> list[Group]:
    return sorted(groups, key=attrgetter("estimate"), reverse=True)


def gang_parts(stage: StageState) -> list[Part]:
    """What has to start together. Suspended runs whose demands differ are parts of their own."""
    parts = []
    for member in stage.gang:
        by_shape: dict[Shape, list[Group]] = {}
        for group in longest_first(member.waiting):
            by_shape.setdefault(group.shape, []).append(group)
        missing = member.gang_shortfall
        for shape, groups in by_shape.items():
            if tasks := min(missing, sum([group.waiting for group in groups])):
                parts.append(Part(shape, groups, tasks))
                missing -= tasks
    return parts


def runs_of_gang(stage: StageState) -> list[Run]:
    return [run for member in stage.gang for run in member.runs]


def is_whole(stage: StageState) -> bool:
    """Whether the gang could start: all its tasks are here, and none is still leaving."""
    if any(member.gang_shortfall > member.waiting_tasks for member in stage.gang):
        return False
    return not any(run.phase is Phase.STOPPING for run in runs_of_gang(stage))

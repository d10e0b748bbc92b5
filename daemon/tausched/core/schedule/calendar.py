"""Room over time: when runs will free it, and which bookings later work must not delay.

A calendar serves one round. It reads the runs' expected ends only for the nodes that it is asked about.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.requests import Booking
from tausched.core.state.cluster import ClusterState
from tausched.core.state.nodes import ANY_NUMBER
from tausched.core.state.queues import Cap
from tausched.core.state.records import Shape
from tausched.core.state.run_table import expected_ends
from tausched.core.state.table import Flags, Floats, Ints

_ROUNDING = 1e-9


class Openings(NamedTuple):
    """Seats for tasks of one shape: when so many come free on which row."""

    times: Floats
    rows: Ints
    seats: Floats


class Calendar:
    def __init__(
        self, state: ClusterState, bookings: Iterable[Booking] = (), quantile: Floats | None = None
    ) -> None:
        """`quantile` says, by slot, where in its range each run ends. The default is the median."""
        self.bookings: list[Booking] = []
        self.now = state.timers.now
        # By row: the bookings that compete for the node, and the firm ones that have chosen it.
        self.rivals, self.firm_bookings = np.zeros((2, len(state.ledger.table.by_row)))
        self.started_on: set[int] = set()  # the rows on which this round has started something
        self._state, self._nodes, self._runs = state, state.ledger.table, state.ledger.run_table
        self._quantile, self._ends = quantile, np.zeros(0)
        self._spare: dict[tuple[Booking, str], Floats] = {}
        for booking in bookings:
            self.add(booking)

    def add(self, booking: Booking) -> None:
        self.bookings.append(booking)
        self._count(booking, 1)

    def remove(self, booking: Booking) -> None:
        self.bookings.remove(booking)
        self._count(booking, -1)

    def _count(self, booking: Booking, sign: int) -> None:
        self.rivals[booking.competes_for] += sign
        if booking.is_firm:
            self.firm_bookings[booking.rows] += sign
        self.note_change()

    def note_change(self) -> None:
        self._spare.clear()

    def ends(self, slots: Ints) -> Floats:
        """Of the runs in these slots. Within a round, runs are only added to the table."""
        if (count := len(self._runs.read().items)) > len(self._ends):
            self._ends = np.concatenate([self._ends, np.full(count - len(self._ends), math.nan)])
        if len(unknown := slots[np.isnan(self._ends[slots])]):
            quantile = 0.5 if self._quantile is None else self._quantile[unknown]
            self._ends[unknown] = expected_ends(self._runs.read().at(unknown), self.now, quantile)
        return self._ends[slots]

    def runs_on(self, hosts: Flags) -> tuple[Ints, Ints]:
        """Their slots and their rows."""
        rows = self._runs.read().columns.row.astype(np.int64)
        slots = hosts[rows].nonzero()[0]
        return slots, rows[slots]

    @cached_property
    def doubts(self) -> Floats:
        """By row, the most doubt about the end of any run there."""
        columns, doubts = self._runs.read().columns, np.zeros(len(self._nodes.by_row))
        np.maximum.at(doubts, columns.row.astype(np.int64), columns.doubt)
        return doubts

    def openings(self, shape: Shape, hosts: Flags, booked: Sequence[Booking] = ()) -> Openings:
        """As runs end. The given bookings count as runs that hold their room from now until their ends."""
        slots, rows = self.runs_on(hosts)
        return self.openings_at(shape, hosts, slots, rows, self.ends(slots), booked)

    def openings_at(
        self,
        shape: Shape,
        hosts: Flags,
        slots: Ints,
        rows: Ints,
        times: Floats,
        booked: Sequence[Booking] = (),
    ) -> Openings:
        """If the runs in these slots leave at these times."""
        if booked:
            booked_rows = np.concatenate([each.rows for each in booked])
            rows = np.concatenate([rows, booked_rows])
            times = np.concatenate([times, *(each.ends for each in booked)])
        order = np.lexsort((times, rows))
        rows, times = rows[order], times[order]
        is_first = np.ones(len(rows), bool)
        is_first[1:] = rows[1:] != rows[:-1]
        first_of_row = np.maximum.accumulate(np.arange(len(rows)) * is_first)
        at_once, after = hosts * float(ANY_NUMBER), hosts[rows] * float(ANY_NUMBER)
        for resource, amount in shape.on_node:
            free, freed = self._nodes.column(resource).free, self._runs.read().amounts(resource)[slots]
            if booked:
                taken = np.concatenate([each.amounts_of(resource) for each in booked])
                free = free - np.bincount(booked_rows, taken, len(free))
                freed = np.concatenate([freed, taken])
            freed = freed[order]
            total = freed.cumsum()
            np.minimum(after, (free[rows] + total - (total - freed)[first_of_row]) / amount, out=after)
            np.minimum(at_once, free / amount, out=at_once)
        at_once, after = (np.floor(np.maximum(each, 0) + _ROUNDING) for each in (at_once, after))
        gained = after.copy()
        gained[1:] -= after[:-1]
        gained[is_first] = after[is_first] - at_once[rows[is_first]]
        later, now = ((gained > 0) & (times < math.inf)).nonzero()[0], at_once.nonzero()[0]
        return Openings(
            np.concatenate([np.full(len(now), self.now), times[later]]),
            np.concatenate([now, rows[later]]),
            np.concatenate([at_once[now], gained[later]]),
        )

    def first_seats(self, shape: Shape, hosts: Flags) -> list[float]:
        """By row, when a task of the shape is first expected to fit."""
        opens, first = self.openings(shape, hosts), np.full(len(hosts), math.inf)
        np.minimum.at(first, opens.rows, opens.times)
        times: list[float] = first.tolist()
        return times

    def spare(self, booking: Booking, resource: str) -> Floats:
        """What will be left of the resource on each of the booking's nodes once it has started there."""
        if (spare := self._spare.get((booking, resource))) is None:
            free = self._nodes.column(resource).free
            at = np.full(len(free), -math.inf)
            at[booking.rows] = booking.starts
            slots, rows = self.runs_on(at > -math.inf)
            freed = self._runs.read().amounts(resource)[slots] * self._have_left(booking, slots, at[rows])
            room = free.astype(float) + np.bincount(rows, freed, len(free))
            for other in (other for other in {booking, *self.bookings} if resource in other.amounts):
                then = at[other.rows]
                is_there = True if other is booking else (other.starts <= then) & (then < other.ends)
                room -= np.bincount(other.rows, other.amounts[resource] * is_there, len(free))
            spare = self._spare[booking, resource] = room[booking.rows]
        return spare

    def spare_under(self, booking: Booking, cap: Cap) -> float:
        """The same for a pool or a limit."""
        slots, amounts = self._runs_under(cap)
        freed = amounts.sum(where=self._have_left(booking, slots, booking.start))
        return float(
            cap.most - cap.used + freed - sum(amount for _, amount in self._booked(cap, booking.start))
        )

    def time_for(self, cap: Cap, amount: float) -> float:
        """When a pool or a limit will have room for this much more, after all that is booked."""
        booked = list(self._booked(cap, math.inf))
        if (missing := cap.used + amount + sum(held for _, held in booked) - cap.most) <= 0:
            return self.now
        slots, amounts = self._runs_under(cap)
        times = np.append(self.ends(slots), [each.ends.max(initial=each.start) for each, _ in booked])
        order = times.argsort()
        last = np.append(amounts, [held for _, held in booked])[order].cumsum().searchsorted(missing)
        return float(times[order[last]]) if last < len(order) else math.inf

    def _booked(self, cap: Cap, until: float) -> Iterator[tuple[Booking, float]]:
        bookings = (each for each in self.bookings if each.start <= until)
        return ((each, amount) for each in bookings for own, amount in each.caps if own == cap)

    def _have_left(self, booking: Booking, slots: Ints, times: Floats | float) -> Flags:
        if booking.seats:
            return self._runs.read().columns.leaving_since[slots] > -math.inf
        return self.ends(slots) <= times

    def _runs_under(self, cap: Cap) -> tuple[Ints, Floats]:
        table, shares = self._runs.read(), self._state.shares
        accounts, amounts = table.columns.account.astype(np.int64), table.amounts(cap.resource or "")
        is_under = np.any([shares.is_below(holder)[accounts] for holder in cap.holders], axis=0)
        slots = (is_under & (amounts > 0)).nonzero()[0]
        return slots, amounts[slots]

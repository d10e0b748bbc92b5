"""What a request may take of the room that is free now, so as to delay no booking and run into no window."""

import math

import numpy as np

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.order import Order
from tausched.core.schedule.requests import Booking, Part, Request
from tausched.core.state.cluster import ClusterState
from tausched.core.state.neighbours import clashes
from tausched.core.state.records import Group
from tausched.core.state.table import Flags, Floats, Ints

WINDOW = "window"
_ROUNDING = 1e-12  # an end is a sum of times, and may just miss a start that it should meet


class Backfill:
    def __init__(
        self, state: ClusterState, order: Order, calendar: Calendar, *, preempts: bool = False
    ) -> None:
        """With `preempts`, victims are off the books, and the calendar does not know that."""
        self._state, self._nodes, self._order = state, state.ledger.table, order
        self._calendar, self._preempts = calendar, preempts
        self.booked: Flags | None = None  # after `limit`, the nodes that a task may use only as backfill

    @property
    def has_limits(self) -> bool:
        return bool(self._calendar.bookings or self._state.ledger.windows.by_id)

    def note_change(self) -> None:
        """The books have changed, if only for a what-if."""
        self._calendar.note_change()

    def limit(self, request: Request, part: Part, seconds: Floats | float, seats: Ints) -> float:
        """Cut down the seats, and tell the request what is in its way. Returns the most tasks in all."""
        group, most, self.booked = part.groups[0], math.inf, None
        if closures := self._state.ledger.windows.closures(request.stage.job.account):
            # A service would run into some window wherever it went, so it goes by the estimate too.
            is_cut = self._end(group, seconds, self._state.config.tuning.strict_caution) > closures.start
            if seats[is_cut := is_cut | (closures.start <= self._calendar.now)].any():
                seats[is_cut], request.obstacle = 0, WINDOW
        for booking in self._calendar.bookings:
            if (terms := self._terms(request, booking)) is None:
                continue
            end = math.inf if group.spec.endless else self._end(group, seconds, terms[0]) + terms[1]
            if self._limit_nodes(part, booking, end, seats):
                request.obstacle = booking
            if booking.caps and np.max(end) > booking.start:
                for cap, amount in self._state.ledger.draws(part.shape, request.stage.job):
                    if cap in dict(booking.caps) and not self._preempts:
                        most = min(most, self._calendar.spare_under(booking, cap) // amount)
                        request.obstacle = booking if most < part.tasks else request.obstacle
        return most

    def _terms(self, request: Request, booking: Booking) -> tuple[float, float] | None:
        """The caution and the margin with which the booking binds the request; None if it does not."""
        own, job, other = request.booking, request.stage.job, booking.stage.job
        if (self._preempts and booking.seats) or (own and own.seats and not booking.seats):
            return None
        if self._order.outranks(other, job):
            return self._state.config.tuning.strict_caution, max(booking.margin, 0.0)
        if booking.is_announced:
            return None
        # A booking gives way only to its peers, and only if one start ends their whole wait.
        is_peer = job.spec.weight >= other.spec.weight and request.least == job.waiting_tasks
        if is_peer and (job.account is other.account or self._order.is_within_share(job)):
            return booking.caution, booking.margin
        return max(booking.caution, 0.0), max(booking.margin, 0.0)

    def _end(self, group: Group, seconds: Floats | float, caution: float) -> Floats | float:
        stage, limit = group.stage, group.spec.time_limit
        if caution and stage.belief.doubt:
            seconds = seconds * math.exp(caution * stage.belief.doubt)
            seconds = np.minimum(seconds, limit) if limit else seconds
        if limit and stage.subject.limit and caution >= self._state.config.tuning.strict_caution:
            seconds = limit
        return (self._calendar.now + seconds) * (1 - _ROUNDING)

    def _limit_nodes(self, part: Part, booking: Booking, end: Floats | float, seats: Ints) -> bool:
        """Returns whether the booking takes any seats."""
        rows, shape = booking.rows, part.shape
        if self.booked is None:
            self.booked = np.zeros(len(seats), bool)
        is_late = (end[rows] if isinstance(end, np.ndarray) else end) > booking.starts
        is_late |= bool(booking.seats)
        self.booked[rows[~is_late]] = True
        if not len(late := rows[is_late]):
            return False
        before = seats.sum()
        if np.count_nonzero(seats[late]):
            beside = np.zeros(len(late)) if self._preempts else seats[late].astype(float)
            for resource, amount in () if self._preempts else shape.on_node:
                spare = self._calendar.spare(booking, resource)[is_late]
                np.minimum(beside, spare / amount + 1e-9, out=beside)
            seats[late] = np.maximum(beside, 0)
        for other in (other for other in booking.parts if other.minds_neighbours or shape.minds_neighbours):
            for label in clashes(shape.constraints, other.constraints):
                domains = self._nodes.domains((label,) if label else ())
                seats[np.isin(domains, domains[late]) & (domains >= 0)] = 0
        return bool(seats.sum() < before)

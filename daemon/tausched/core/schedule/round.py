"""A round: bring the requests up to date, take them in order, match each, and commit what it is given."""

import math

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.costs import Costs
from tausched.core.schedule.line import Line
from tausched.core.schedule.locality import Locality
from tausched.core.schedule.match import Blocked, Matcher, Turn
from tausched.core.schedule.preempt import Eviction
from tausched.core.schedule.ready import Ready
from tausched.core.schedule.requests import Booking, Request, Seat
from tausched.core.schedule.routes import Routes
from tausched.core.schedule.upkeep import Upkeep
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Allocation, Group

_TURNS = 150  # in one call, which then takes some tens of milliseconds; the next call goes on
_TASKS_IN_A_TURN = 16  # starting so many takes as long as a turn
_REQUESTS_IN_A_TURN = 10_000  # sorting so many requests takes as long as a turn


class Rounds:
    def __init__(self, state: ClusterState) -> None:
        self.state, self.locality = state, Locality(state)
        self.costs, self.routes, self.ready = Costs(state), Routes(state), Ready(state, self.locality)
        self.upkeep = Upkeep(state, self.ready, self.locality)
        self.matcher = Matcher(state, self.ready, self.costs)
        self.booked: dict[Request, Booking] = {}  # as the last round that booked anything left them
        self._turns_left, self._reconsidered_after = 0.0, -1

    @property
    def next_wakeup(self) -> float:
        timers = self.state.timers
        if self.upkeep.is_behind or (self._has_work() and self.state.may_send):
            return timers.now
        return min(timers.next_due, timers.alarm if self.ready.table.items else math.inf)

    def decide(self) -> None:
        state = self.state
        state.ledger.has_news |= state.timers.alarm <= state.timers.now
        if self.upkeep.go_on() and not state.config.capabilities.advises:
            self.routes.move_strays()
            self._turns_left, self._reconsidered_after = _TURNS, -1
            while self._has_work() and self._may_go_on():
                self._round()
                self.upkeep.refile()
        if not self.ready.table.items:
            state.ledger.freed.clear()
            self.booked.clear()

    def _has_work(self) -> bool:
        has_news = self.state.ledger.has_news or self.ready.has_untried or bool(self.locality.unjudged)
        return has_news and bool(self.ready.table.items) and not self.state.config.capabilities.advises

    def _may_go_on(self) -> bool:
        return self._turns_left > 0 and self.state.may_send > 0

    def _round(self) -> None:
        state, before, now = self.state, self.booked, self.state.timers.now
        self.booked = {r: b for r, b in before.items() if b.seats and r.booking is b and now < b.expires}
        calendar = Calendar(state, self.booked.values())
        line = Line(state, self.ready, self.matcher.preemptor.begin_round(calendar))
        is_over = self._go_through(line, calendar)
        # A round that was cut short, or that tried no start, says nothing about the earlier bookings.
        self._carry_over(before, line, keeps_all=not (line.has_tried and is_over))
        if not is_over:
            line.postpone()
        elif self.locality.unjudged:
            self.locality.judge(calendar)

    def _carry_over(self, before: dict[Request, Booking], line: Line, *, keeps_all: bool) -> None:
        """Drop the bookings that this round has not renewed, and wake the work that they kept waiting."""
        last_decision = self.state.outbox.last_id
        for request, booking in before.items():
            if keeps_all and request.booking is booking and not booking.seats:
                self.booked[request] = booking
            elif (after := self.booked.get(request)) is not booking:
                request.booking = None if request.booking is booking else request.booking
                # Once after each decision, or two sets of requests could wake each other for ever.
                if not after or (self._reconsidered_after < last_decision and _moved(booking, after)):
                    self._reconsidered_after = last_decision
                    line.reconsider_backfill()

    def _go_through(self, line: Line, calendar: Calendar) -> bool:
        """Returns whether every request has had its turn."""
        is_over = False
        while not is_over and self._may_go_on():
            is_over, has_started = True, False
            for turn in line.turns():
                is_over = False
                if not self._may_go_on() or (has_started and (turn.freed or not turn.may_fit)):
                    break  # a start may have taken its room, and sifting again is quicker than a turn
                if self._take(turn, line, calendar):
                    has_started = True
                    if turn.request.stage.job.waiting_tasks or self.ready.order.is_shared:
                        break  # the order may have changed
            self._turns_left -= len(self.ready.table.items) / _REQUESTS_IN_A_TURN
        return is_over

    def _take(self, turn: Turn, line: Line, calendar: Calendar) -> bool:
        """Returns whether anything was decided."""
        request, last = turn.request, self.state.outbox.last_id
        if held := self.booked.pop(request, None):  # the room that it holds is its own to take
            calendar.remove(held)
        outcome = self.matcher.match(turn, calendar)
        if held:
            request.booking = None
        if isinstance(outcome, list):
            self._start(turn, outcome)
            calendar.started_on.update(seat.node.row for seat in outcome)
            calendar.note_change()
        elif not isinstance(outcome, Blocked):
            booking = self._evict(request, outcome) if isinstance(outcome, Eviction) else outcome
            request.booking = self.booked[request] = booking
            request.firm_booking = booking if booking.is_firm else request.firm_booking
            calendar.add(booking)
        decisions = self.state.outbox.last_id - last
        self._turns_left -= turn.may_fit + decisions / _TASKS_IN_A_TURN
        if decisions:
            self.upkeep.refile()
            return True
        if isinstance(request.obstacle, Booking):
            self.state.timers.look_again(request.obstacle.start)
        is_crowded_out = isinstance(outcome, Blocked) and outcome.is_crowded_out
        line.pass_over(turn, is_crowded_out=is_crowded_out, has_booked=request in self.booked)
        return False

    def _start(self, turn: Turn, seats: list[Seat]) -> None:
        state, allocations = self.state, dict[tuple[Group, float], Allocation]()
        turn.request.booking = None
        for group, node, tasks, share in seats:
            if not state.ledger.fits(group.shape, group.stage.job, node, tasks):
                continue
            key = group, group.seconds_on(node, state.config.remote_penalty)
            if (allocation := allocations.get(key)) is None:
                allocation = allocations[key] = state.runs.allocate(group, node, share)
                allocation.was_due = turn.is_due
            reason, runs = _reason(group, node.spec.id), state.runs.reserve(allocation, node, tasks)
            for run in runs if group.routes or group.ranks else ():
                self.routes.assign(run, self.routes.take(group, node))
            state.outbox.start(runs, group, reason)

    def _evict(self, request: Request, eviction: Eviction) -> Booking:
        state, (seats, victims) = self.state, eviction
        on_node = {seat.node: seat.group for seat in seats}
        reason = f"makes room for job {request.stage.job.spec.id!r}"
        self.matcher.preemptor.spend(victims)
        for run in victims:
            state.outbox.preempt(run, state.config.pauses, reason, on_node.get(run.node, seats[0].group))
        booking = self.matcher.bookings.for_seats(request.stage, seats)
        state.timers.look_again(booking.expires)
        return booking


def _moved(before: Booking, after: Booking) -> bool:
    return after.start > before.start or after.rows.tolist() != before.rows.tolist()


def _reason(group: Group, node: str) -> str:
    if group.routes and node in group.routes:
        return "the plan puts it here"
    job = group.stage.job
    turn = "next by rule" if job.planned is None and job.tilt == 1 else "next in the plan"
    return f"{turn}; {'local' if node in group.spec.local else 'remote'}" if group.spec.local else turn

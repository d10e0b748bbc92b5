"""The one rule for a request whose turn it is: start, make room, book a later start, or wait."""

import itertools
import math
from collections.abc import Collection
from functools import reduce
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.backfill import Backfill
from tausched.core.schedule.booking import Bookings
from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.costs import Costs
from tausched.core.schedule.gangs import Gangs
from tausched.core.schedule.preempt import Eviction, Preemptor
from tausched.core.schedule.ready import Ready
from tausched.core.schedule.requests import Booking, Part, Request, Seat, gang_parts
from tausched.core.schedule.seating import Seating
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import NodeState
from tausched.core.state.table import Flags, Floats

_WORTH_WAITING = 0.98  # of the cost here; run times are not known any closer


class Turn(NamedTuple):
    request: Request
    may_fit: bool = False
    most: float = math.inf  # tasks that may start in this turn
    freed: Collection[NodeState] | None = None  # the only nodes that have changed since its last turn
    may_preempt: bool = False
    may_book: bool = False  # not if nothing behind it could start
    is_due: bool = False
    outranks: bool = False  # some of the work behind it


class Blocked(NamedTuple):
    is_crowded_out: bool = False  # as many have booked its nodes as may


class Matcher:
    def __init__(self, state: ClusterState, ready: Ready, costs: Costs) -> None:
        self._state, self._config, self._order, self._costs = state, state.config, ready.order, costs
        self._ready, self._tuning = ready, state.config.tuning
        self._seating = Seating(state, ready, costs)
        self._gangs = Gangs(state, self._seating)
        self.bookings = Bookings(state, costs)
        self.preemptor = Preemptor(state, ready.order, self._gangs)

    def match(self, turn: Turn, calendar: Calendar) -> list[Seat] | Eviction | Booking | Blocked:
        request, stage = turn.request, turn.request.stage
        for member in stage.gang if request.is_gang else (stage,):
            if member.shape.minds_neighbours or member.shape.has_preferences:
                self._state.ledger.neighbours.watch(member.shape)
        if request.fills_gaps and any(each.holds_room for each in self._ready.of(stage)):
            request.obstacle = "victims"  # room is being made for its tasks elsewhere
            return Blocked()
        if turn.may_fit:
            request.obstacle = None
            backfill = Backfill(self._state, self._order, calendar)
            if seats := self._seats(request, turn.most, backfill, turn.freed):
                return self._better_nodes(request, seats, calendar) or seats
        is_meek = stage.is_announced or stage.spec.never_preempts or request.shape.elastic
        may_preempt = turn.may_preempt and (self.preemptor.budget_left() > 0 or request.holds_room)
        if may_preempt and not is_meek and (eviction := self._make_room(turn, calendar)):
            return eviction
        return self._book(turn, calendar) if turn.may_book else Blocked()

    def parts(self, request: Request, tasks: int = 1) -> list[tuple[Part, Flags]]:
        """What its next start is of, with the nodes that each part could use."""
        if request.is_gang:
            return [(part, self.bookings.hosts(part)) for part in gang_parts(request.stage)]
        part = Part(request.shape, list(itertools.islice(request.groups, 1)), tasks)
        return [(part, self.bookings.hosts(part, request))]

    def _seats(
        self, request: Request, most: float, backfill: Backfill, freed: Collection[NodeState] | None = None
    ) -> list[Seat]:
        if request.is_gang:
            return self._gangs.seats(request, backfill)
        return self._seating.of_request(request, most, backfill, freed)

    def _make_room(self, turn: Turn, calendar: Calendar) -> Eviction | None:
        request, obstacle = turn.request, turn.request.obstacle
        hosts = _all_hosts(self.parts(request))
        backfill = Backfill(self._state, self._order, calendar, preempts=True)

        def seat(tasks: int) -> list[Seat]:
            return self._seats(request, tasks, backfill)

        eviction = self.preemptor.find(request, calendar, hosts, not calendar.rivals[hosts].all(), seat)
        request.obstacle = obstacle
        return eviction

    def _book(self, turn: Turn, calendar: Calendar) -> Booking | Blocked:
        request, stage = turn.request, turn.request.stage
        if self._state.ledger.is_capped_by_count(request.shape, stage.job, request.least):
            return Blocked()
        if (kept := request.booking) and self._still_stands(kept, turn, calendar):
            return kept
        # Work that outranks what comes behind it must not lose the room for any of its tasks.
        parts = self.parts(request, stage.waiting_tasks if turn.outranks else 1)
        hosts = _all_hosts(parts)
        depth, most_nodes = self._allowance(turn, int(np.count_nonzero(hosts)))
        is_open = calendar.rivals < depth
        if not is_open[hosts].any() or len(calendar.bookings) >= self._tuning.most_bookings:
            return Blocked(is_crowded_out=bool(hosts.any()))
        if not request.is_gang:
            parts = [(part._replace(tasks=int(min(part.tasks, most_nodes))), own) for part, own in parts]
        parts = [(part, own & is_open) for part, own in parts]
        if not (booking := self.bookings.find(calendar, request, parts, hopes=self._hopes(turn, calendar))):
            return Blocked()
        if len(booking.rows):
            booking.competes_for = (hosts & is_open).nonzero()[0]
        self._set_terms(booking, turn, calendar)
        return booking

    def _is_promised(self, turn: Turn) -> bool:
        """Whether it has passed a `starvation_time` that the site has set."""
        has_bound = self._config.safeguards.starvation_time is not None
        return turn.is_due and has_bound and turn.request.stage.job.spec.deadline is None

    def _allowance(self, turn: Turn, nodes: int) -> tuple[float, float]:
        """How many bookings may compete for its nodes, and how many of these nodes may be booked."""
        fraction = self._config.safeguards.reserved_fraction
        depth = max(self._config.rules.bookings, turn.is_due)
        if self._is_promised(turn):
            depth = max(depth, int(nodes * (fraction or self._tuning.starving_nodes)))
        if turn.outranks or turn.request.stage.short_since is not None:
            depth = max(depth, self._tuning.strict_bookings)
        most_nodes = math.inf if fraction is None else max(1, int(nodes * fraction))
        return min(depth, most_nodes), most_nodes

    def _hopes(self, turn: Turn, calendar: Calendar) -> Floats | None:
        """Estimates move, and room that has drained for a firm booking is not given up for a mere guess."""
        if not (turn.is_due or turn.outranks):
            return None
        hopes = np.ones(len(self._state.ledger.table.by_row))
        if before := turn.request.firm_booking:
            is_strict = turn.outranks or self._is_promised(turn)
            caution = self._tuning.strict_caution if is_strict else self._tuning.due_caution
            hopes[before.rows] = np.exp(-caution * calendar.doubts[before.rows])
        return hopes

    def _set_terms(self, booking: Booking, turn: Turn, calendar: Calendar) -> None:
        """How closely backfill may run up to the booking, and for how long it stands."""
        request, stage, tuning = turn.request, turn.request.stage, self._tuning
        wait, is_promised = booking.start - calendar.now, self._is_promised(turn)
        booking.is_firm, booking.is_announced = turn.is_due or turn.outranks, stage.is_announced
        booking.expires = calendar.now + wait * tuning.booking_life
        booking.layout = self._state.ledger.table.version
        if turn.is_due:
            booking.caution = tuning.strict_caution if is_promised else tuning.due_caution
        if is_promised or turn.outranks:
            if not stage.is_announced:  # the runs in its way may end sooner than they are expected to
                booking.margin = wait * -math.expm1(-calendar.doubts[booking.rows].max(initial=0))
            if (before := request.firm_booking) and set(before.rows.tolist()) & set(booking.rows.tolist()):
                # Backfill that overruns puts the booking off, which must not let more backfill in.
                booking.margin = max(booking.margin, booking.start - before.start + before.margin)
        elif self._config.rules.gives_way and not turn.is_due:
            booking.caution = tuning.soft_caution
            if request.shape.size * request.least > tuning.wide_start:
                latest = stage.stalled_since + self._state.shares.usual_run
                booking.margin = -max(0.0, min(wait * tuning.slack, latest - booking.start))

    def _still_stands(self, booking: Booking, turn: Turn, calendar: Calendar) -> bool:
        """An ordinary booking is kept for a while, unless better work has booked or taken its nodes."""
        is_ordinary = not (turn.outranks or self._config.rules.easy or booking.seats or booking.by_choice)
        is_current = calendar.now < booking.expires and booking.layout == self._state.ledger.table.version
        if not (is_ordinary and is_current and turn.is_due == booking.is_firm):
            return False
        is_untouched = calendar.started_on.isdisjoint(booking.rows.tolist())
        return is_untouched and not calendar.rivals[booking.rows].any()

    def _better_nodes(self, request: Request, seats: list[Seat], calendar: Calendar) -> Booking | None:
        """A booking of other nodes, if the request would cost less there even with the wait."""
        stage, group = request.stage, seats[0].group
        if not self._state.speeds_differ or group.spec.local or group.spec.endless or stage.job.has_routes:
            return None
        if len(stage.gang) > 1 or len(calendar.bookings) >= self._tuning.most_bookings:
            return None
        cost = self._costs.priced(group, self._costs.seconds(group)) * stage.belief.mean_factor
        if not isinstance(cost, np.ndarray):
            return None
        here = cost[[seat.node.row for seat in seats]].max()
        part = Part(request.shape, [group], request.least if request.is_gang else stage.waiting_tasks)
        better = self.bookings.hosts(part) & (cost < here * _WORTH_WAITING)
        booking = better.any() and self.bookings.find(calendar, request, [(part, better)], costs=cost)
        if not (booking and len(booking.rows) and booking.start > calendar.now):
            return None
        # If there are fewer better seats than tasks, the last task starts after several rounds of the others.
        rounds = math.ceil(part.tasks / max(1.0, self.bookings.tasks_in(booking))) - 1
        waits = booking.starts - calendar.now + rounds * (booking.ends - booking.starts)
        gain = here - cost[booking.rows]
        # Better work that keeps arriving could put the booking off for ever.
        longest = gain.max() * self._tuning.longest_upgrade_wait * (1 + stage.belief.doubt)
        booking.by_choice, booking.expires = True, stage.stalled_since + longest
        if not ((waits < gain).all() and calendar.now < booking.expires):
            return None
        request.obstacle = booking
        return booking


def _all_hosts(parts: list[tuple[Part, Flags]]) -> Flags:
    return reduce(np.logical_or, [hosts for _, hosts in parts])

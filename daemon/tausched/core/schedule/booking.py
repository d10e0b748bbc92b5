"""Find the earliest start of a request that cannot start now, and the room that it needs then."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.calendar import Calendar, Openings
from tausched.core.schedule.costs import Costs
from tausched.core.schedule.requests import NO_ROWS, Booking, Part, Request, Seat
from tausched.core.state.cluster import ClusterState
from tausched.core.state.ledger import POOL, WhatIf
from tausched.core.state.neighbours import clashes
from tausched.core.state.queues import Cap
from tausched.core.state.records import Shape, StageState
from tausched.core.state.table import Flags, Floats, Ints

_SECONDS_TO_LEAVE = 30.0  # beyond their grace, for which room is held while victims leave
_FEW_NODES = 512  # a look at the runs on so many takes a few milliseconds
_NO_TIMES = np.zeros(0)


class _Wish(NamedTuple):
    stage: StageState
    together: bool  # all its tasks start at one time
    not_before: float
    hopes: Floats | None  # for a firm booking, by row, a factor on the wait with which seats are compared
    costs: Floats | None  # by row; a seat is as good as its time plus this


class Bookings:
    def __init__(self, state: ClusterState, costs: Costs) -> None:
        self._state, self._ledger, self._nodes = state, state.ledger, state.ledger.table
        self._costs = costs

    def hosts(self, part: Part, request: Request | None = None) -> Flags:
        """The nodes that would take one of its tasks if they were empty."""
        hosts = self._nodes.hosts(part.shape)
        if request and request.by_node is not None:
            return hosts & self._nodes.among(request.by_node)
        allowed = [group.allowed_nodes for group in part.groups]
        if None in allowed:
            return hosts
        return hosts & self._nodes.among({name for names in allowed for name in names or ()})

    def find(
        self,
        calendar: Calendar,
        request: Request,
        parts: Sequence[tuple[Part, Flags]],
        *,
        hopes: Floats | None = None,
        costs: Floats | None = None,
        despite_caps: bool = False,
    ) -> Booking | None:
        """None if no end of a run can be foreseen that would make the room. It is not put in the calendar."""
        stage, now = request.stage, calendar.now
        caps = self._caps(stage, [(part.shape, part.tasks if request.is_gang else 1) for part, _ in parts])
        opens_at = {cap: calendar.time_for(cap, amount) for cap, amount in caps}
        not_before = max(now, stage.spec.release, stage.job.spec.arrival, *opens_at.values())
        if not_before == math.inf:
            return None
        if not despite_caps and any(time > now and cap.field != POOL for cap, time in opens_at.items()):
            # Its own queue holds it back, so it keeps no node from anyone.
            return Booking(stage, [], NO_ROWS, _NO_TIMES, _NO_TIMES, {}, caps, not_before)
        wish = _Wish(stage, request.is_gang, not_before, hopes, costs)
        found: list[Booking] = []
        for part, hosts in parts:
            if (booking := self._find_part(calendar, wish, part, hosts, found)) is None:
                return None
            found.append(booking)
        booking = found[0] if len(found) == 1 else _joined(found)
        booking.caps = caps
        return booking

    def for_seats(self, stage: StageState, seats: list[Seat]) -> Booking:
        """A booking that starts as soon as some runs have left these nodes."""
        now, config = self._state.timers.now, self._state.config
        found = []
        for group, node, tasks, _ in seats:
            where = np.array([node.row]), np.array([tasks]), np.array([now])
            found.append(self._booking(stage, Part(group.shape, [group], tasks), *where))
        booking = _joined(found)
        booking.seats = seats
        booking.caps = self._caps(stage, [(seat.group.shape, seat.tasks) for seat in seats])
        booking.expires = now + _SECONDS_TO_LEAVE + config.preemption_grace * (not config.pauses)
        return booking

    @staticmethod
    def tasks_in(booking: Booking) -> float:
        return next((booking.amounts[r].sum() / amount for r, amount in booking.parts[0].on_node), math.inf)

    def _caps(self, stage: StageState, starts: Sequence[tuple[Shape, int]]) -> list[tuple[Cap, float]]:
        needs: dict[Cap, float] = {}
        for shape, tasks in starts:
            for cap, amount in self._ledger.draws(shape, stage.job):
                needs[cap] = needs.get(cap, 0) + amount * tasks
        return list(needs.items())

    def _find_part(
        self, calendar: Calendar, wish: _Wish, part: Part, hosts: Flags, own: list[Booking]
    ) -> Booking | None:
        """It fits into a gap before an earlier booking if it can, and otherwise goes after that one."""
        # A request that could start now waits for better nodes only at the end of their line.
        in_the_way = own + (calendar.bookings if wish.costs is not None else [])
        closures = self._ledger.windows.closures(wish.stage.job.account)
        closed = np.zeros(len(hosts), bool)  # rows that it takes only after their next window
        usable, free_at = self._despite_neighbours(calendar, part, self._likeliest(part, hosts))
        while True:
            times, rows, seats = calendar.openings(part.shape, usable, in_the_way)
            times = np.maximum(
                times if free_at is None else np.maximum(times, free_at[rows]), wish.not_before
            )
            if closures:
                times = np.where(closed[rows], np.maximum(times, closures.end[rows]), times)
            if (chosen := self._choose(Openings(times, rows, seats), wish, part, calendar.now)) is None:
                return None
            booking = self._booking(wish.stage, part, *chosen)
            others = [each for each in calendar.bookings if each not in in_the_way]
            if closures:
                is_cut = (booking.ends.max() > closures.start) & (booking.start < closures.end) & ~closed
                if is_cut[booking.rows].any():
                    closed |= is_cut
                    continue
            if not (others and (overlapped := _overlapped(booking, others, len(hosts)))):
                break
            # The steps double, or a long line would take cubic time.
            others.sort(key=lambda each: each.start)
            in_the_way += dict.fromkeys(overlapped + others[: len(in_the_way)])
        return booking

    def _likeliest(self, part: Part, hosts: Flags) -> Flags:
        """Of very many nodes, those that are nearest to having room."""
        rows, most = hosts.nonzero()[0], _FEW_NODES + 8 * part.tasks
        if len(rows) <= most or part.shape.constraints.topology or not part.shape.on_node:
            return hosts
        if self._nodes.seats(part.shape, if_empty=True)[rows].max() == 1:
            return hosts  # free room says nothing of when a whole node will be free
        room = np.min([self._nodes.column(r).free[rows] / amount for r, amount in part.shape.on_node], axis=0)
        return np.bincount(rows[(-room).argsort(kind="stable")[:most]], minlength=len(hosts)) > 0

    def _despite_neighbours(
        self, calendar: Calendar, part: Part, hosts: Flags
    ) -> tuple[Flags, Floats | None]:
        """A node that other runs keep it off is of use only if their ends would change that."""
        neighbours, shape, nodes = self._ledger.neighbours, part.shape, self._nodes.by_row
        if not neighbours.matter_to(shape):
            return hosts, None
        barred = [row for row in hosts.nonzero()[0].tolist() if neighbours.objection(shape, nodes[row])]
        if len(barred) <= (np.count_nonzero(hosts) - part.tasks) / 2:  # there are plenty of others
            usable = hosts.copy()
            usable[barred] = False
            return usable, None
        slots, rows = calendar.runs_on(np.ones(len(hosts), bool))
        runs, ends, free_at = self._ledger.run_table.read().items, calendar.ends(slots), np.zeros(len(hosts))
        ending = slots[ends < math.inf].tolist()
        leaving = [slot for slot in ending if neighbours.may_repel(runs[slot], shape)]
        with WhatIf(self._ledger, [runs[slot] for slot in leaving]):
            usable = hosts.copy()
            usable[[row for row in barred if neighbours.objection(shape, nodes[row])]] = False
        np.maximum.at(free_at, rows[leaving], ends[leaving])
        return usable, free_at

    def _choose(
        self, openings: Openings, wish: _Wish, part: Part, now: float
    ) -> tuple[Ints, Floats, Floats] | None:
        """The rows, the tasks on each, and their starts."""
        times, rows, seats = openings
        rules = part.shape.constraints
        if part.shape.minds_neighbours and any(True for _ in clashes(rules, rules)):  # its tasks keep apart
            first = np.unique(rows, return_index=True)[1]
            times, rows, seats = times[first], rows[first], np.ones(len(first))
        merit = times if wish.costs is None else times + wish.costs[rows]
        merit = merit if wish.hopes is None else (times - now) * wish.hopes[rows]
        order = merit.argsort(kind="stable")
        order = order[times[order] < math.inf]
        labels = tuple(rule.label for rule in rules.topology if not rule.preferred)
        if labels and wish.together:
            domains = self._nodes.domains(labels)[rows[order]]
            order = _in_first_domain(order, domains, seats[order], part.tasks)
        total = seats[order].cumsum()
        if not len(order) or (wish.together and total[-1] < part.tasks):
            return None
        taken = order[: total.searchsorted(part.tasks) + 1]
        if wish.together:
            start = times[taken].max()
            # The seats that are free now are left to backfill, unless a firm booking might lose them.
            if wish.costs is None and (wish.hopes is None or not wish.stage.job.doubt):
                taken = order[times[order] <= start][::-1]
            times = np.full(len(times), start)
        tasks = np.minimum(seats[taken], np.maximum(0, part.tasks - seats[taken].cumsum() + seats[taken]))
        # On each node it books one start, which is its first there.
        on_row, taken = np.bincount(rows[taken], tasks), taken[::-1]
        starts, booked = np.zeros(len(on_row)), on_row.nonzero()[0]
        starts[rows[taken]] = times[taken]
        return booked, on_row[booked].astype(float), starts[booked]

    def _booking(self, stage: StageState, part: Part, rows: Ints, tasks: Floats, starts: Floats) -> Booking:
        group = part.groups[0]
        seconds = math.inf if group.spec.endless else self._costs.seconds(group)
        ends = starts + (seconds[rows] if isinstance(seconds, np.ndarray) else seconds)
        amounts = {resource: tasks * float(amount) for resource, amount in part.shape.on_node}
        return Booking(stage, [part.shape], rows, starts, ends, amounts, [], float(starts.min()))


def _in_first_domain(order: Ints, domains: Floats, seats: Floats, tasks: int) -> Ints:
    """Of seats in the order in which they open, those of the first domain that has enough."""
    totals: dict[float, float] = {}
    for domain, count in zip(domains.tolist(), seats.tolist(), strict=True):
        totals[domain] = totals.get(domain, 0) + count
        if domain >= 0 and totals[domain] >= tasks:
            return order.compress(domains == domain)
    return NO_ROWS


def _overlapped(booking: Booking, others: list[Booking], rows: int) -> list[Booking]:
    starts, ends = np.full(rows, math.inf), np.zeros(rows)
    starts[booking.rows], ends[booking.rows] = booking.starts, booking.ends
    return [b for b in others if np.count_nonzero((b.starts < ends[b.rows]) & (starts[b.rows] < b.ends))]


def _joined(parts: list[Booking]) -> Booking:
    """The parts of a gang start when the last of them can."""
    start, resources = max(each.start for each in parts), {r: None for each in parts for r in each.amounts}
    rows = np.concatenate([each.rows for each in parts])
    return Booking(
        parts[0].stage,
        list({shape: None for each in parts for shape in each.parts}),
        rows,
        np.full(len(rows), start),
        np.concatenate([each.ends + (start - each.start) for each in parts]),
        {r: np.concatenate([each.amounts_of(r) for each in parts]) for r in resources},
        [],
        start,
    )

"""Make room for a request by stopping runs that have less right to it.

The result is a booking that starts as soon as the victims have left. Nothing else may take that room, and the
tasks are placed only when the adapter has reported that the victims are gone.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.gangs import Gangs
from tausched.core.schedule.order import Order
from tausched.core.schedule.requests import Request, Seat, runs_of_gang
from tausched.core.schedule.victims import Candidates, Victims
from tausched.core.state.cluster import ClusterState
from tausched.core.state.ledger import WhatIf
from tausched.core.state.records import Run
from tausched.core.state.table import Flags
from tausched.model.problem import Preemption

_MOST_TASKS = 64  # more that room is made for in one turn, unless they are a gang
_MOST_TRIES = 64  # victims beyond those that its room on the nodes calls for


class Eviction(NamedTuple):
    seats: list[Seat]
    victims: list[Run]  # none if the runs that are leaving anyway make the room


class Preemptor:
    def __init__(self, state: ClusterState, order: Order, gangs: Gangs) -> None:
        self._state, self._ledger, self._order, self._gangs = state, state.ledger, order, gangs
        self._victims = Victims(state, order)
        self._interval_ends, self._spent = -math.inf, 0.0

    def begin_round(self, calendar: Calendar) -> bool:
        """Returns whether this round may preempt. With no budget left, it only renews earlier evictions."""
        if self._state.config.preemption is Preemption.NONE:
            return False
        self._victims = Victims(self._state, self._order)
        return (bool(calendar.bookings) or self.budget_left() > 0) and self._victims.may_exist()

    def find(
        self,
        request: Request,
        calendar: Calendar,
        hosts: Flags,
        may_book: bool,
        seat: Callable[[int], list[Seat]],
    ) -> Eviction | None:
        """`seat` gives seats for up to so many of the request's tasks, as the books stand."""
        is_local = not (self._ledger.neighbours.matter_to(request.shape) or len(request.stage.gang) > 1)
        is_local = is_local and next(self._ledger.draws(request.shape, request.stage.job), None) is None
        among = hosts if is_local else np.ones_like(hosts)
        found = self._victims.candidates(request, calendar, among, may_book)
        if not (len(found.slots) or (len(found.leaving) and request.holds_room)):
            return None
        runs = self._ledger.run_table.read().items
        held = [seat for booking in calendar.bookings for seat in booking.seats or ()]
        with WhatIf(self._ledger, [runs[slot] for slot in found.leaving.tolist()]) as books:
            books.change(self._gangs.drafts(held), 1)
            wanted = request.least if request.is_gang else int(min(request.stage.waiting_tasks, found.most))
            best = seat(wanted)
            if _tasks(best) < wanted and (budget := self.budget_left()) > 0:
                # The last preemption of an interval may go over, so that no large one is ruled out.
                more = math.ceil(min(_MOST_TASKS, budget / (request.shape.size or 1.0)))
                wanted = wanted if request.is_gang else min(wanted, _tasks(best) + more)
                needed, others, possible = self._shortlist(request, calendar, hosts, found, wanted)
                if possible >= max(request.least, _tasks(best) + 1) or not is_local:
                    units = list(self._taken(request, found, needed, books))
                    further = itertools.islice(self._taken(request, found, others, books), _MOST_TRIES)
                    while _tasks(seats := seat(wanted)) <= _tasks(best) and (unit := next(further, None)):
                        units.append(unit)
                    if _tasks(seats) > _tasks(best):
                        return Eviction(seats, self._needed(seats, units, books, is_local))
        return Eviction(best, []) if best else None

    def spend(self, victims: Sequence[Run]) -> None:
        timers = self._state.timers
        if timers.now >= self._interval_ends:
            self._interval_ends, self._spent = timers.now + self._state.config.interval, 0.0
        self._spent += sum(self._ledger.dominant_share(run.allocation.held) for run in victims)

    def budget_left(self) -> float:
        is_new = self._state.timers.now >= self._interval_ends
        if (left := self._state.config.safeguards.preemption_budget - (0.0 if is_new else self._spent)) <= 0:
            self._state.timers.look_again(self._interval_ends)
        return left

    def _shortlist(
        self, request: Request, calendar: Calendar, hosts: Flags, found: Candidates, wanted: int
    ) -> tuple[list[int], list[int], float]:
        """The candidates on the nodes where seats open first, the others, and how many seats could open."""
        rows = self._ledger.run_table.read().columns.row[found.slots].astype(np.int64)
        turns = np.arange(len(rows)) + calendar.now + 1  # they leave one after another, in their order
        times, opened, seats = calendar.openings_at(request.shape, hosts, found.slots, rows, turns)
        order = times.argsort(kind="stable")
        taken, last = order[: seats[order].cumsum().searchsorted(wanted) + 1], np.full(len(hosts), -math.inf)
        np.maximum.at(last, opened[taken], times[taken])
        is_needed = turns <= last[rows]
        return is_needed.nonzero()[0].tolist(), (~is_needed).nonzero()[0].tolist(), seats.sum()

    def _taken(
        self, request: Request, found: Candidates, places: list[int], books: WhatIf
    ) -> Iterator[list[Run]]:
        """Take them off the books one by one. A gang goes whole, once it is down to its minimum."""
        runs, spared = self._ledger.run_table.read().items, set[Run]()
        for place in places:
            run = runs[found.slots[place]]
            if run in spared or run in books or run.group is None:
                continue
            unit, stage = [run], run.group.stage
            if stage.spec.gang:
                staying = (each for each in runs_of_gang(stage) if each.leaving_since is None)
                left = [each for each in staying if each not in books]
                is_spare = sum(each in stage.runs for each in left) > (stage.spec.gang_min or math.inf)
                unit = unit if is_spare else left
            if self._victims.may_stop(unit, request, bool(found.by_share[place])):
                books.change(unit, -1)
                yield unit
            else:
                spared.update(unit)

    def _needed(self, seats: list[Seat], units: list[list[Run]], books: WhatIf, is_local: bool) -> list[Run]:
        """Spare those, the most deserving first, that the later choices have made unnecessary."""
        needed: list[Run] = []
        stopped_whole: set[Run] = set()
        for unit in reversed(units):
            if unit[0] not in stopped_whole:
                books.change(unit, 1)
                nodes = {run.node for run in unit}
                with WhatIf(self._ledger) as trial:
                    is_spared = self._gangs.take([s for s in seats if s.node in nodes or not is_local], trial)
                if is_spared:
                    continue
                books.change(unit, -1)
            needed += unit
            if len(unit) > 1 and unit[0].group:
                stopped_whole.update(runs_of_gang(unit[0].group.stage))
        return needed[::-1]


def _tasks(seats: Sequence[Seat]) -> int:
    return sum(seat.tasks for seat in seats)

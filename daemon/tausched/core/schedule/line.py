"""Whose turn it is. A round tries only the requests that are new, or that some change may have helped."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tausched.core.schedule.match import Turn
from tausched.core.schedule.ready import Ready
from tausched.core.schedule.request_table import Books, State
from tausched.core.schedule.requests import Booking, Request
from tausched.core.state.cluster import ClusterState
from tausched.core.state.table import Flags, Floats, in_order, leading

_AHEAD = 64  # requests that are sorted at a time


class Line:
    """For one round. A request is hopeful if it might start now, and otherwise it is blocked."""

    def __init__(self, state: ClusterState, ready: Ready, may_preempt: bool) -> None:
        self._state, self._ledger, self._may_preempt = state, state.ledger, may_preempt
        self._ready, self._table, self._order = ready, ready.table, ready.order
        self._freed = list(state.ledger.freed)
        self._failures: dict[int, int] = defaultdict(int)  # by family
        self.has_tried = False  # some hopeful request has had a turn
        # Only the first in line seeks victims, unless some work outranks other work, or an alarm says
        # that runs have become old enough to be stopped.
        self._looks_far = may_preempt and (ready.order.has_rights or state.timers.alarm <= state.timers.now)
        self._wake()

    def turns(self) -> Iterator[Turn]:
        """Some of the next turns. After a start they may be out of date; then ask again."""
        if (is_hopeful := self._sift()) is None:
            return
        columns, due = self._table.columns, self._order.due_times()
        is_due = due <= self._state.timers.now
        is_blocked = ~is_hopeful & (columns.passed == 0)
        if not self._may_preempt:
            is_blocked &= columns.books + (self._order.has_rights or is_due) >= Books.ALWAYS
        hopeful, blocked = is_hopeful.nonzero()[0], is_blocked.nonzero()[0]
        slots, lowest = np.concatenate([hopeful, blocked]), None
        if len(slots) > 1:
            keys = self._order.keys(due)
            hopeful, blocked = leading(hopeful, keys, _AHEAD), leading(blocked, keys, _AHEAD)
            slots, lowest = in_order(np.concatenate([hopeful, blocked]), keys), self._lowest(is_hopeful, keys)
        # Slots change hands as requests leave, so all that the turns need is read now.
        requests = [self._table.items[slot] for slot in slots.tolist()]
        turns = list(zip(requests, is_hopeful[slots].tolist(), is_due[slots].tolist(), strict=True))
        rivals, blocked_left = [request for request, may_fit, _ in reversed(turns) if may_fit], len(blocked)
        for request, may_fit, has_waited_enough in turns:
            if may_fit:
                rivals.pop()
            blocked_left -= not may_fit
            rival = rivals[-1] if rivals else request if len(hopeful) == _AHEAD else None
            seeks_victims = self._looks_far or (self._may_preempt and not any(self._failures.values()))
            if not (may_fit or rival or seeks_victims):
                return  # nothing behind it could take the room that it would book
            if request.slot >= 0 and not self._table.columns.passed.item(request.slot):
                yield self._turn(request, has_waited_enough, rival, lowest)
            if (len(hopeful) == _AHEAD and not rivals) or (len(blocked) == _AHEAD and not blocked_left):
                return  # the order is not known beyond the last of either kind

    def pass_over(self, turn: Turn, *, is_crowded_out: bool, has_booked: bool) -> None:
        """The request has had its last turn in this round. So have those that would fare no better."""
        request, obstacle, columns = turn.request, turn.request.obstacle, self._table.columns
        if request.holds_room or (obstacle and obstacle is request.booking):
            self._put_to_sleep(request.slot, State.WAITS_FOR_NEWS)
        elif turn.may_fit:
            state = State.WAITS_FOR_BOOKING if isinstance(obstacle, Booking) else State.WAITS_FOR_NEWS
            self._put_to_sleep(self._alike(request), state if obstacle else State.WAITS_FOR_ROOM)
        columns.passed[request.slot] = True
        # Only the first few of each family book, or look for victims.
        family = request.shape.family if request.by_node is None else 0
        self._failures[family] += not (has_booked or turn.may_fit)
        is_pointless = is_crowded_out and family and not self._looks_far
        if is_pointless or self._failures[family] >= self._state.config.tuning.strict_bookings:
            columns.passed[
                (columns.family * columns.anywhere == family) & (columns.state > State.UNTRIED)
            ] = True

    def reconsider_backfill(self) -> None:
        """A booking has moved or gone, so the requests that it kept waiting get another turn."""
        columns = self._table.columns
        if not columns.tried[kept := columns.state == State.WAITS_FOR_BOOKING].all():
            columns.state[kept], self._ready.has_untried = State.UNTRIED, True

    def postpone(self) -> None:
        """Whatever could not have its turn gets one in the next round."""
        states = self._table.columns.state
        states[states < 0], self._ready.has_untried = State.UNTRIED, True

    def _wake(self) -> None:
        """Take in what has happened since the last round."""
        ledger, timers, ready, columns = self._ledger, self._state.timers, self._ready, self._table.columns
        states, up_to = columns.state, State.WAITS_FOR_NEWS if ledger.has_news and ready.awaits_news else 0
        if timers.alarm <= timers.now:
            timers.alarm = math.inf
            up_to = State.WAITS_FOR_ROOM if self._may_preempt else State.WAITS_FOR_BOOKING
        if up_to := State.WAITS_FOR_ROOM if ledger.frees_all else up_to:
            states[states <= up_to], ready.awaits_news = State.UNTRIED, False
        if self._freed:
            could_use = columns.anywhere > 0
            if ready.on_node:
                could_use[
                    [each.slot for node in self._freed for each in ready.on_node.get(node.spec.id, ())]
                ] = True
            np.negative(states, out=states, where=could_use & (states < State.WAITS_FOR_RELEASE))
        columns.passed.fill(False)
        columns.tried.fill(False)
        if ready.has_untried:
            self._order.note_backlog()
        ledger.freed.clear()
        ledger.has_news = ledger.frees_all = ready.has_untried = False

    def _turn(self, request: Request, is_due: bool, rival: Request | None, lowest: Request | None) -> Turn:
        """`rival` is the next hopeful request behind it."""
        columns, slot, most = self._table.columns, request.slot, math.inf
        state = columns.state.item(slot)
        may_fit = state <= State.UNTRIED
        self.has_tried |= may_fit
        if may_fit and (rival or is_due) and request.stage.waiting_tasks > 1:
            has_starved = is_due and columns.latest_start.item(slot) == math.inf
            most = self._order.burst(request, rival or request, has_starved=has_starved)
        is_contested = rival or (is_due and self._may_preempt)
        books = int(columns.books.item(slot)) if is_contested else Books.NEVER
        outranks = bool(books and lowest and self._order.outranks(request.stage.job, lowest.stage.job))
        may_book = books + (is_due or outranks) >= Books.ALWAYS
        freed, most = self._freed if state < 0 else None, min(most, self._state.may_send)
        return Turn(request, may_fit, most, freed, self._may_preempt, may_book, is_due, outranks)

    def _lowest(self, is_hopeful: Flags, keys: list[Floats]) -> Request | None:
        """The hopeful request that has the least right."""
        if not (self._order.has_rights and is_hopeful.any()):
            return None
        rights = [-keys[0], -keys[1], self._table.columns.priority_within]
        return self._table.items[leading(is_hopeful.nonzero()[0], rights, 1).item()]

    def _sift(self) -> Flags | None:
        """Which requests are hopeful, or None if the round is over. This errs toward yes."""
        columns, states = self._table.columns, self._table.columns.state
        is_awake: Flags = states <= State.UNTRIED
        if not (awake := np.count_nonzero(is_awake)):
            return is_awake if self._may_preempt and self._table.items else None
        fits, is_untried = is_awake, states == State.UNTRIED
        for resource in self._ready.sifted:
            room, needs = self._ledger.table.column(resource), self._table.amounts(resource)
            if self._freed:
                most_freed = max([0, *[room.cells[node.row] for node in self._freed]])
                fits = fits & (is_untried | (needs <= most_freed))
            if self._ready.has_gangs:
                fits = fits & (needs * columns.least <= np.maximum(room.free, 0.0).sum())
        if self._may_preempt:  # a planned task need not fit yet to want some run off its own node
            wants_its_node = (columns.is_planned > columns.anywhere) & self._state.config.pauses
            fits = fits | is_untried | (is_awake & wants_its_node)
        if (
            hopeful := np.count_nonzero(fits)
        ) < awake:  # the others wait for room, or for what they did before
            np.putmask(states, is_awake ^ fits, is_untried * State.WAITS_FOR_ROOM - states)
        return fits if hopeful or self._may_preempt else None

    def _put_to_sleep(self, slots: Flags | int, state: int) -> None:
        columns = self._table.columns
        columns.state[slots], columns.tried[slots] = state, True
        self._ready.awaits_news |= state == State.WAITS_FOR_NEWS

    def _alike(self, request: Request) -> Flags | int:
        """The hopeful requests that cannot start if this one cannot, itself among them."""
        columns, slot, stage, obstacle = self._table.columns, request.slot, request.stage, request.obstacle
        is_plain = request.by_node is None and not self._ledger.neighbours.matter_to(request.shape)
        is_plain &= not (isinstance(obstacle, Booking) and obstacle.seats)  # that room may be held for them
        if request.is_gang:
            is_plain &= len(stage.gang) == 1 and not any(group.has_own_nodes for group in stage.waiting)
        if not is_plain or self._ledger.is_capped_by_count(request.shape, stage.job, request.least):
            return slot
        alike: Flags = (columns.fit == columns.fit[slot]) & (columns.state <= State.UNTRIED)
        alike &= (columns.least >= columns.least[slot]) & (columns.headroom >= columns.headroom[slot])
        if obstacle:
            alike &= columns.shortest >= columns.shortest[slot]
            if self._order.has_rights or not isinstance(obstacle, Booking):
                alike &= columns.account == columns.account[slot]
        return alike

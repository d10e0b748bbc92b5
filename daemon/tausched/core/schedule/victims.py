"""Which runs may be stopped at all, and for whom. A guess at a run time is no ground for losing work."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.order import Order
from tausched.core.schedule.requests import Request
from tausched.core.schedule.stoppable import Stoppable, is_free_to_stop
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Run
from tausched.core.state.run_table import RunColumns
from tausched.core.state.table import Flags, Floats, Ints

_STUCK_SECONDS = 300.0  # a run that has been leaving for this long beyond its grace is not counted on to go


class Candidates(NamedTuple):
    leaving: Ints  # slots of the runs that go anyway
    slots: Ints  # of those that may be stopped, the first to be taken first
    by_share: Flags  # for each of these, whether a fair share is the only ground
    most: float  # tasks that have this right


class _Rights(NamedTuple):
    """How each run stands toward a request."""

    must_yield: Flags  # to a guarantee or a priority
    is_peer: Flags  # only a rank could stop it
    has_borrowed: Flags  # its account is above its share, and the request's is below
    most: float = math.inf  # tasks that have these rights


class Victims:
    """For one round."""

    def __init__(self, state: ClusterState, order: Order) -> None:
        self._state, self._config, self._order = state, state.config, order
        self._shares_apply, self._tuning = state.config.safeguards.shares, state.config.tuning

    @cached_property
    def _stoppable(self) -> Stoppable:
        return Stoppable(self._state, self._order)

    @cached_property
    def _overstayers(self) -> Flags:
        return self._far_past_limit(self._stoppable.columns)

    def may_exist(self) -> bool:
        """Whether there may be any ground for a preemption."""
        if self._config.preempts_by_rank or self._order.has_rights:
            return True
        is_contested = self._config.pauses and self._order.is_shared
        return is_contested or bool(self._far_past_limit(self._state.ledger.run_table.read().columns).any())

    def candidates(self, request: Request, calendar: Calendar, hosts: Flags, may_book: bool) -> Candidates:
        now, stoppable, runs = calendar.now, self._stoppable, self._stoppable.columns
        is_here = hosts[stoppable.rows]
        by_right, is_peer, by_share, most = self._rights(request)
        if may_book:
            by_right = by_right | (self._overstayers & (runs.job != request.stage.job.sequence))
        if by_rank := self._config.preempts_by_rank and not request.fills_gaps:
            is_worse = self._ranks_worse(request, is_peer & is_here)
            # Newcomers that paused one another there would keep a due request from its nodes for ever.
            by_right = by_right | (is_worse & is_peer & (calendar.firm_bookings[stoppable.rows] == 0))
            by_share = by_share & (self._config.pauses or is_worse)
        if len(chosen := (is_here & (by_right | by_share)).nonzero()[0]):
            self._look_again(spared_until := stoppable.spared_until[chosen])
            chosen = chosen[spared_until <= now]
        if len(chosen) > 1:  # among equals the youngest goes first, since it has least to lose
            loss = runs.size if self._config.pauses else runs.size * (now - runs.began)
            keys = [-stoppable.slots, loss, *([-stoppable.ranks] if by_rank else [])]
            chosen = chosen[np.lexsort([key[chosen] for key in (*keys, runs.priority_within, runs.priority)])]
        table = self._state.ledger.run_table.read().columns  # this round may have stopped some already
        chosen = chosen[table.began[stoppable.slots[chosen]] < math.inf]
        leaving = (table.leaving_since >= now - self._config.preemption_grace - _STUCK_SECONDS).nonzero()[0]
        leaving = leaving[hosts[table.row[leaving].astype(np.int64)]]
        return Candidates(leaving, stoppable.slots[chosen], ~by_right[chosen], most)

    def may_stop(self, runs: Sequence[Run], request: Request, by_share: bool) -> bool:
        """As the books stand, with earlier victims taken off them."""
        own, theirs = request.stage.job.account, runs[0].allocation.account
        if theirs is None:
            return False
        apart = list(theirs.apart_from(own)) if self._shares_apply else []
        if any(queue.shelters(runs[0].allocation.held) for queue in apart):
            return False
        if by_share:
            share, ledger = self._state.shares.standings().share.item(apart[0].number), self._state.ledger
            taken = sum(ledger.dominant_share(run.allocation.held) for run in runs)
            if ledger.dominant_share(apart[0].used) - taken < share * (1 - 1e-9):
                return False
        return all(is_free_to_stop(run, self._state) for run in runs)

    def _far_past_limit(self, runs: RunColumns) -> Flags:
        times = self._tuning.far_past_limit if self._shares_apply else math.inf
        self._look_again(ends := runs.began + times * runs.time_limit)
        return ends <= self._state.timers.now

    def _look_again(self, times: Floats) -> None:
        timers = self._state.timers
        timers.look_again(float(times.min(initial=math.inf, where=times > timers.now)))

    def _rights(self, request: Request) -> _Rights:
        job, runs, accounts = request.stage.job, self._stoppable.columns, self._stoppable.accounts
        none = np.zeros(len(accounts), bool)
        if not (self._order.has_rights or self._order.is_shared):
            return _Rights(none, ~none, none)
        shares = self._state.shares
        is_home = shares.is_below(job.account.scope or job.queue)[accounts]
        outer, inner = runs.priority - job.priorities[0], (runs.priority_within - job.priorities[1]) * is_home
        is_lower, is_equal = (outer < 0) | ((outer == 0) & (inner < 0)), (outer == 0) & (inner == 0)
        is_peer, least = is_equal & (accounts == job.account.number), request.least
        for queue in reversed(job.account.path):
            if (most := queue.guaranteed_tasks(request.shape.demand)) >= least:
                return _Rights(is_lower | ~shares.is_below(queue)[accounts], is_peer, none, most)
        if self._config.preempts_by_rank and self._order.is_shared and not is_lower.any():
            surplus = shares.held - shares.standings().share
            most = (1e-9 - surplus.item(job.account.number)) // (request.shape.size or math.inf)
            has_borrowed = is_equal & ~is_peer & (surplus[shares.paths].max(axis=0)[accounts] > 0)
            if most >= least and has_borrowed.any():
                return _Rights(is_lower, none, has_borrowed, most)
        return _Rights(is_lower, is_peer, none)

    def _ranks_worse(self, request: Request, is_rival: Flags) -> Flags:
        """Also sets an alarm for when one of the rivals may have come to rank worse."""
        job, now, stoppable = request.stage.job, self._state.timers.now, self._stoppable
        runs, ranks, left = stoppable.columns, stoppable.ranks, stoppable.seconds_left
        claim = stoppable.claim(job) if request.planned_rank is None else request.planned_rank
        bar = claim * np.maximum(stoppable.margins, self._tuning.pause_factor**job.doubt)
        lost = runs.resume_cost if self._config.pauses else now - runs.origin + request.stage.length
        # A stop must be worth what it throws away, and a run that was due has waited enough.
        is_open = (left > lost) & (runs.was_due == 0) & (job.has_routes | (runs.job != job.sequence))
        is_worse: Flags = is_open & (ranks > bar)
        # The rank of a run in doubt grows with its age.
        if len(growing := (is_open & ~is_worse & is_rival & (runs.doubt > 0) & (ranks > 0)).nonzero()[0]):
            growth = np.maximum(bar[growing] / ranks[growing] - 1, self._tuning.review_growth)
            self._look_again(now + left[growing] * growth)
        return is_worse

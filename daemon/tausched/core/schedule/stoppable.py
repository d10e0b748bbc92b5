"""The runs that a round could stop, with their ranks. Each array is worked out when it is first needed."""

import math
from functools import cached_property

import numpy as np

from tausched.core.schedule.order import Order
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import JobState, Run
from tausched.core.state.run_table import RunColumns, expected_ends
from tausched.core.state.table import Flags, Floats, Ints

_ALL_BUT_SURE = 0.99


class Stoppable:
    def __init__(self, state: ClusterState, order: Order) -> None:
        self._state, self._config, self._order, self._now = state, state.config, order, state.timers.now
        self._hope = state.config.tuning.hope if state.config.pauses else 1.0

    @cached_property
    def slots(self) -> Ints:
        runs = self._state.ledger.run_table.read().columns
        stops = runs.suspensions if self._config.pauses else runs.kills
        return ((runs.began < math.inf) & (stops < self._config.most_stops)).nonzero()[0]

    @cached_property
    def columns(self) -> RunColumns:
        return self._state.ledger.run_table.read().at(self.slots)

    @cached_property
    def rows(self) -> Ints:
        return self.columns.row.astype(np.int64)

    @cached_property
    def accounts(self) -> Ints:
        return self.columns.account.astype(np.int64)

    @cached_property
    def are_far_past_limit(self) -> Flags:
        ends = self.columns.began + self._config.tuning.far_past_limit * self.columns.time_limit
        self._state.timers.look_again(float(ends.min(initial=math.inf, where=ends > self._now)))
        return ends <= self._now

    @cached_property
    def spared_until(self) -> Floats:
        """A young run is spared, and so is one that a kill would catch just before its end."""
        runs, least = self.columns, self._config.safeguards.min_run_time
        if self._config.pauses or not least:
            return runs.began + least
        ends = expected_ends(runs, self._now, _ALL_BUT_SURE)
        is_on_time = ends <= runs.origin + runs.seconds * (1 + 3 * runs.doubt)
        return np.maximum(runs.began + least, np.where(is_on_time & (ends < self._now + least), ends, 0))

    @cached_property
    def seconds_left(self) -> Floats:
        """In doubt, a run is hoped to be short, and then to need as long again: least attained service."""
        runs = self.columns
        elapsed, doubt = np.maximum(self._now - runs.origin, 0) * runs.share, np.minimum(runs.doubt, 1)
        left: Floats = np.maximum(abs(runs.seconds * self._hope**doubt - elapsed), elapsed * doubt)
        return left

    @cached_property
    def margins(self) -> Floats:
        """How many times better a rank must be to stop the run."""
        in_doubt = self._config.tuning.pause_factor ** np.minimum(self.columns.doubt, 1)
        return np.maximum(self._config.rules.preemption_margin, in_doubt)

    @cached_property
    def ranks(self) -> Floats:
        runs = self._state.ledger.run_table.read().items
        _, firsts, of_job = np.unique(self.columns.job, return_index=True, return_inverse=True)
        groups = (runs[slot].group for slot in self.slots[firsts].tolist())
        jobs = [group.stage.job for group in groups if group]
        ranks: Floats = np.array([self.claim(job) for job in jobs], float)[of_job]
        for place in np.array([job.has_routes for job in jobs], bool)[of_job].nonzero()[0].tolist():
            run = runs[self.slots[place]]
            leg = run.route and run.route.leg_at(run.progress_at(self._now))
            ranks[place] = leg.rank if leg and leg.node == run.node.spec.id else math.inf
        return ranks

    def claim(self, job: JobState) -> float:
        """The job's rank with its runs' work counted in, so that it is the same whether they run or wait."""
        if job.planned is not None:
            return job.planned
        # Suspended tasks have had their chance to prove short.
        hope = 1.0 if job.suspended_tasks else self._hope**job.doubt
        running = self._work_by_job.get(job.sequence, 0.0) / self._order.weight_of(job)
        return (running + (job.by_rule * hope if job.waiting_tasks else 0.0)) * job.tilt

    @cached_property
    def _work_by_job(self) -> dict[float, float]:
        jobs, of_job = np.unique(self.columns.job, return_inverse=True)
        work = np.bincount(of_job, self.columns.size * self.seconds_left)
        return dict(zip(jobs.tolist(), work.tolist(), strict=True))


def is_free_to_stop(run: Run, state: ClusterState) -> bool:
    """Whether the safeguards allow any decision to stop it now."""
    own, config, now = run.allocation, state.config, state.timers.now
    has_stops_left = (own.suspensions if config.pauses else own.kills) < config.most_stops
    is_grown = run.began + config.safeguards.min_run_time <= now
    return has_stops_left and is_grown and run.takes_decisions(now) and run.is_stoppable

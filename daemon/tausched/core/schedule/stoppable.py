"""The runs that a round could stop, as it first finds them, and their ranks."""

import math
from functools import cached_property

import numpy as np

from tausched.core.schedule.order import Order
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import JobState, Run
from tausched.core.state.run_table import expected_ends
from tausched.core.state.table import Floats, Ints

_ALL_BUT_SURE = 0.99


class Stoppable:
    def __init__(self, state: ClusterState, order: Order) -> None:
        self._state, self._order, config, now = state, order, state.config, state.timers.now
        self._hope, table = config.tuning.hope if config.pauses else 1.0, state.ledger.run_table.read()
        stops = table.columns.suspensions if config.pauses else table.columns.kills
        self.slots = ((table.columns.began < math.inf) & (stops < config.most_stops)).nonzero()[0]
        self.columns = runs = table.at(self.slots)
        self.rows, self.accounts = runs.row.astype(np.int64), runs.account.astype(np.int64)
        elapsed, doubt = np.maximum(now - runs.origin, 0) * runs.share, np.minimum(runs.doubt, 1)
        # In doubt, a run is hoped to be short, and then to need as long again: least attained service.
        self.seconds_left = np.maximum(abs(runs.seconds * self._hope**doubt - elapsed), elapsed * doubt)
        # A rank must be this many times better to stop the run.
        self.margins = np.maximum(config.rules.preemption_margin, config.tuning.pause_factor**doubt)

    @cached_property
    def spared_until(self) -> Floats:
        """A young run is spared, and so is one that a kill would catch just before its end."""
        runs, now, least = self.columns, self._state.timers.now, self._state.config.safeguards.min_run_time
        if self._state.config.pauses or not least:
            return runs.began + least
        ends = expected_ends(runs, now, _ALL_BUT_SURE)
        is_on_time = ends <= runs.origin + runs.seconds * (1 + 3 * runs.doubt)
        return np.maximum(runs.began + least, np.where(is_on_time & (ends < now + least), ends, 0))

    @cached_property
    def ranks(self) -> Floats:
        runs, (_, firsts, of_job) = self._state.ledger.run_table.read().items, self._jobs
        groups = (runs[slot].group for slot in self.slots[firsts].tolist())
        jobs = [group.stage.job for group in groups if group]
        ranks: Floats = np.array([self.claim(job) for job in jobs], float)[of_job]
        for place in np.array([job.has_routes for job in jobs], bool)[of_job].nonzero()[0].tolist():
            run = runs[self.slots[place]]
            leg = run.route and run.route.leg_at(run.progress_at(self._state.timers.now))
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
    def _jobs(self) -> tuple[Floats, Ints, Ints]:
        """The jobs' numbers, the place of a run of each job, and the place of each run's job."""
        return np.unique(self.columns.job, return_index=True, return_inverse=True)

    @cached_property
    def _work_by_job(self) -> dict[float, float]:
        jobs, _, of_job = self._jobs
        work = np.bincount(of_job, self.columns.size * self.seconds_left)
        return dict(zip(jobs.tolist(), work.tolist(), strict=True))


def is_free_to_stop(run: Run, state: ClusterState) -> bool:
    """Whether the safeguards allow any decision to stop it now."""
    own, config, now = run.allocation, state.config, state.timers.now
    has_stops_left = (own.suspensions if config.pauses else own.kills) < config.most_stops
    is_grown = run.began + config.safeguards.min_run_time <= now
    return has_stops_left and is_grown and run.takes_decisions(now) and run.is_stoppable

"""What comes before a round: keep the requests in step with the books, and look after the runs."""

import heapq
import itertools
import math
from functools import partial

from tausched.core.estimates.arrivals import Arrival, Arrivals, kind_of
from tausched.core.schedule.headroom import headroom
from tausched.core.schedule.locality import Locality
from tausched.core.schedule.ready import Ready
from tausched.core.schedule.requests import runs_of_gang
from tausched.core.state.cluster import ClusterState
from tausched.core.state.pacing import is_held, is_overtaking
from tausched.core.state.records import Group, JobState, Needs, Phase, StageState

_JOBS, _REVIEWS, _RUNS = 250, 100, 1000  # in one call, which then takes some tens of milliseconds
_CAPACITY_DRIFT = 0.05  # ranks are shares of the cluster, but one node more hardly changes them


class Upkeep:
    def __init__(self, state: ClusterState, ready: Ready, locality: Locality) -> None:
        self.arrivals: Arrivals[Needs] = Arrivals(state.config.tuning.arrivals_remembered)
        self._state, self._jobs, self._ledger, self._timers = state, state.jobs, state.ledger, state.timers
        self._ready, self._locality = ready, locality
        self._capacities: dict[str, float] = {}
        self._reviews: list[tuple[float, int, int]] = []  # when, and for which stage
        self._reviewed: dict[int, StageState] = {}  # by identity, so that the heap keeps no stage alive
        self._numbers = itertools.count()

    @property
    def is_behind(self) -> bool:
        return bool(self._jobs.changed) or (bool(self._reviews) and self._reviews[0][0] <= self._timers.now)

    def go_on(self) -> bool:
        """Returns whether every request is up to date. Reviews may lag."""
        self.catch_up_with_the_cluster()
        if self._state.shares.forget_idle():
            self._reshape()
        self._state.runs.learn_from_batch()
        self.arrivals.refresh(self._timers.now)
        for _ in range(_REVIEWS):
            if not (self._reviews and self._reviews[0][0] <= self._timers.now):
                break
            _, _, key = heapq.heappop(self._reviews)
            if (stage := self._reviewed.get(key)) and stage.review_at <= self._timers.now:
                self._review(stage)
        if self._state.runs.slowed:
            self._raise_shares()
        is_quiet = not self._state.outbox.in_flight
        if is_quiet and len(self._ledger.run_table.unlisted) > _RUNS and self._ready.table.items:
            self._ledger.run_table.read(_RUNS)  # or the next booking would have to list them all
        return self.refile(_JOBS)

    def refile(self, most: int | None = None) -> bool:
        if not (changed := self._jobs.changed):
            return True
        self._jobs.settle(jobs := list(itertools.islice(changed, most)))
        for job in jobs:
            self._look_after(job, changed[job])
            self._ready.refile(job, changed.pop(job))
        return not changed

    def _look_after(self, job: JobState, changed: dict[StageState, dict[Group, None]]) -> None:
        if self._state.config.paces_followers:
            for stage in (stage for stage in job.stages.values() if stage.paced):
                self._pace(stage)
        for stage in list(changed):
            if stage.spec.gang:
                self._watch_gang(stage)
            if not stage.waiting or stage.ready_since is None:
                self._reviewed.pop(id(stage), None)
            elif id(stage) not in self._reviewed:
                self._admit(stage)

    def _admit(self, stage: StageState) -> None:
        """It has just become ready, or has tasks waiting again."""
        job, shape, task = stage.job, stage.shape, next(iter(stage.waiting)).spec
        if stage.first_seen < self._timers.now and stage.belief.doubt:
            self._state.runs.revise(stage)
        self._ready.order.rerank(job)
        if not (stage.runs or stage.finished):
            is_local = bool(task.only or (task.local and self._state.config.remote_penalty > 1))
            size = shape.size * (1 if is_local else stage.waiting_tasks)
            self._ledger.table.note_wanted(shape.filter, size, self._state.config.tuning.arrivals_remembered)
            kind = kind_of(shape.family, job.queue.name)
            self.arrivals.add(
                Arrival(self._timers.now, kind, job.priority, job.rank, job.spec.weight, is_local, size)
            )
            if self._state.speeds_differ:
                self.arrivals.needs.append(stage.needs())
        self._reviewed[id(stage)] = stage
        self._set_headroom(stage)

    def _review(self, stage: StageState) -> None:
        """Its estimate changes with what other stages have taught, and as its runs outlive it."""
        if stage.waiting:
            if stage.runs or stage.belief.doubt:
                self._state.runs.revise(stage)
            self._set_headroom(stage)

    def _set_headroom(self, stage: StageState) -> None:
        """Also sets the next review. They grow rarer as it ages, so it does not matter how long jobs take."""
        now, config = self._timers.now, self._state.config
        part = headroom(stage, self._ready.order, self._state, self.arrivals)
        # A stage that is due leaves none. One start ends that, unless it has a deadline to meet.
        until_next_start = 0.0 if part and self._ready.is_due(stage) else part
        stage.headroom_after_start = part if stage.job.spec.deadline is None else until_next_start
        if until_next_start != stage.headroom:
            stage.headroom = until_next_start
            self._jobs.note(stage)
        if stage.belief.doubt or stage.waiting_tasks + len(stage.runs) > 1:
            pause = config.tuning.review_growth * max(now - stage.first_seen, config.interval / 2)
            stage.review_at = now + min(pause, config.safeguards.starvation_time or math.inf)
            heapq.heappush(self._reviews, (stage.review_at, next(self._numbers), id(stage)))
            if part:  # it must end even if nothing happens
                self._timers.at(stage.review_at, lambda: None)

    def catch_up_with_the_cluster(self) -> None:
        ledger = self._ledger
        if not (ledger.changed_nodes or ledger.reshaped):
            return
        before, now = self._capacities, ledger.capacities
        if ledger.reshaped or any(abs(a - before.get(r, 0)) > _CAPACITY_DRIFT * a for r, a in now.items()):
            self._reshape()
        for name in ledger.changed_nodes:  # they may be waiting for a node that can no longer hold them
            self._locality.unjudged.update((each.stage, None) for each in self._ready.on_node.get(name, ()))
        ledger.classes.settle()
        ledger.table.tidy()
        ledger.changed_nodes.clear()

    def _reshape(self) -> None:
        self._capacities = dict(self._ledger.capacities)
        self._ledger.reshape()
        self._ready.sifted.clear()  # some may be pools now
        for job in self._jobs.by_id.values():
            job.priorities = job.account.both_priorities(job.spec.priority)
            self._ready.order.has_priorities |= job.priorities != (0, 0)
            for stage in (stage for stage in job.stages.values() if stage.waiting):
                self._jobs.note(stage)

    def _pace(self, stage: StageState) -> None:
        if stage.held != is_held(stage):
            stage.held = not stage.held
            self._jobs.note(stage)
        if is_overtaking(stage):
            now = self._timers.now
            for run in (run for run in stage.runs if run.takes_decisions(now) and run.is_stoppable):
                self._state.outbox.preempt(run, True, "a stage that it trails has fallen behind")

    def _watch_gang(self, stage: StageState) -> None:
        """A short gang is filled up in time or stopped, since two could each hold what the other needs."""
        now, config = self._timers.now, self._state.config
        if not (stage.gang_shortfall and any(member.runs for member in stage.gang)):
            stage.short_since = None
            return
        if (
            stage.short_since is not None
            and now >= stage.short_since + config.gang_timeout
            and config.capabilities.kill
        ):
            self._stop_gang(stage)
            stage.short_since = None  # a stop that is refused is tried again
        if stage.short_since is None:
            stage.short_since = now
            self._timers.at(now + config.gang_timeout, partial(self._look_at_gang, stage))

    def _stop_gang(self, stage: StageState) -> None:
        for run in runs_of_gang(stage):
            is_protected = run.allocation.protected or (run.group and run.group.stage.spec.protected)
            if run.phase is Phase.RUNNING and not (is_protected or self._state.config.capabilities.advises):
                self._state.outbox.preempt(run, False, "its gang is short of tasks, and starts again whole")

    def _look_at_gang(self, stage: StageState) -> None:
        self._jobs.note(stage)

    def _raise_shares(self) -> None:
        """Runs that an elastic pool slows down get what it has to spare, before new work does."""
        state = self._state
        slowed = [(run.group.stage, run) for run in state.runs.slowed if run.group]
        for stage, run in sorted(slowed, key=lambda pair: pair[0].job.rank):
            own = run.allocation
            pools = [pool for pool in stage.shape.elastic if own.demand.get(pool)]
            shares = [(own.held[pool] + self._ledger.pool_free(pool)) / own.demand[pool] for pool in pools]
            if shares and (share := min(1.0, *shares)) > own.share and run.takes_decisions(state.timers.now):
                state.outbox.raise_share(run, share, "its elastic pool has room")

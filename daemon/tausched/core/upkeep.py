"""What the mere passing of time changes: ages, estimates, headroom, and who is starving.

Only headroom needs a wake-up. While nothing happens nobody is overtaken, so the next round is soon enough.
"""

import math

from tausched.core.backlog import Backlog
from tausched.core.headroom import Headroom
from tausched.core.records import JobState, StageState
from tausched.core.reservations import Reservations
from tausched.core.state import ClusterState
from tausched.core.timers import REVIEW_SECONDS

_REVISION_SECONDS = 120.0
_JOBS_FOR_EACH_ROUND = 200  # so that a review of many jobs holds up no decision for long
_STEPS_FOR_EACH_HALVING = 4
_MOST_HALVINGS = 200


class Upkeep:
    def __init__(
        self, state: ClusterState, backlog: Backlog, reservations: Reservations, headroom: Headroom
    ) -> None:
        self._state, self._backlog = state, backlog
        self._reservations, self._headroom = reservations, headroom
        self.urgent = False  # review now, and not only when the time has come
        # The review in progress.
        self._began = -math.inf
        self._unseen: list[JobState] = []
        self._waiting: list[StageState] = []

    def run(self) -> None:
        jobs, now = self._state.jobs, self._state.timers.now
        if self.urgent or now >= self._began + REVIEW_SECONDS:
            self._go_on(len(self._unseen), now)
            self._began, self._unseen, self.urgent = now, list(reversed(jobs.by_id.values())), False
        self._go_on(_JOBS_FOR_EACH_ROUND, now)

    def _go_on(self, count: int, now: float) -> None:
        if not self._unseen:
            return
        for _ in range(min(count, len(self._unseen))):
            self._review(self._unseen.pop(), now)
        if not self._unseen:
            jobs, waiting, self._waiting = self._state.jobs, self._waiting, []
            classes = {(job.queue, job.spec.priority) for job in jobs.by_id.values()}
            jobs.lowest_priority = min((queue.priority_for(claim) for queue, claim in classes), default=0)
            if not self._state.saturated:
                self._reservations.review(filter(self._is_waiting, waiting), REVIEW_SECONDS)

    def _review(self, job: JobState, now: float) -> None:
        if now >= max(job.revised, job.first_seen) + _REVISION_SECONDS:
            job.revised = now
            for stage in job.stages.values():
                if stage.runs or (stage.waiting and (stage.ready_since is not None or stage.belief.doubt)):
                    self._state.runs.revise(stage)
        if job.waiting_tasks and (stages := list(filter(self._is_waiting, job.stages.values()))):
            self._waiting += stages
            self._age(job, now - max(job.reviewed, min(stage.ready_since or 0.0 for stage in stages)))
            for stage in stages:
                self._headroom.review(stage)
        job.reviewed = now

    def _age(self, job: JobState, seconds: float) -> None:
        job.waited += seconds
        halvings = min(job.waited / self._state.config.safeguards.aging_time, _MOST_HALVINGS)
        factor = 0.5 ** (math.floor(halvings * _STEPS_FOR_EACH_HALVING) / _STEPS_FOR_EACH_HALVING)
        if factor != job.age_factor:
            job.age_factor, self._state.jobs.changed_jobs[job] = factor, None

    def _is_waiting(self, stage: StageState) -> bool:
        return bool(stage.waiting) and self._backlog.may_start(stage)

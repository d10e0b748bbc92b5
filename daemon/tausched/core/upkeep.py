"""What the mere passing of time changes: ages, estimates, headroom, and who is starving.

Only headroom needs a wake-up. While nothing happens nobody is overtaken, so the next round is soon enough.
"""

import math

from tausched.core.backlog import Backlog
from tausched.core.headroom import Headroom
from tausched.core.reservations import Reservations
from tausched.core.state import ClusterState
from tausched.core.timers import REVIEW_SECONDS

_REVISION_SECONDS = 120.0
_STEPS_FOR_EACH_HALVING = 4
_MOST_HALVINGS = 200


class Upkeep:
    def __init__(
        self, state: ClusterState, backlog: Backlog, reservations: Reservations, headroom: Headroom
    ) -> None:
        self._headroom = headroom
        self._state, self._backlog, self._reservations = state, backlog, reservations
        self._reviewed = self._revised = -math.inf
        self.urgent = False  # review now, and not only when the time has come

    def run(self) -> None:
        state, now = self._state, self._state.timers.now
        if now >= self._revised + _REVISION_SECONDS:
            self._revised = now
            for job in state.jobs.by_id.values():
                for stage in job.stages.values():
                    if (stage.ready_since is not None and not stage.idle) or (
                        stage.waiting and stage.belief.doubt
                    ):
                        state.runs.revise(stage)
        if now >= self._reviewed + REVIEW_SECONDS or self.urgent:
            self._review(now)

    def _review(self, now: float) -> None:
        jobs, aging_time = self._state.jobs, self._state.config.safeguards.aging_time
        waiting = []
        for job in jobs.by_id.values():
            stages = [
                stage for stage in job.stages.values() if stage.waiting and self._backlog.may_start(stage)
            ]
            if not stages:
                continue
            waiting += stages
            job.waited += now - max(self._reviewed, min(stage.ready_since or 0.0 for stage in stages))
            steps = math.floor(min(job.waited / aging_time, _MOST_HALVINGS) * _STEPS_FOR_EACH_HALVING)
            if (factor := 0.5 ** (steps / _STEPS_FOR_EACH_HALVING)) != job.age_factor:
                job.age_factor, jobs.changed_jobs[job] = factor, None
        for stage in waiting:
            self._headroom.review(stage)
        jobs.lowest_priority = min((job.priority for job in jobs.by_id.values()), default=0)
        self._reviewed, self.urgent = now, False
        if not self._state.saturated:
            self._reservations.review(waiting, REVIEW_SECONDS)

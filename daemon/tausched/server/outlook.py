"""How far the schedule that a plan leads to is expected to be from the plan's lower bound."""

import math

from tausched.core.core import Core
from tausched.core.forecast import forecast
from tausched.core.observer import Observer
from tausched.core.records import JobState
from tausched.model.plan import Plan
from tausched.model.problem import Problem
from tausched.model.schedule import Stretch, score


class Outlook(Observer):
    """Follows the jobs of the latest plan. The forecast is made when first asked for, once for each plan."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._pending: tuple[Plan, Problem, float] | None = None
        self._gap: float | None = None
        self._solving = False
        self._ended: dict[str, float] = {}  # since the snapshot of a plan whose gap is still unknown

    def begin_solve(self) -> None:
        """A gap that nobody has asked for by now is never worked out."""
        self._pending, self._solving, self._ended = None, True, {}

    def end_solve(self, plan: Plan | None, snapshot: Problem, time: float) -> None:
        self._pending, self._solving = (plan, snapshot, time) if plan else None, False

    def job_ended(self, job: JobState, succeeded: bool, now: float) -> None:
        if self._solving or self._pending:
            self._ended[job.spec.id] = now

    def gap(self) -> float | None:
        """As a fraction of the bound. None if the bound is 0, or no end can be foreseen."""
        if self._pending:
            self._gap = self._forecast_gap(*self._pending)
            self._pending, self._ended = None, {}
        return self._gap

    def _forecast_gap(self, plan: Plan, snapshot: Problem, time: float) -> float | None:
        planned = {piece.job for piece in plan.pieces}
        order = [job for job in self._core.jobs_by_rank() if job.spec.id in planned]
        # The planner has left out the jobs that fit no node, so the slow check for that is not needed.
        expected = forecast(self._core.state, order, lambda _: True)
        ends = self._ended | {job.spec.id: expected[job].finish for job in order}
        jobs = tuple(job for job in snapshot.jobs if job.id in planned and job.id in ends)
        if not jobs or plan.lower_bound <= 0:
            return None
        finishes = [Stretch(job.id, "", 0, "", 0.0, max(0.0, ends[job.id] - time)) for job in jobs]
        value = plan.objective.of(score(Problem((), jobs), finishes))
        return max(0.0, value / plan.lower_bound - 1) if math.isfinite(value) else None

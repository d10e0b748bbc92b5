"""Drive the core against the simulated cluster in virtual time."""

import math
from collections.abc import Callable
from functools import partial

from tausched.core.core import Core
from tausched.model.changes import Change
from tausched.model.errors import InputError
from tausched.model.plan import Plan
from tausched.model.problem import Problem
from tausched.offline.plan_timer import PlanTimer
from tausched.simulated.cluster import MockCluster

# From a snapshot to a plan, and the seconds after which that plan takes effect; infinity ends all planning.
Planner = Callable[[Problem], tuple[Plan | None, float]]
Progress = Callable[[int], None]  # told how many jobs have finished


def replay(cluster: MockCluster, core: Core, planner: Planner, progress: Progress | None = None) -> None:
    """Run until every job has finished. The schedule is then in the cluster."""
    now, last_decision, finished = 0.0, 0, 0
    changes: list[Change] = list(cluster.snapshot())
    timer = PlanTimer(core)
    while True:
        core.begin_batch(now, last_decision)
        for change in changes + cluster.advance(now):
            core.apply(change)
            timer.changed_at = now
        if progress and finished < len(cluster.finished):
            progress(finished := len(cluster.finished))
        if cluster.done:
            return
        if timer.is_due(now) and not core.keep_plan(now):
            plan, latency = planner(core.begin_plan(now))
            timer.hold(partial(core.adopt, plan), until=now + latency)
        timer.release(now)
        changes = []
        for decision in core.decide(now):
            changes += cluster.carry_out(decision)
            last_decision = decision.id
        now = max(now, min(cluster.next_event, timer.next_step(now, has_decided=bool(changes))))
        if now == math.inf:
            raise InputError(_stuck(core))


def _stuck(core: Core) -> str:
    job = min(core.jobs_by_rank(), key=lambda job: len(job.blockers))
    return f"job {job.spec.id!r} can never finish: {core.why_waiting(job)}"

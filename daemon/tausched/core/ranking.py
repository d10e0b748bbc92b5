"""The order in which jobs are served: the plan's where it has one, the policy's rule elsewhere."""

import math
from collections.abc import Mapping

from tausched.core.config import CoreConfig
from tausched.core.jobs import Jobs
from tausched.core.ledger import Ledger
from tausched.core.queues import QueueState
from tausched.core.records import Group, JobState
from tausched.model.plan import Order, Piece, Plan
from tausched.model.problem import Preemption

# Keeps the plan's order strict where two jobs have the same weighted volume.
_TIE_BREAK = 1e-12

Standing = tuple[int, int, tuple[float, ...]]


class Ranking:
    def __init__(self, config: CoreConfig, ledger: Ledger, jobs: Jobs) -> None:
        self._order, self._shares = config.rules.order, config.safeguards.shares
        # Work that has started is sunk, unless it can be stopped.
        self._counts_running = config.preemption is not Preemption.NONE
        self._ledger, self._jobs = ledger, jobs
        self._ranked_apart: dict[Group, None] = {}

    def rank(self, job: JobState) -> float:
        rank = self._by_rule(job) * job.tilt if job.planned_rank is None else job.planned_rank
        return rank * job.age_factor

    def standing(self, queue: QueueState, priority: int) -> Standing:
        """Comes before any rank: guarantees that are unmet, then priority, then fair shares."""
        if not self._shares:
            return 0, 0, ()
        owed = sum(each.is_owed for each in queue.path) if self._ledger.queues.terms else 0
        return -owed, -priority, self._ledger.queues.pressure(queue)

    def adopt(self, plan: Plan) -> list[tuple[Piece, float]]:
        """Deal the planned jobs' own ranks out again in the plan's order, and return each piece's.

        The plan then decides among the jobs that it saw, and a newcomer still finds its place
        between them by the rule.
        """
        for known in self._jobs.by_id.values():
            known.planned_rank, known.tilt = None, 1.0
            self._jobs.changed_jobs[known] = None
        for group in self._ranked_apart:
            group.ranks.clear()
        self._jobs.changed_groups.update(self._ranked_apart)
        self._ranked_apart.clear()
        planned = [(piece, job) for piece in plan.pieces if (job := self._jobs.by_id.get(piece.job))]
        by_rule = {job: self._by_rule(job) for job in dict.fromkeys(job for _, job in planned)}
        ranks = sorted(by_rule[job] for _, job in planned)
        ranked = []
        for position, ((piece, job), rank) in enumerate(zip(planned, ranks, strict=True)):
            if plan.firmness < 1 and not piece.stage:
                job.tilt = (rank / by_rule[job]) ** plan.firmness if rank > 0 < by_rule[job] else 1.0
                continue
            job.planned_rank = rank + position * _TIE_BREAK * max(rank, 1.0)
            ranked.append((piece, job.planned_rank))
            if piece.stage and not piece.node:
                self._rank_groups(piece, job.planned_rank)
        for group in self._ranked_apart:
            group.ranks.reverse()
        return ranked

    def _rank_groups(self, piece: Piece, rank: float) -> None:
        stage = self._jobs.stage(piece.job, piece.stage)
        if stage is None:
            return
        for group in [stage.groups.get(piece.task)] if piece.task else stage.groups.values():
            if group:
                group.ranks.append(rank)
                self._ranked_apart[group] = self._jobs.changed_groups[group] = None

    def _by_rule(self, job: JobState) -> float:
        if self._order is Order.ARRIVAL:
            return job.spec.arrival
        if self._order is Order.DOMINANT_SHARE:
            return self._ledger.dominant_share(job.held) / job.spec.weight
        if self._order is Order.LONGEST_CHAIN:
            return -max(
                (stage.tail + stage.length for stage in job.stages.values() if stage.waiting), default=0
            )
        if self._order is Order.DEADLINE:
            return math.inf if job.spec.deadline is None else job.spec.deadline
        volume: Mapping[str, float] = job.waiting_volume
        if self._counts_running:
            volume = {
                r: volume.get(r, 0) + job.running_volume.get(r, 0) for r in {*volume, *job.running_volume}
            }
        for stage in job.growing:
            extra = {r: volume.get(r, 0) + a * stage.upcoming_seconds for r, a in stage.shape.demand.items()}
            volume = {**volume, **extra}
        scale = job.queue.scale if self._shares and self._ledger.queues.terms else 1.0
        return self._ledger.dominant_share(volume) / (job.spec.weight * scale)

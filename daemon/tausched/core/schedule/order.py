"""The order of service: guarantee, priority, use above fair share, due time, rank, and arrival."""

import math

import numpy as np

from tausched.core.schedule.request_table import RequestTable
from tausched.core.schedule.requests import Request
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import JobState, StageState
from tausched.core.state.table import Flags, Floats, Ints
from tausched.model.plan import Order as Rule

_MOST_HALVINGS = 200  # keeps a rank above 0


class Order:
    def __init__(self, state: ClusterState, table: RequestTable) -> None:
        self._state, self._table, self._config, self._tuning = state, table, state.config, state.config.tuning
        self._safeguards = state.config.safeguards
        self.has_priorities = self._has_deadlines = False

    @property
    def has_rights(self) -> bool:
        """Whether some work may outrank other work."""
        return self._safeguards.shares and (self.has_priorities or bool(self._state.ledger.queues.terms))

    @property
    def is_shared(self) -> bool:
        """Whether there is more than one queue or user."""
        accounts = self._state.ledger.queues.accounts
        return self._safeguards.shares and len(accounts) > len(accounts[-1].path) + 1

    def rerank(self, job: JobState) -> None:
        self.has_priorities |= job.priorities != (0, 0)
        self._has_deadlines |= job.spec.deadline is not None and self._config.rules.meets_deadlines
        job.by_rule = self.by_rule(job)
        job.rank = job.by_rule * job.tilt if job.planned is None else job.planned
        if self._config.rules.explores and job.planned is None and job.doubt:
            # The less is known of run times, the nearer to fair sharing, which also gets them known sooner.
            # Jobs that came together share as if they were the tasks of one job.
            ahead = job.running_tasks + next(iter(job.stages.values())).elders
            job.rank *= math.pow(1 + ahead, job.doubt)

    def weight_of(self, job: JobState) -> float:
        shares = self._safeguards.shares and self._state.ledger.queues.terms
        return job.spec.weight * (job.account.scale if shares else 1.0)

    def outranks(self, one: JobState, other: JobState) -> bool:
        """By a guarantee or a priority."""
        if not self.has_rights:
            return False
        own, theirs = (
            (sum(queue.is_owed for queue in job.account.path), job.priorities[0]) for job in (one, other)
        )
        if own == theirs and one.account.scope is other.account.scope:
            return one.priorities > other.priorities
        return own > theirs

    def is_within_share(self, job: JobState) -> bool:
        return not self.is_shared or all(
            each[job.account.number] == 1 for each in self._state.shares.standings().pressures
        )

    def latest_start(self, stage: StageState) -> float:
        """That would meet its job's deadline; infinite if there is none, or if it is too late for that."""
        job, deadline = stage.job, stage.job.spec.deadline
        if deadline is None or not self._config.rules.meets_deadlines:
            return math.inf
        length = max(job.by_rule * self.weight_of(job), stage.length + stage.tail)
        start = max(deadline - length * math.exp(job.doubt), self._state.timers.now)
        return start if start + length <= deadline * (1 + 1e-12) else math.inf

    def note_backlog(self) -> None:
        """For the requests that are new."""
        backlog, work = self._table.columns.backlog, self._table.columns.work
        np.putmask(backlog, backlog < 0, work.sum() - work)

    def due_times(self) -> Floats:
        """By slot, when each request goes ahead of those with a better rank."""
        starves = self._starvation_times()
        return np.minimum(starves, self._deadlines()) if self._has_deadlines else starves

    def keys(self, due: Floats) -> list[Floats]:
        """By slot, the most important first. Those that are equal for all requests are left out."""
        columns, keys = self._table.columns, []
        some_are_due = np.count_nonzero(is_due := due <= self._state.timers.now)
        if (has_rights := self.has_rights) or self.is_shared:
            standings, accounts = self._state.shares.standings(), columns.account.astype(np.int64)
            yields = self._yields(accounts, standings.share) if some_are_due else True
            keys += [standings.owed[accounts], -columns.priority] if has_rights else []
            keys += [level[accounts] * yields for level in standings.pressures if np.count_nonzero(level > 1)]
            keys += [-columns.priority_within, standings.within[accounts] * yields] if has_rights else []
        keys += [np.where(is_due, due, math.inf)] if some_are_due else []
        rank = columns.rank * self._ageing(columns.ready_since, columns.ages_by)
        keys += [columns.fills_gaps, rank, columns.job]
        return [*keys, -columns.chain, -columns.size, columns.anywhere]  # these order one job's requests

    def ages(self, job: JobState) -> bool:
        """Whether its rank improves as it waits, even without an `aging_time`."""
        return self._config.rules.explores and job.planned is None and not job.running_tasks

    def aged_rank(self, stage: StageState) -> float:
        since = self._state.timers.now if stage.ready_since is None else stage.ready_since
        return stage.job.rank * float(self._ageing(since, stage.length if self.ages(stage.job) else math.inf))

    def _ageing(self, ready_since: Floats | float, ages_by: Floats | float) -> Floats:
        """The factor on the rank of work that has waited since then."""
        waited = np.maximum(self._state.timers.now - ready_since, 0)
        factor: Floats
        if halving_time := self._safeguards.aging_time:
            factor = 0.5 ** np.minimum(waited / halving_time, _MOST_HALVINGS)
        else:
            length = np.maximum(ages_by, self._tuning.ageing_floor * self._state.shares.usual_run)
            factor = (1 + waited / length) ** -self._tuning.ageing
        return factor

    def burst(self, request: Request, rival: Request, *, has_starved: bool) -> float:
        """How many of its tasks may start before the next in line might have the better place."""
        job, other, rules, size = request.stage.job, rival.stage.job, self._config.rules, request.shape.size
        least = max(1, int(self._tuning.least_burst / (size or math.inf)))
        if has_starved:  # it is due only until something of it starts
            return least
        if other is job:
            # Stages of one job take turns only at their own pace, by the length of their longest tasks.
            return math.inf if rules.order is not Rule.DOMINANT_SHARE and not self.is_shared else 1
        if self.is_shared:
            shares, account = self._state.shares, job.account
            # A burst stops at the account's share, since the order changes there.
            to_share = shares.standings().share.item(account.number) - shares.held.item(account.number)
            most = max(0.0, to_share / size) if size and to_share > -size else math.inf
            return 1 + int(min(max(self._tuning.burst * account.runs, least - 1), most))
        if rules.order is Rule.DOMINANT_SHARE:
            lead = (other.rank - job.rank) * job.spec.weight
            return 1 + max(0, lead // size) if size else math.inf
        if rules.explores and job.doubt and job.planned is None and job.rank > 0 < other.rank:
            growth = min(math.log(other.rank / job.rank) / job.doubt, 30.0)
            return int(max(least, (1 + job.running_tasks) * max(math.expm1(growth), self._tuning.burst)))
        return math.inf

    def by_rule(self, job: JobState) -> float:
        rule, stages = self._config.rules.order, job.stages.values()
        if rule is Rule.WEIGHTED_VOLUME:
            work = sum([each.shape.size * (each.waiting_seconds + each.upcoming_seconds) for each in stages])
            return max(work, 0.0) / self.weight_of(job)
        if rule is Rule.ARRIVAL:
            return job.spec.arrival
        if rule is Rule.DOMINANT_SHARE:
            held: dict[str, float] = {}
            for stage in (stage for stage in stages if stage.runs):
                for resource, amount in stage.shape.demand.items():
                    held[resource] = held.get(resource, 0) + amount * len(stage.runs)
            return self._state.ledger.dominant_share(held) / job.spec.weight
        if rule is Rule.LONGEST_CHAIN:
            return -max((stage.tail + stage.length for stage in stages if stage.waiting), default=0)
        return math.inf if job.spec.deadline is None else job.spec.deadline

    def _starvation_times(self) -> Floats:
        columns, bound, tuning = self._table.columns, self._safeguards.starvation_time, self._tuning
        since, work, usual = columns.stalled_since, columns.work, self._state.shares.usual_run
        if bound is not None:
            return since + bound if bound < math.inf else np.where(since > -math.inf, bound, since)
        # The backlog follows a rush for a while, or all would be due at once and the order would be lost.
        first = np.maximum(columns.backlog, 0)
        backlog = np.minimum(np.maximum(work.sum() - work, first), first + tuning.rush_runs * usual)
        waits: Floats = columns.due_factor * (tuning.due_backlogs * backlog + tuning.due_usual_runs * usual)
        return since + waits

    def _yields(self, accounts: Ints, shares: Floats) -> Flags:
        """Whether each still yields to other queues' shares. One that has waited far too long does not."""
        columns, now, tuning = self._table.columns, self._state.timers.now, self._tuning
        overdue, usual = self._starvation_times(), self._state.shares.usual_run
        if self._safeguards.starvation_time is None and self.is_shared:
            # No job counts as shorter than usual, or false limits would get a user past the shares.
            honest = columns.work * np.maximum(1, usual / np.maximum(columns.longest, 1e-9 * usual))
            wait = np.bincount(accounts, honest)[accounts] / shares[accounts] + tuning.due_usual_runs * usual
            wait *= tuning.overdue_waits * columns.due_factor
            overdue = np.maximum(overdue, columns.stalled_since + wait)
        return overdue > now

    def _deadlines(self) -> Floats:
        """A request is due while one more start of other work could still make it miss its deadline."""
        columns, now = self._table.columns, self._state.timers.now
        latest, work, weight = columns.latest_start, columns.work, columns.weight
        # Another tenant's deadline must not cost this one's jobs more than a little.
        length = np.maximum(work, columns.chain)
        is_cheap = (weight.sum() - weight) * work <= self._tuning.deadline_cost * weight * length
        can_meet = is_cheap & (now <= latest) & (latest < math.inf)
        lead = columns.longest.max(initial=0, where=~can_meet) + work.sum(where=can_meet) - work
        return np.where(can_meet, np.nextafter(latest - lead, math.inf), math.inf)

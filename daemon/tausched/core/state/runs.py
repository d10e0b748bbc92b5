"""The life of a run: reserved, confirmed, perhaps suspended, and ended."""

import copy
import math
from collections.abc import Sequence

from msgspec.structs import replace

from tausched.core.config import CoreConfig
from tausched.core.state.estimator import Estimates
from tausched.core.state.jobs import Jobs
from tausched.core.state.ledger import Ledger
from tausched.core.state.observer import Observer
from tausched.core.state.pacing import limit_for
from tausched.core.state.queues import Account
from tausched.core.state.records import (
    Allocation,
    Group,
    JobState,
    NodeState,
    Phase,
    Run,
    StageState,
    Suspension,
)
from tausched.core.state.shares import Shares
from tausched.core.state.timers import Timers
from tausched.model.changes import RunChanged, RunEnded
from tausched.model.constraints import UNCONSTRAINED
from tausched.model.errors import InputError
from tausched.model.problem import Preemption
from tausched.model.validation import MAX_AMOUNT


class Runs:
    def __init__(
        self,
        config: CoreConfig,
        timers: Timers,
        ledger: Ledger,
        jobs: Jobs,
        estimates: Estimates,
        shares: Shares,
    ) -> None:
        self.observers: list[Observer] = []
        self.by_id: dict[str, Run] = {}
        self.suspended: dict[str, Group] = {}
        self.slowed: dict[Run, None] = {}  # runs on less than their whole demand of an elastic pool
        self._config, self._timers, self._ledger, self._jobs = config, timers, ledger, jobs
        self._estimates, self._shares = estimates, shares

    def draft(self, group: Group, share: float) -> Allocation:
        """For tasks of the group. It is not on the books."""
        shape = group.shape
        held = self._ledger.held_at(shape.demand, share)
        return Allocation(
            group.origin, group.stage.job.account, shape.demand, held, shape.constraints, share, group
        )

    def allocate(self, group: Group, node: NodeState, share: float) -> Allocation:
        """For tasks of the group that are about to start on this node, or on others that are as fast."""
        allocation = self.draft(group, share)
        allocation.limit, allocation.first_estimate = limit_for(group), group.origin.estimate
        if paused := group.suspension:
            allocation.progress = allocation.reported = paused.progress
            allocation.worked, allocation.suspensions = paused.worked, paused.suspensions
        elif group.stage.job.kills:
            allocation.kills = _take_kills(group)
        self._estimate(allocation, node)
        return allocation

    def reserve(self, allocation: Allocation, node: NodeState, tasks: int) -> list[Run]:
        """Take so many waiting tasks, and hold room for them."""
        now, source = self._timers.now, allocation.source
        assert source is not None
        runs = [Run(allocation, node, now, now) for _ in range(tasks)]
        source.unconfirmed.update(dict.fromkeys(runs))
        self._add(runs)
        self._jobs.add_waiting(source, -tasks)
        source.stage.stalled_since, source.stage.headroom = now, source.stage.headroom_after_start
        return runs

    def cancel(self, run: Run, source: Group) -> None:
        """Undo a reservation: its task waits again."""
        del source.unconfirmed[run]
        self._jobs.add_waiting(source, 1)
        _leave_kills(source, run.allocation.kills)
        self._remove(run)

    def confirm(self, run: Run, source: Group, name: str) -> None:
        now, paused = self._timers.now, source.suspension
        if not paused and (other := self.by_id.get(name)):
            if other.node is not run.node or other.group not in (run.group, None):
                raise InputError(f"run id {name!r} is already in use on node {other.node.spec.id!r}")
        elif paused:
            self._forget_suspended(name)
        del source.unconfirmed[run]
        if name in self.by_id or name in self.suspended or (paused and paused.ended):
            self._remove(run)  # the adapter has reported on this run already, and its report stands
            return
        run.id, run.phase, run.lag, run.began, run.since = name, Phase.RUNNING, now - run.since, now, now
        if paused:
            run.since += run.allocation.resume_cost
        if run.since > run.began - run.lag:
            self._ledger.run_table.unlisted[run] = None
        self._estimates.note_lag(run.lag)
        self.by_id[name] = run
        for observer in self.observers:
            observer.task_started(run, source, now)

    def report(self, change: RunChanged) -> None:
        if change.suspended and change.id in self.suspended and self.suspended[change.id].unconfirmed:
            return  # the report is older than the decision to resume it
        self._check_countable(change)
        now = self._timers.now
        group = self._jobs.group(change.job, change.stage, change.task)
        run, paused = self.by_id.pop(change.id, None), self._forget_suspended(change.id)
        progress, worked, suspensions = change.progress, math.nan, 0
        if run:
            self._remove(run)
            progress = run.progress_at(now) if progress is None else progress
            worked = run.worked_at(now)
            suspensions = run.allocation.suspensions + (run.phase is Phase.STOPPING)
        elif paused:
            progress = paused.progress if progress is None else progress
            worked, suspensions = paused.worked, paused.suspensions
        if not change.suspended:
            self._add_reported(change, group, progress, worked, run)
        elif group:
            spec = group.stage.spec
            demand = change.demand or spec.demand
            shape = self._ledger.shape_of(change.job, demand, spec.cluster, spec.constraints)
            stays_on = None if self._config.preemption is Preemption.MIGRATE else change.node
            paused = Suspension(change.id, stays_on, group, shape, progress or 0.0, worked, suspensions)
            waiting = self.suspended[change.id] = self._jobs.add_suspended(paused)
            if run and run.route:
                waiting.add_route(run.route)

    def end(self, change: RunEnded) -> None:
        group, now = None, self._timers.now
        if run := self.by_id.pop(change.id, None):
            group = run.allocation.group
            self._remove(run)
        elif suspension := self._forget_suspended(change.id):
            group, suspension.ended = suspension.origin, True
        if group and change.succeeded:
            group.stage.finished += 1
            if run and not group.spec.endless:
                self._learn(run, group, now if change.ended is None else min(change.ended, now))
        elif group:
            self._jobs.add_waiting(group, 1)
            if run:
                _leave_kills(group, run.allocation.kills + (run.phase is Phase.STOPPING))
                for observer in self.observers:
                    observer.task_lost(run, now)

    def learn_from_batch(self) -> None:
        stages, self._estimates.has_news = self._estimates.has_news, {}
        for stage, is_news in stages.items():
            for each in self._estimates.take_in(stage, is_news):
                self.revise(each)

    def revise(self, stage: StageState) -> None:
        """Bring the stage's estimates up to date, for its waiting tasks and its runs."""
        stage.slowdowns = self._estimates.slowdowns(stage.program)
        if belief := self._estimates.revision(stage, self._timers.now):
            self._jobs.revise(stage, belief)
            self._ledger.run_table.unlisted.update(stage.runs)
            for allocation, node in {run.allocation: run.node for run in stage.runs}.items():
                before = allocation.seconds
                self._estimate(allocation, node)
                if allocation.seconds and not self._config.capabilities.report_progress:
                    allocation.progress *= before / allocation.seconds

    def follow(self, job: JobState, before: Account) -> None:
        """The job has been restated. Its runs go with it if it has moved to another account."""
        for run in [run for stage in job.stages.values() for run in stage.runs]:
            if job.account is before:
                self._ledger.run_table.unlisted[run] = None
            else:
                self.amend(run, account=job.account)

    def amend(self, run: Run, **fields: object) -> Allocation:
        """Give the run an allocation of its own, with these changes."""
        now, own = self._timers.now, copy.copy(run.allocation)
        self._remove(run)
        if run.phase is not Phase.STARTING and now > run.since:
            own.progress, own.worked, run.since = run.progress_at(now), run.worked_at(now), now
        for name, value in fields.items():
            setattr(own, name, value)
        own.held = self._ledger.held_at(own.demand, own.share)
        run.allocation, run.node = own, self._ledger.table.get(run.node.spec.id)
        self._add([run])
        return own

    def set_phase(self, run: Run, phase: Phase) -> None:
        run.phase, self._ledger.run_table.unlisted[run] = phase, None
        if not run.allocation.terminating:
            run.leaving_since = self._timers.now if phase is Phase.STOPPING else None

    def _learn(self, run: Run, group: Group, ended: float) -> None:
        own = run.allocation
        # If it ended in the batch that confirmed it, the time since the decision is all there is.
        seconds = own.worked + (ended - run.since) * own.share * own.pace or run.lag * own.pace
        if not seconds >= 0:
            return
        for observer in self.observers:
            observer.task_finished(run, group, seconds)
        self._shares.note_run(group.stage.shape.size, seconds / own.pace if own.pace else 0.0)
        self._estimates.observe(run, group, seconds, ended)

    def _check_countable(self, change: RunChanged) -> None:
        for resource, amount in change.demand.items():
            if self._ledger.used.get(resource, 0) + amount > MAX_AMOUNT and change.node in self._ledger.nodes:
                others = (run for run in self._ledger.nodes[change.node].runs if run.id != change.id)
                if sum(run.allocation.held.get(resource, 0) for run in others) + amount > MAX_AMOUNT:
                    raise InputError(
                        f"run {change.id!r}: its node's runs would hold too much {resource!r} to count"
                    )

    def _add_reported(
        self, change: RunChanged, group: Group | None, progress: float | None, worked: float, run: Run | None
    ) -> None:
        """A known run keeps its record, and with it what has been decided about it."""
        now, node = self._timers.now, self._ledger.table.get(change.node)
        started = now if change.started is None else min(change.started, now)
        own = copy.copy(run.allocation) if run else Allocation(None, None, {}, {})
        run = self.by_id[change.id] = run or Run(own, node, now, started, Phase.RUNNING, change.id)
        run.allocation, run.node, run.since = own, node, started if progress is None else now
        rules = group.stage.shape.constraints if group else UNCONSTRAINED
        own.constraints = (
            replace(change.constraints, topology=rules.topology) if change.constraints else rules
        )
        own.group, own.account, own.demand = group, group.stage.job.account if group else None, change.demand
        own.protected, own.terminating = change.protected, change.terminating
        if not change.terminating and run.phase is not Phase.STOPPING:
            run.leaving_since = None
        elif run.leaving_since is None:
            run.leaving_since = now
        own.progress, own.worked = progress or 0.0, worked
        own.reported = own.reported if change.progress is None else change.progress
        if own.share_before is None:
            own.share = change.share
        else:  # a raise is in flight, and stays reserved
            own.share_before, own.share = change.share, max(own.share, change.share)
        own.held = self._ledger.held_at(own.demand, own.share)
        if group:
            self._estimate(own, node)
            own.first_estimate = own.first_estimate or group.estimate
        if math.isnan(worked) and change.started is not None:
            own.worked = (run.since - started) * own.pace
        self._add([run])

    def _forget_suspended(self, name: str) -> Suspension | None:
        if (group := self.suspended.pop(name, None)) is None:
            return None
        self._jobs.withdraw(group)
        return group.suspension

    def _estimate(self, allocation: Allocation, node: NodeState) -> None:
        group = allocation.group
        assert group is not None
        stated = group.stage.job.spec.resume_cost
        allocation.resume_cost = self._config.resume_cost if stated is None else stated
        allocation.seconds = group.seconds_on(node, self._config.remote_penalty)
        allocation.pace = group.estimate / allocation.seconds if allocation.seconds else 1.0

    def _add(self, runs: Sequence[Run]) -> None:
        self._ledger.admit(runs)
        own = runs[0].allocation
        if own.group:
            stage = own.group.stage
            self._count(stage, len(runs))
            for run in runs:
                stage.runs[run] = stage.cohort.runs[run] = None
            if own.share < 1:
                self.slowed.update(dict.fromkeys(runs))

    def _remove(self, run: Run) -> None:
        self._ledger.release(run)
        own = run.allocation
        if own.group:
            stage = own.group.stage
            del stage.runs[run], stage.cohort.runs[run]
            self._count(stage, -1)
            if own.share < 1:
                del self.slowed[run]

    def _count(self, stage: StageState, tasks: int) -> None:
        job = stage.job
        if not (stage.runs or stage.waiting):  # it has just become idle, or is about to stop being so
            self._jobs.unsettle(job)
        job.running_tasks += tasks
        if (account := job.account if job.running_tasks else None) is not job.counted_in:
            for each in job.counted_in.path if job.counted_in else ():
                each.running_jobs -= 1
            for each in account.path if account else ():
                each.running_jobs += 1
            job.counted_in = account
        if job.waiting_tasks or stage.spec.trails:
            self._jobs.note(stage)


def _leave_kills(group: Group, kills: int) -> None:
    if kills:
        group.stage.job.kills.setdefault((group.stage.spec.id, group.spec.id), []).append(kills)


def _take_kills(group: Group) -> int:
    """How often the next task of the group has been killed. One may come back under a new id."""
    stage, kills = group.stage, group.stage.job.kills
    for key in kills if (stage.spec.id, group.spec.id) not in kills else [(stage.spec.id, group.spec.id)]:
        other = stage.groups.get(key[1])
        if key[0] == stage.spec.id and (other is group or other not in stage.waiting):
            count = kills[key].pop()
            if not kills[key]:
                del kills[key]
            return count
    return 0

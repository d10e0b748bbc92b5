"""Why each stage's next task has not started."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tausched.core.explain.outlook import standing_bookings
from tausched.core.schedule.backfill import WINDOW
from tausched.core.schedule.requests import Booking
from tausched.core.schedule.round import Rounds
from tausched.core.state.ledger import POOL, THROTTLE
from tausched.core.state.queues import Cap
from tausched.core.state.records import Group, JobState, Shape, StageState
from tausched.core.state.table import Flags
from tausched.model.amounts import Units, amount_text, amounts_text
from tausched.model.durations import duration_text
from tausched.model.hosts import objections
from tausched.model.problem import EVERY_NODE

_MOST_BEHIND = 5
_MOST_JOBS_SEARCHED = 200


class WaitKind(Enum):
    NOT_READY = auto()
    NO_NODE = auto()
    ROOM = auto()
    QUOTA = auto()
    POLICY = auto()
    WINDOW = auto()


class Wait(NamedTuple):
    kind: WaitKind
    reason: str
    queue: str = ""
    cap: str = ""
    stage: str = ""
    task: str = ""
    obstacles: Sequence[tuple[str, int]] = ()  # each with its number of nodes
    reserved_on: Sequence[str] = ()


class _Survey(NamedTuple):
    """How a shape stands with the nodes that it is allowed on."""

    nodes: int
    hosts: Flags  # would take it if they were empty
    fitting: Flags
    unsuitable: Counter[str]  # the other nodes, by cause
    busy: Counter[str]  # hosts that it does not fit now, by cause


class Explainer:
    def __init__(self, rounds: Rounds, units: Units) -> None:
        self._rounds, self._units = rounds, units
        self._state, self._ledger = rounds.state, rounds.state.ledger
        self._surveys: dict[object, _Survey] = {}

    @cached_property
    def bookings(self) -> dict[StageState, Booking]:
        return standing_bookings(self._rounds)

    def summary(self, job: JobState) -> str:
        """The reason of the job's first stage that is ready, or else of its first; empty if nothing waits."""
        stages = _waiting_stages(job)
        ready = (stage for stage in stages if stage.ready_since is not None)
        return self._wait(next(ready, stages[0])).reason if stages else ""

    def waits(self, job: JobState) -> list[Wait]:
        return [self._wait(stage) for stage in _waiting_stages(job)]

    def behind(self, job: JobState, ahead: Sequence[JobState]) -> list[JobState]:
        """The last few of the jobs ahead that wait for nodes which this one could use."""
        wanted = self._hosts(job)
        others = [other for other in ahead if other.waiting_tasks][-_MOST_JOBS_SEARCHED:]
        rivals = [other for other in others if any((a & b).any() for a in wanted for b in self._hosts(other))]
        return rivals[-_MOST_BEHIND:]

    def _hosts(self, job: JobState) -> list[Flags]:
        ready = (stage for stage in _waiting_stages(job) if stage.ready_since is not None)
        return [self._survey(next(iter(stage.waiting))).hosts for stage in ready]

    def _wait(self, stage: StageState) -> Wait:
        group, name = next(iter(stage.waiting)), stage.spec.id
        if stage.ready_since is None or stage.job.blockers:
            return Wait(WaitKind.NOT_READY, self._why_not_ready(stage), stage=name, task=group.spec.id)
        survey, nodes = self._survey(group), self._ledger.table.by_row
        booking = next(filter(None, map(self.bookings.get, stage.gang)), None)
        reserved_on = [nodes[row].spec.id for row in np.unique(booking.rows).tolist()] if booking else []
        wait = self._why_never(group, survey) or self._why_capped(group) or self._why_by_choice(group, survey)
        wait = wait or self._why_no_room(group, survey, booking, reserved_on)
        return wait._replace(
            reason=f"stage {name!r}, task {group.spec.id!r} {wait.reason}",
            stage=name,
            task=group.spec.id,
            obstacles=(survey.unsuitable + survey.busy).most_common(),
            reserved_on=reserved_on,
        )

    def _why_not_ready(self, stage: StageState) -> str:
        job, name = stage.job, stage.spec.id
        if job.blockers:
            return f"waits for job {next(iter(job.blockers))!r}"
        if (release := max(job.spec.arrival, stage.spec.release)) > self._state.timers.now:
            return f"stage {name!r} is released {self._when(release)}"
        if not (parents := stage.spec.after + stage.spec.trails):
            return f"stage {name!r} has just arrived"
        busy = [name for name in parents if not job.stages[name].idle]
        return f"stage {name!r} waits for stage {(busy or parents)[0]!r}"

    def _why_never(self, group: Group, survey: _Survey) -> Wait | None:
        stage = group.stage
        if cause := self._why_no_node(group.shape, survey):
            return Wait(WaitKind.NO_NODE, f"fits no node yet: {cause}")
        if stage.next_start > stage.waiting_tasks:
            present = f"{stage.waiting_tasks} of {stage.next_start} tasks are here"
            return Wait(WaitKind.NOT_READY, f"waits for its gang: {present}")
        return None

    def _why_no_node(self, shape: Shape, survey: _Survey) -> str:
        if not survey.nodes:
            return "none of the nodes that it may use is present"
        if not survey.hosts.any():
            needs = amounts_text(dict(shape.on_node), self._units) or "nothing"
            return f"it needs {needs}, and is ruled out by {_listed(survey.unsuitable, survey.nodes)}"
        for pool, amount in shape.on_pools:
            if amount > (capacity := self._ledger.capacities[pool]):
                return f"it needs {amount} of pool {pool!r}, which holds {capacity}"
        return ""

    def _why_capped(self, group: Group) -> Wait | None:
        job = group.stage.job
        most, cap = self._ledger.allowance(group.shape, job)
        if cap is None or cap.field == POOL or most >= group.stage.next_start:
            return None
        if cap.field == THROTTLE:
            reason = f"waits for its job, which may run {cap.most} tasks at once (max_running)"
            return Wait(WaitKind.QUOTA, reason, cap=cap.field)
        holder = f"user {job.spec.user!r} in " * cap.field.startswith("user") + f"queue {cap.queue!r}"
        return Wait(WaitKind.QUOTA, f"waits for {holder}, which {self._use_of(cap)}", cap.queue, cap.field)

    def _use_of(self, cap: Cap) -> str:
        if cap.resource is None:
            return f"runs {cap.used} jobs and has a {cap.field} of {cap.most}"
        used, most = (amount_text(cap.resource, amount, self._units) for amount in (cap.used, cap.most))
        return f"holds {used} of its {cap.field} of {most}"

    def _why_by_choice(self, group: Group, survey: _Survey) -> Wait | None:
        state, stage, fits = self._state, group.stage, bool(survey.fitting.any())
        reach = self._rounds.locality.reach(group)
        fits_near = survey.fitting[self._ledger.table.rows_of(reach.near)].any()
        is_near = reach.goes_far or stage.gang_shortfall or fits_near
        reasons = {
            "waits for the resource manager to start it": state.config.capabilities.advises,
            "has caught up with the stages that it trails": stage.held,
            "waits for its turn in a plan": state.config.rules.plan_only,
            "backs off after a refusal": group.backs_off(state.timers.now),
            "waits for the adapter to answer earlier decisions": fits and not state.may_send,
            "waits for a local node": fits and not is_near,
            "leaves headroom for the smaller jobs that keep arriving": fits
            and stage.headroom
            and not self._obstacle(stage),
            "waits for nodes that back off after a refusal": list(survey.busy) == ["backoff"],
        }
        return next((Wait(WaitKind.POLICY, reason) for reason, holds in reasons.items() if holds), None)

    def _why_no_room(
        self, group: Group, survey: _Survey, own: Booking | None, reserved_on: list[str]
    ) -> Wait:
        stage, obstacle = group.stage, self._obstacle(group.stage)
        where = f"node {reserved_on[0]!r}" if len(reserved_on) == 1 else f"{len(reserved_on)} nodes"
        if own and own.seats:
            return Wait(WaitKind.ROOM, f"waits for preempted runs to leave {where}")
        has_room = self._ledger.table.seats(group.shape)[survey.fitting].sum() >= stage.next_start
        if has_room and obstacle == WINDOW:
            return Wait(WaitKind.WINDOW, self._window_in_the_way(stage, survey))
        if has_room and isinstance(obstacle, Booking):
            return self._booking_in_the_way(stage, survey, obstacle)
        if stage.gang_shortfall:
            reason = f"waits for room for a gang of {sum(each.gang_shortfall for each in stage.gang)}"
            reason += "".join(
                f" in one {rule.label}" for rule in group.shape.constraints.topology if not rule.preferred
            )
        elif survey.busy:
            reason = f"waits for room: {_listed(survey.busy, _count(survey.hosts))}"
        else:
            reason = "waits for its turn"
        return Wait(WaitKind.ROOM, reason + f"; it has booked {where}" * bool(reserved_on))

    def _booking_in_the_way(self, stage: StageState, survey: _Survey, booking: Booking) -> Wait:
        rows = sorted(booking.rows.tolist(), key=lambda row: not survey.fitting[row])
        room = f"node {self._ledger.table.by_row[rows[0]].spec.id!r}" if len(rows) else "room under a limit"
        booked = f"has booked {room} {self._when(booking.start)}"
        if booking.stage is stage:
            return Wait(WaitKind.POLICY, f"fits now, but {booked}, which suits it better")
        return Wait(WaitKind.ROOM, f"would delay job {booking.stage.job.spec.id!r}, which {booked}")

    def _window_in_the_way(self, stage: StageState, survey: _Survey) -> str:
        for window in reversed(list(self._ledger.windows.binding(stage.job.account))):
            if EVERY_NODE in window.nodes or survey.fitting[self._ledger.table.rows_of(window.nodes)].any():
                if window.start > self._state.timers.now:
                    return f"would run into window {window.id!r}, which begins {self._when(window.start)}"
                end = "has no end" if window.end is None else f"ends {self._when(window.end)}"
                return f"waits for window {window.id!r}, which {end}"
        return "waits for its turn"

    def _obstacle(self, stage: StageState) -> Booking | str | None:
        requests = (request for member in stage.gang for request in self._rounds.ready.of(member))
        return next(filter(None, map(self._rounds.ready.obstacle_of, requests)), None)

    def _when(self, time: float) -> str:
        return f"in {duration_text(max(0.0, time - self._state.timers.now))}"

    def _survey(self, group: Group) -> _Survey:
        allowed, table = group.allowed_nodes, self._ledger.table
        if (key := (group.shape, allowed and tuple(allowed), table.version)) not in self._surveys:
            present = table.each("present", lambda node: node.present) > 0
            among = present if allowed is None else present & table.among(allowed)
            self._surveys[key] = self._look_at(group.shape, among)
        return self._surveys[key]

    def _look_at(self, shape: Shape, among: Flags) -> _Survey:
        ledger, table = self._ledger, self._ledger.table
        unsuitable, busy = Counter[str](), Counter[str]()
        hosts, fitting = among.copy(), among & table.passing(shape.filter)
        for row in (among & ~fitting).nonzero()[0].tolist():
            spec = table.by_row[row].spec
            is_elsewhere = shape.filter.cluster not in ("", spec.cluster)
            causes = (
                ["cordon"] * spec.cordoned
                + ["cluster"] * is_elsewhere
                + [*objections(shape.constraints, spec)]
            )
            unsuitable.update(causes)
            hosts[row] = not causes
        for resource, amount in shape.on_node:
            is_small = among & (table.column(resource).capacity < amount)
            unsuitable[resource] += _count(is_small)
            hosts &= ~is_small
        busy["backoff"] = _count(hosts & ~fitting)
        lacking = [(r, table.column(r).free < amount) for r, amount in shape.on_node]
        lacking += [(pool, hosts) for pool, amount in shape.on_pools if ledger.pool_free(pool) < amount]
        for resource, is_short in lacking:
            busy[resource] += _count(hosts & is_short)
            fitting = fitting & ~is_short
        for row in hosts.nonzero()[0].tolist() if ledger.neighbours.matter_to(shape) else ():
            if objection := ledger.neighbours.objection(shape, table.by_row[row]):
                busy[objection], fitting[row] = busy[objection] + 1, False
        return _Survey(_count(among), hosts, fitting & hosts, +unsuitable, +busy)


def _waiting_stages(job: JobState) -> list[StageState]:
    return [stage for stage in job.stages.values() if stage.waiting]


def _count(nodes: Flags) -> int:
    return int(nodes.sum())


def _listed(causes: Counter[str], nodes: int) -> str:
    return ", ".join(f"{cause} on {count} of {nodes} nodes" for cause, count in causes.most_common())

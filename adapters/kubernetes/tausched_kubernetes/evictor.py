"""Evicts the daemon's victims: all of those that make room for one task, or none of them."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable

import structlog

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.api.client import Api, ApiError
from tausched_kubernetes.api.writer import Writer, identity, pod_path
from tausched_kubernetes.events import Events
from tausched_kubernetes.link import Link
from tausched_kubernetes.metrics import EVICTIONS
from tausched_kubernetes.mirror.members import Member, Phase, Record
from tausched_kubernetes.mirror.pods import refusal
from tausched_kubernetes.translate.budgets import BudgetList, overspent

_log = structlog.get_logger()
_Plan = list[pb.Decision]


class _RefusedError(Exception):
    pass


class Evictor:
    def __init__(self, api: Api, writer: Writer, link: Link, events: Events) -> None:
        self._api, self._writer, self._link, self._events = api, writer, link, events
        self._plans: asyncio.Queue[_Plan] = asyncio.Queue()

    def take_up(self, preemptions: Iterable[pb.Decision]) -> None:
        plans: defaultdict[tuple[str, ...], _Plan] = defaultdict(list)
        for decision in preemptions:
            preempt, victim, record = decision.preempt, self._victim(decision), self._beneficiary(decision)
            whole_gang = record is not None and record.work.gang_size > 0
            place = "" if whole_gang or victim is None else victim.node
            plans[preempt.for_job, "" if whole_gang else preempt.for_task, place].append(decision)
        for plan in plans.values():
            self._plans.put_nowait(plan)

    async def run(self) -> None:
        """One plan at a time, so that two cannot count on the same budget."""
        while True:
            plan = await self._plans.get()
            try:
                await self._validate(plan)
                while plan:
                    await self._evict(plan[-1])
                    self._link.answer(plan.pop(), pb.Answer(outcome=pb.OUTCOME_APPLIED))
            except (ApiError, _RefusedError) as error:
                # Even if an eviction that timed out does land, its room is free only once the pod is gone.
                _log.info("eviction refused", job=plan[0].preempt.for_job, pods=len(plan), cause=str(error))
                EVICTIONS.labels("refused").inc(len(plan))
                for decision in plan:
                    self._link.answer(decision, refusal(pb.CAUSE_FORBIDDEN, str(error)))

    async def _validate(self, plan: _Plan) -> None:
        victims = {member: decision for decision in plan if (member := self._victim(decision))}
        if protected := next((member for member in victims if member.description.protected), None):
            raise _RefusedError(f"pod {protected.pod.metadata.path} may not be evicted")
        for member, decision in victims.items():
            await self._post(member, decision.preempt.grace, dryRun="All")
        # A dry run tries each pod alone, so a budget may allow each and still not allow them all.
        for namespace in {member.pod.metadata.namespace for member in victims} if len(victims) > 1 else ():
            budgets = await self._api.get(
                f"/apis/policy/v1/namespaces/{namespace}/poddisruptionbudgets", BudgetList
            )
            if budget := overspent(budgets, [member.pod for member in victims]):
                raise _RefusedError(f"disruption budget {budget} does not allow all these evictions")
        record = self._beneficiary(plan[0])
        if plan[0].preempt.for_job and not (record and record.count(Phase.WAITING)):
            raise _RefusedError("the pod that needed the room no longer waits")

    async def _evict(self, decision: pb.Decision) -> None:
        if (member := self._victim(decision)) is None:
            return
        node = member.node
        await self._post(member, decision.preempt.grace)
        EVICTIONS.labels("applied").inc()
        _log.info("evicted", pod=member.pod.metadata.path, node=node, reason=decision.reason)
        self._events.record(member.pod, "Preempted", f"Evicted from {node}: {decision.reason}")
        if record := self._beneficiary(decision):
            record.nominate(node)

    async def _post(self, member: Member, grace: float, **query: str) -> None:
        pod = member.pod
        options: dict[str, object] = {"preconditions": {"uid": member.uid}}
        if 0 < grace < pod.spec.termination_grace_period_seconds:
            options["gracePeriodSeconds"] = max(1, round(grace))  # with 0 it would vanish while it still runs
        eviction = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": identity(pod),
            "deleteOptions": options,
        }
        try:
            await self._writer.send("POST", pod_path(pod) + "/eviction", eviction, None, **query)
        except ApiError as error:
            if error.code != 404:
                raise

    def _victim(self, decision: pb.Decision) -> Member | None:
        """None if it is already leaving."""
        member = self._link.mirror.pods.by_uid.get(decision.preempt.run)
        return member if member and member.holds_room and not member.pod.terminating else None

    def _beneficiary(self, decision: pb.Decision) -> Record | None:
        group = self._link.mirror.jobs.groups.get(decision.preempt.for_job)
        return group.records.get(decision.preempt.for_task) if group else None

"""Binds placed pods. A pod keeps its room until it is known whether its binding took effect."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.api.client import Api, ApiError
from tausched_kubernetes.api.writer import Writer, identity, pod_path
from tausched_kubernetes.events import Events
from tausched_kubernetes.link import Link
from tausched_kubernetes.metrics import BINDINGS
from tausched_kubernetes.mirror.members import Member, Phase
from tausched_kubernetes.mirror.pods import refusal
from tausched_kubernetes.translate.holds import Hold, Reason
from tausched_kubernetes.translate.pod import Pod

_log = structlog.get_logger()
_MOST_AT_ONCE = 32
_FIRST_RETRY, _LONGEST_RETRY = 0.2, 10.0


class _StaleError(Exception):
    """The cluster changed between the decision and its turn to be sent."""

    def __init__(self, cause: pb.Cause.ValueType, detail: str) -> None:
        self.answer = refusal(cause, detail)


class Binder:
    def __init__(
        self,
        api: Api,
        writer: Writer,
        link: Link,
        events: Events,
        until_current: Callable[[], Awaitable[None]],
    ) -> None:
        self._api, self._writer, self._link, self._events = api, writer, link, events
        self._pods, self._nodes = link.mirror.pods, link.mirror.nodes
        self._until_current = until_current
        self._slots = asyncio.Semaphore(_MOST_AT_ONCE)
        self._stopping = False

    async def bind(self, member: Member) -> None:
        node, member.trouble = member.node, None
        try:
            await self._persist(member, node)
        except _StaleError as stale:
            self._refuse(member, stale.answer)
        if node and node in (member.node, member.pod.spec.node_name):
            BINDINGS.labels("applied").inc()
            self._events.record(
                member.pod, "Scheduled", f"Successfully assigned {member.pod.metadata.path} to {node}"
            )
        else:
            BINDINGS.labels("refused").inc()
        self._link.touch()

    async def drain(self) -> bool:
        """Start no more bindings, and wait for those under way. Returns whether all outcomes are known."""
        self._stopping = True
        for _ in range(_MOST_AT_ONCE):
            await self._slots.acquire()
        return not any(member.phase is Phase.PLACED and member.trouble for member in self._pods.pending)

    async def _persist(self, member: Member, node: str) -> None:
        """After a request with no clear outcome it is the same node or none: the first may yet land."""
        pause, in_doubt = _FIRST_RETRY, False
        while member.phase is Phase.PLACED:
            try:
                await self._post(member, node, None if in_doubt else lambda: self._recheck(member))
                return
            except ApiError as error:
                member.trouble = Hold(Reason.ERROR, f"binding to {node} failed: {error}")
                _log.warning("binding failed", pod=member.pod.metadata.path, node=node, cause=str(error))
                if await self._still_unbound(member) and error.is_final:
                    self._refuse(member, refusal(pb.CAUSE_FORBIDDEN, str(error)))
                    return
                if member.decision and not in_doubt:
                    BINDINGS.labels("unknown").inc()
                    self._link.answer(member.decision, pb.Answer(outcome=pb.OUTCOME_UNKNOWN))
                wait, pause, in_doubt = max(pause, error.retry_after), min(2 * pause, _LONGEST_RETRY), True
            if member.phase is Phase.PLACED:
                await asyncio.sleep(wait)

    async def _post(self, member: Member, node: str, check: Callable[[], None] | None) -> None:
        binding = {"metadata": identity(member.pod), "target": {"kind": "Node", "name": node}}
        async with self._slots:
            await self._until_current()
            if self._stopping:
                raise asyncio.CancelledError
            await self._writer.send("POST", pod_path(member.pod) + "/binding", binding, check)
        if member.phase is Phase.PLACED:
            self._pods.bind(member, node)

    def _recheck(self, member: Member) -> None:
        """The API server checks none of this, and the kubelet would fail the pod for good."""
        if member.phase is not Phase.PLACED or member.has_drifted or member.description.hold:
            raise _StaleError(pb.CAUSE_GONE, "the pod has changed")
        if objection := self._nodes.objection(member):
            raise _StaleError(pb.CAUSE_NODE, objection)

    async def _still_unbound(self, member: Member) -> bool:
        """Read the pod, and settle its placement if that shows the outcome."""
        try:
            pod: Pod | None = await self._api.get(pod_path(member.pod), Pod, seconds=10)
        except ApiError as error:
            if error.code != 404:
                return False
            pod = None
        if member.phase is not Phase.PLACED:
            return False
        if pod and pod.metadata.uid == member.uid and pod.spec.node_name:
            self._pods.bind(member, pod.spec.node_name)
        elif not pod or pod.metadata.uid != member.uid or pod.terminating:
            self._pods.lose(member)
        return member.phase is Phase.PLACED

    def _refuse(self, member: Member, answer: pb.Answer) -> None:
        if member.phase is Phase.PLACED:
            self._pods.release(member, answer)

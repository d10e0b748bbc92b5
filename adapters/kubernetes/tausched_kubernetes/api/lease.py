"""Leader election on a Lease. Nothing fences a deposed leader, so it must stop writing by its own clock."""

import asyncio
import contextlib
import math
import socket
import time
import uuid
from datetime import UTC, datetime
from typing import Any

import structlog

from tausched_kubernetes.api.client import Api, ApiError

_log = structlog.get_logger()
_LONGEST_RETRY, _RELEASE_TIMEOUT = 2.0, 5.0
_Document = dict[str, Any]


class DeposedError(Exception):
    """This replica does not lead, and must not write."""


class Lease:
    def __init__(self, api: Api, namespace: str, name: str, duration: int) -> None:
        self.reachable = False
        self._api, self._name, self._duration = api, name, duration
        self._collection = f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases"
        self._identity = f"{socket.gethostname()}_{uuid.uuid4()}"
        self._retry, self._renew_deadline = min(_LONGEST_RETRY, duration * 2 / 15), duration * 2 / 3
        self._renewed = -math.inf  # when the last renewal that succeeded was begun
        self._seen: object = None
        self._seen_at = 0.0
        self._complaint = ""

    @property
    def held(self) -> bool:
        return time.monotonic() < self._renewed + self._renew_deadline

    def permit(self) -> float:
        """For how many seconds a write that starts now is sure to be the leader's."""
        if not self.held:
            raise DeposedError
        return self._renewed + self._duration - time.monotonic()

    async def acquire(self) -> None:
        self._renewed = -math.inf
        while not await self._claim(self._renew_deadline):  # noqa: ASYNC110 (only the server knows)
            await asyncio.sleep(self._retry)

    async def keep(self) -> None:
        """Renew it until that fails, and then raise DeposedError."""
        while True:
            await asyncio.sleep(min(self._retry, self._time_left))
            if not self.held:
                raise DeposedError
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._time_left):
                    await self._claim(self._renew_deadline / 2)

    async def release(self) -> None:
        """Let a standby take over at once. No write may be under way."""
        self._renewed = -math.inf
        with contextlib.suppress(ApiError):
            lease = await self._read(_RELEASE_TIMEOUT)
            if lease["spec"].get("holderIdentity") == self._identity:
                lease["spec"]["holderIdentity"] = ""
                await self._write(lease, _RELEASE_TIMEOUT)

    @property
    def _time_left(self) -> float:
        return self._renewed + self._renew_deadline - time.monotonic()

    async def _claim(self, seconds: float) -> bool:
        began, won = time.monotonic(), False
        try:
            lease = await self._read(seconds)
            if self._is_ours_to_take(lease["spec"]):
                await self._write(lease | {"spec": self._claimed(lease["spec"])}, seconds)
                self._renewed, won = began, True
            else:
                self._renewed = -math.inf
            self.reachable, self._complaint = True, ""
        except ApiError as error:
            self.reachable = error.code == 409  # another replica was quicker
            if not self.reachable and str(error) != self._complaint:
                self._complaint = str(error)
                _log.warning("cannot reach the lease; retrying", cause=self._complaint)
        return won

    def _is_ours_to_take(self, spec: _Document) -> bool:
        """Clocks differ, so it expires by how long we have seen it unchanged."""
        if spec != self._seen:
            self._seen, self._seen_at = spec, time.monotonic()
        expired = time.monotonic() - self._seen_at > spec.get("leaseDurationSeconds", self._duration)
        return expired or spec.get("holderIdentity", "") in ("", self._identity)

    def _claimed(self, spec: _Document) -> _Document:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if spec.get("holderIdentity") != self._identity:
            spec = {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        return spec | {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": self._duration,
            "renewTime": now,
        }

    async def _read(self, seconds: float) -> _Document:
        try:
            return {"spec": {}} | await self._api.get(
                f"{self._collection}/{self._name}", _Document, seconds=seconds
            )
        except ApiError as error:
            if error.code != 404:
                raise
        return {"metadata": {"name": self._name}, "spec": {}}

    async def _write(self, lease: _Document, seconds: float) -> None:
        """The resourceVersion that was read makes it conditional."""
        exists = "resourceVersion" in lease["metadata"]
        method, path = ("PUT", f"{self._collection}/{self._name}") if exists else ("POST", self._collection)
        await self._api.send(method, path, lease, seconds, {})

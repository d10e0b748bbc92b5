"""A fake kubelet for many nodes. It shares no code with the adapter, and rejects overcommit for itself.

A pod runs for the seconds in its annotation `test/seconds`, or until `finish`. When deleted it stops at
once, unless it has the annotation `test/linger`: then it stays terminating until `finish`.
"""

import asyncio
import contextlib
import json
import re
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

import aiohttp

from tests.integration.kubernetes.bed.api import ApiError, in_background, path_of

_UNITS = {
    "": 1,
    "m": Decimal("0.001"),
    "k": 1000,
    "M": 10**6,
    "Ki": 2**10,
    "Mi": 2**20,
    "Gi": 2**30,
    "Ti": 2**40,
}
_FAULTS = (ApiError, aiohttp.ClientError, OSError)


def amounts(quantities):
    parts = {name: re.fullmatch(r"([\d.]+)(\w*)", str(text)) for name, text in quantities.items()}
    return Counter({name: Decimal(part[1]) * _UNITS[part[2]] for name, part in parts.items()})


def request_of(spec):
    running, peak = Counter(), Counter()
    for container in spec.get("initContainers", []):
        own = amounts(container.get("resources", {}).get("requests", {}))
        peak |= running + own
        if container.get("restartPolicy") == "Always":
            running += own
    for container in spec["containers"]:
        running += amounts(container.get("resources", {}).get("requests", {}))
    return (running | peak) + amounts(spec.get("overhead", {})) + Counter(pods=1)


@dataclass
class Stay:
    """A pod's time on a node."""

    pod: dict
    request: Counter
    began: float = field(default_factory=time.monotonic)
    ended: float | None = None
    stop: asyncio.Event = field(default_factory=asyncio.Event)


class Kubelet:
    def __init__(self, api):
        self.allocatable = {}  # by node; pods on other nodes are left alone
        self.stays = {}  # by UID
        self.rejected = []
        self._api, self._used, self._tasks = api, defaultdict(Counter), set()
        self._running = in_background(self._run())

    def finish(self, pod):
        async def stop():
            self.stays[pod["metadata"]["uid"]].stop.set()

        in_background(stop()).result()

    def close(self):
        assert self._running.cancel(), self._running.exception()

    async def _run(self):
        while True:
            with contextlib.suppress(*_FAULTS):
                await self._list_and_watch()
            await asyncio.sleep(0.3)

    async def _list_and_watch(self):
        listed = await self._api.request("GET", "/api/v1/pods")
        for uid in self.stays.keys() - {pod["metadata"]["uid"] for pod in listed["items"]}:
            self._vacate(self.stays[uid])
        for pod in listed["items"]:
            self._see(pod)
        path = f"/api/v1/pods?watch=true&resourceVersion={listed['metadata']['resourceVersion']}"
        async with self._api.open("GET", path) as response:
            async for line in response.content:
                event = json.loads(line)
                if event.get("type") in ("ADDED", "MODIFIED"):
                    self._see(event["object"])
                elif event.get("type") != "DELETED":
                    return
                elif stay := self.stays.get(event["object"]["metadata"]["uid"]):
                    self._vacate(stay)

    def _see(self, pod):
        metadata, node = pod["metadata"], pod["spec"].get("nodeName")
        if node not in self.allocatable:
            return
        if (stay := self.stays.get(metadata["uid"])) is None:
            stay = self.stays[metadata["uid"]] = Stay(pod, request_of(pod["spec"]))
            self._used[node] += stay.request
            excess = (self._used[node] - self.allocatable[node]).keys() & stay.request.keys()
            if excess:
                self.rejected.append(f"{metadata['name']} on {node}: out of {', '.join(excess)}")
                self._vacate(stay)
            task = asyncio.create_task(self._report(pod, "Failed") if excess else self._live(stay))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        stay.pod = pod
        if "deletionTimestamp" in metadata and "test/linger" not in metadata.get("annotations", {}):
            stay.stop.set()

    async def _live(self, stay):
        await self._report(stay.pod, "Running")
        seconds = stay.pod["metadata"].get("annotations", {}).get("test/seconds")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds and stay.began + float(seconds) - time.monotonic()):
                await stay.stop.wait()
        if stay.ended is None:
            self._vacate(stay)
            deleted = "deletionTimestamp" in stay.pod["metadata"]
            await self._report(stay.pod, "Failed" if deleted else "Succeeded")
            if deleted:
                options = {"gracePeriodSeconds": 0, "preconditions": {"uid": stay.pod["metadata"]["uid"]}}
                await self._insist("DELETE", path_of(stay.pod), options)

    def _vacate(self, stay):
        if stay.ended is None:
            stay.ended = time.monotonic()
            self._used[stay.pod["spec"]["nodeName"]] -= stay.request
            stay.stop.set()

    async def _report(self, pod, phase):
        others = [each for each in pod["status"].get("conditions", []) if each["type"] != "Ready"]
        ready = {"type": "Ready", "status": str(phase == "Running")}
        patch = {
            "metadata": {"uid": pod["metadata"]["uid"]},
            "status": {"phase": phase, "conditions": [*others, ready]},
        }
        await self._insist("PATCH", path_of(pod) + "/status", patch)

    async def _insist(self, method, path, body):
        while True:
            try:
                return await self._api.request(method, path, body)
            except _FAULTS as error:
                if getattr(error, "code", None) in (404, 409, 422):  # the pod has gone
                    return None
            await asyncio.sleep(0.3)

"""Everything that the adapter watches."""

import asyncio

from tausched_kubernetes.api.client import Api
from tausched_kubernetes.api.watch import Sink, Watch
from tausched_kubernetes.translate.catalog import Namespace
from tausched_kubernetes.translate.controllers import Job, PluginsPodGroup, UpstreamPodGroup, VolcanoPodGroup
from tausched_kubernetes.translate.meta import Object
from tausched_kubernetes.translate.nodes import Node
from tausched_kubernetes.translate.pod import Pod
from tausched_kubernetes.translate.storage import Claim, CsiNode, PersistentVolume

_BUILT_IN: dict[type[Object], str] = {
    Node: "/api/v1/nodes",
    Namespace: "/api/v1/namespaces",
    Claim: "/api/v1/persistentvolumeclaims",
    PersistentVolume: "/api/v1/persistentvolumes",
    CsiNode: "/apis/storage.k8s.io/v1/csinodes",
    Job: "/apis/batch/v1/jobs",
}
_POD_GROUPS: dict[type[Object], list[str]] = {
    UpstreamPodGroup: [
        f"scheduling.k8s.io/{version}" for version in ("v1", "v1beta1", "v1alpha3", "v1alpha2")
    ],
    PluginsPodGroup: ["scheduling.x-k8s.io/v1alpha1"],
    VolcanoPodGroup: ["scheduling.volcano.sh/v1beta1"],
}


class Watches:
    def __init__(self, api: Api, sink: Sink) -> None:
        self._pods = Watch(api, sink, Pod, ["/api/v1/pods"], optional=False)
        self._built_in = [Watch(api, sink, kind, [path], optional=False) for kind, path in _BUILT_IN.items()]
        self._pod_groups = [
            Watch(api, sink, kind, [f"/apis/{version}/podgroups" for version in versions], optional=True)
            for kind, versions in _POD_GROUPS.items()
        ]

    @property
    def current(self) -> bool:
        """Whether changes in the cluster are reaching us."""
        return all(watch.current.is_set() for watch in (self._pods, *self._built_in))

    async def until_current(self) -> None:
        while not self.current:
            for watch in (self._pods, *self._built_in):
                await watch.current.wait()

    async def start(self, tasks: asyncio.TaskGroup) -> None:
        """Returns once everything is listed. Pods come last, so that each is translated only once."""
        for watches in (self._built_in + self._pod_groups, [self._pods]):
            for watch in watches:
                tasks.create_task(watch.run())
            for watch in watches:
                await watch.listed.wait()

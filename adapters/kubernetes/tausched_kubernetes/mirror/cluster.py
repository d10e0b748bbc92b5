"""Takes in the API's objects, and gives out the changes that bring the daemon up to date."""

from msgspec.structs import replace

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.mirror.jobs import Jobs
from tausched_kubernetes.mirror.nodes import Nodes
from tausched_kubernetes.mirror.pods import Pods
from tausched_kubernetes.translate.catalog import Catalog
from tausched_kubernetes.translate.controllers import Job, JobStatus
from tausched_kubernetes.translate.meta import Metadata, Object
from tausched_kubernetes.translate.nodes import Node
from tausched_kubernetes.translate.pod import Pod
from tausched_kubernetes.translate.storage import CsiNode


class Mirror:
    """Objects may come in any order, and more than once."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.nodes, self.jobs = Nodes(catalog), Jobs(catalog)
        self.pods = Pods(catalog, self.nodes, self.jobs)

    def update(self, item: Object) -> None:
        # Often the largest part of an object, and of no use here.
        item.metadata.annotations.pop("kubectl.kubernetes.io/last-applied-configuration", None)
        if isinstance(item, Pod):
            self.pods.update(item)
            return
        before = self.catalog.get(type(item), item.metadata.path)
        self.catalog.add(item)
        if isinstance(item, CsiNode) and not item.limits.keys() <= self.catalog.limited_drivers:
            self.catalog.limited_drivers.update(item.limits)
            self.nodes.changed.update(self.catalog.objects[Node])
            self.pods.review_all(lambda pod: bool(pod.spec.volumes))
        self._follow(
            type(item), item.metadata.path, before is None or _as_pods_see(before) != _as_pods_see(item)
        )

    def delete(self, kind: type[Object], metadata: Metadata) -> None:
        if kind is Pod:
            self.pods.delete(metadata.uid)
        elif (known := self.catalog.get(kind, metadata.path)) and known.metadata.uid == metadata.uid:
            del self.catalog.objects[kind][metadata.path]
            self._follow(kind, metadata.path, True)

    def take_changes(self) -> list[pb.Change]:
        """To be sent in one batch, after the answers in `pods.answers`."""
        ended, runs = self.pods.take_changes()
        return [*self.nodes.take_changes(), *ended, *self.jobs.take_changes(), *runs]

    def snapshot(self) -> list[pb.Change]:
        """The whole state, with placements that are under way as runs."""
        self.take_changes()
        self.pods.forget_what_was_stated()
        self.jobs.forget_what_was_stated()
        pools = (pb.Change(pool=pb.Pool(id=name, capacity=size)) for name, size in self.catalog.pools.items())
        return [*pools, *(pb.Change(node=node) for node in self.nodes.stated.values()), *self.take_changes()]

    def _follow(self, kind: type[Object], path: str, matters_to_pods: bool) -> None:
        if kind in (Node, CsiNode):
            self.nodes.changed.add(path)
        elif kind is Job:
            self.jobs.job_changed(path)
        if matters_to_pods:
            self.pods.review_readers((kind, path))


def _as_pods_see(item: Object) -> Object:
    item = replace(item, metadata=replace(item.metadata, resource_version=""))
    return replace(item, status=JobStatus()) if isinstance(item, Job) else item

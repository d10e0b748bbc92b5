"""The nodes, and the pods that hold room on each, whether or not the Node exists."""

from collections import defaultdict
from collections.abc import Iterator

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.mirror.members import Member
from tausched_kubernetes.translate.catalog import Catalog
from tausched_kubernetes.translate.nodes import Node, describe_node


class Nodes:
    def __init__(self, catalog: Catalog) -> None:
        self.stated: dict[str, pb.Node] = {}
        self.changed: set[str] = set()
        self._tenants: defaultdict[str, set[Member]] = defaultdict(set)
        self._catalog = catalog

    def settle(self, member: Member, node: str) -> None:
        """Move a pod to a node, or with an empty name off its node."""
        if member.node == node:
            return
        if member.node:
            self._tenants[member.node].remove(member)
            if not self._tenants[member.node]:
                del self._tenants[member.node]
        if node:
            self._tenants[node].add(member)
        member.node = node

    def objection(self, member: Member) -> str | None:
        """Anything that has happened to a placed pod's node and that may make the placement wrong."""
        node, then = self.stated.get(member.node), member.node_as_decided
        if node is None or then is None:
            return "the node is gone"
        if node is not then and (
            node.labels != then.labels or any(t not in then.taints for t in node.taints)
        ):
            return "the node has changed"
        tenants = self._tenants[member.node]
        for name in member.description.demand.keys() - self._catalog.pools.keys():
            if sum(tenant.description.demand.get(name, 0) for tenant in tenants) > node.capacity.get(name, 0):
                return f"too little {name} is left"
        return None

    def take_changes(self) -> Iterator[pb.Change]:
        changed, self.changed = self.changed, set()
        for name in sorted(changed):
            if (node := self._catalog.get(Node, name)) is None:
                if self.stated.pop(name, None) is not None:
                    yield pb.Change(node_removed=pb.NodeRemoved(id=name))
            elif (described := describe_node(node, self._catalog)) != self.stated.get(name):
                self.stated[name] = described
                yield pb.Change(node=described)

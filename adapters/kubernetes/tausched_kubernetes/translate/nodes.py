"""A Node as the daemon sees it."""

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.translate.catalog import Catalog
from tausched_kubernetes.translate.meta import Fields, Object, Quantities
from tausched_kubernetes.translate.quantities import exact_amounts, rounded_up
from tausched_kubernetes.translate.selectors import FEATURE
from tausched_kubernetes.translate.storage import CsiNode
from tausched_kubernetes.translate.volumes import ATTACHMENTS

_NO_ATTACH_LIMIT = 1_000_000


class Taint(Fields):
    key: str = ""
    value: str = ""
    effect: str = ""


class NodeSpec(Fields):
    unschedulable: bool = False
    taints: tuple[Taint, ...] = ()


class NodeStatus(Fields):
    allocatable: Quantities = {}
    declared_features: tuple[str, ...] = ()


class Node(Object):
    spec: NodeSpec = NodeSpec()
    status: NodeStatus = NodeStatus()


# A cordon becomes this taint, and not `cordoned`, because a pod may tolerate it.
_CORDON = Taint("node.kubernetes.io/unschedulable", "", "NoSchedule")


def describe_node(node: Node, catalog: Catalog) -> pb.Node:
    limits = (catalog.get(CsiNode, node.metadata.name) or CsiNode()).limits
    attachments = {ATTACHMENTS + name: limits.get(name, _NO_ATTACH_LIMIT) for name in catalog.limited_drivers}
    taints = [taint for taint in node.spec.taints if taint.effect in ("NoSchedule", "NoExecute")]
    if node.spec.unschedulable and _CORDON not in taints:
        taints.append(_CORDON)
    return pb.Node(
        id=node.metadata.name,
        capacity=rounded_up(exact_amounts(node.status.allocatable)) | attachments,
        labels=node.metadata.labels | {FEATURE + name: "" for name in node.status.declared_features},
        taints=[pb.Taint(key=taint.key, value=taint.value, effect=taint.effect) for taint in taints],
    )

"""Which of the nodes that fit a task it should take."""

import heapq
import math
from collections.abc import Collection, Iterable

from tausched.core.headroom import leaves
from tausched.core.ledger import Ledger
from tausched.core.locality import Locality
from tausched.core.node_table import FEW_NODES
from tausched.core.records import Group, Margin, NodeState, Shape


def room(shape: Shape, node: NodeState) -> float:
    """How many more tasks of this shape the node would take."""
    least = math.inf
    for resource, amount in shape.on_node:
        if (tasks := node.free.get(resource, 0) / amount) < least:
            least = tasks
    return least


def best_node(
    group: Group, nodes: Iterable[NodeState], ledger: Ledger, locality: Locality, margin: Margin = ()
) -> NodeState | None:
    """The fastest node that fits and has not refused the task; among equals, one on a local rack,
    then the one with most room.
    """
    shape, racks = group.stage.shape, group.spec.local_racks
    fitting = [node for node in nodes if ledger.fits(shape, node) and leaves(margin, shape, node)]
    if len(fitting) < 2:
        return fitting[0] if fitting else None
    return min(
        fitting,
        key=lambda node: (
            node.spec.id in group.refused_by,
            locality.seconds(group, node),
            node.spec.rack not in racks,
            -room(shape, node),
        ),
    )


def likeliest(shape: Shape, nodes: Collection[NodeState], ledger: Ledger) -> Iterable[NodeState]:
    """The nodes in an order that lets a search through very many of them stop early."""
    if len(nodes) <= FEW_NODES:
        return nodes
    ordered = ledger.table.nearest_to_fitting(shape)
    return ordered if len(nodes) == len(ledger.nodes) else filter(set(nodes).__contains__, ordered)


class OpenNodes:
    """For one round and one shape: the fastest, roomiest node, without a scan for each task."""

    def __init__(self, shape: Shape, margin: Margin, nodes: Collection[NodeState], ledger: Ledger) -> None:
        self._shape, self._margin, self._ledger = shape, margin, ledger
        # A long list is fed to the heap from the best down, each time that its best so far gets worse.
        many = len(nodes) > FEW_NODES
        self._rest = filter(self._is_open, ledger.table.fastest_with_room(shape) if many else ())
        self._heap = [] if many else [self._entry(node) for node in nodes if self._is_open(node)]
        heapq.heapify(self._heap)
        self._feed()

    def best(self) -> NodeState | None:
        # Room only shrinks within a round, so an entry that is still true is the best one.
        while self._heap:
            node = self._heap[0][-1]
            if not self._is_open(node):
                heapq.heappop(self._heap)
            elif (entry := self._entry(node)) == self._heap[0]:
                return node
            else:
                heapq.heapreplace(self._heap, entry)
            self._feed()
        return None

    def _feed(self) -> None:
        if node := next(self._rest, None):
            heapq.heappush(self._heap, self._entry(node))

    def _is_open(self, node: NodeState) -> bool:
        return self._ledger.fits(self._shape, node) and leaves(self._margin, self._shape, node)

    def _entry(self, node: NodeState) -> tuple[float, float, str, NodeState]:
        return -node.spec.speed, -room(self._shape, node), node.spec.id, node

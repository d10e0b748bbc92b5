"""Which of the nodes that fit a task it should take."""

import heapq
from collections.abc import Iterable

from tausched.core.headroom import leaves
from tausched.core.ledger import Ledger
from tausched.core.locality import Locality
from tausched.core.records import Group, Margin, NodeState, Shape


def room(shape: Shape, node: NodeState) -> float:
    """How many more tasks of this shape the node would take."""
    least = float("inf")
    for resource, amount in shape.on_node:
        least = min(least, node.free.get(resource, 0) / amount)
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


class OpenNodes:
    """For one round and one shape: the fastest, roomiest node, without a scan for each task."""

    def __init__(self, shape: Shape, margin: Margin, nodes: Iterable[NodeState], ledger: Ledger) -> None:
        self._shape, self._margin, self._ledger = shape, margin, ledger
        self._heap = [self._entry(node) for node in nodes if self._is_open(node)]
        heapq.heapify(self._heap)

    def best(self) -> NodeState | None:
        # Room only shrinks within a round, so an entry that is still true is the best one.
        while self._heap:
            node = self._heap[0][-1]
            if not self._is_open(node):
                heapq.heappop(self._heap)
            elif len(self._heap) == 1 or (entry := self._entry(node)) == self._heap[0]:
                return node
            else:
                heapq.heapreplace(self._heap, entry)
        return None

    def _is_open(self, node: NodeState) -> bool:
        return self._ledger.fits(self._shape, node) and leaves(self._margin, self._shape, node)

    def _entry(self, node: NodeState) -> tuple[float, float, str, NodeState]:
        return -node.spec.speed, -room(self._shape, node), node.spec.id, node

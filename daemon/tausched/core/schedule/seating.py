"""Choose the nodes for tasks of one shape that start now."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from tausched.core.schedule.backfill import Backfill
from tausched.core.schedule.costs import Costs
from tausched.core.schedule.ready import Ready
from tausched.core.schedule.requests import Part, Request, Seat, longest_first
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, NodeState
from tausched.core.state.table import Flags, Floats, Ints, in_order, leading
from tausched.model.seating import seat

CAP, NEIGHBOURS = "cap", "neighbours"
_QUICKER_TO_SORT = 128  # sorting this many nodes is quicker than picking the best few out of them


class Seating:
    def __init__(self, state: ClusterState, ready: Ready, costs: Costs) -> None:
        self._state, self._config = state, state.config
        self._ledger, self._nodes = state.ledger, state.ledger.table
        self._ready, self._costs = ready, costs

    def of_request(
        self, request: Request, most: float, backfill: Backfill, freed: Collection[NodeState] | None = None
    ) -> list[Seat]:
        """For up to so many of its tasks. `freed` are the only nodes that can have room for it, if known."""
        stage, shape = request.stage, request.shape
        groups: Collection[Group] = request.groups
        if request.by_node is not None and freed is not None:
            near = {group: None for node in freed for group in request.by_node.get(node.spec.id, ())}
            groups = longest_first(near)
        if not groups:
            return []
        # Where a start changes what the next may do, tasks start one by one.
        by_plan = request.planned_rank is not None or stage.job.has_routes
        if by_plan or shape.elastic or stage.paced or stage.job.kills or self.is_choosy(request):
            most = 1
        first, among = next(iter(groups)), None
        if request.by_node is not None:
            among = self._nodes.among(request.by_node if freed is None else [node.spec.id for node in freed])
        listed = itertools.islice(groups, int(min(most, len(groups))) if among is None else None)
        alike = [first] if first.spec.durations else [each for each in listed if not each.spec.durations]
        share = self._ledger.share_available(shape)
        seats = self.of_part(request, Part(shape, alike, 1), most, backfill, share, among)
        if not seats and len(groups) > 1 and (request.obstacle or first.spec.durations):
            # A shorter task may backfill where the longest may not, and one with nodes of its own may fit.
            others = groups if first.spec.durations else [min(groups, key=lambda group: group.estimate)]
            for group in others:
                if seats := self.of_part(request, Part(shape, [group], 1), most, backfill, share, among):
                    break
        return seats

    def is_choosy(self, request: Request) -> bool:
        return request.shape.has_preferences or self._ledger.neighbours.matter_to(request.shape)

    def free_seats(
        self, request: Request, part: Part, backfill: Backfill, among: Flags | None = None
    ) -> tuple[Ints, float]:
        """How many tasks may start on each node, and how many in all."""
        stage, shape = part.groups[0].stage, part.shape
        seats, most = self._nodes.seats(shape), self._ledger.allowance(shape, stage.job)[0]
        for resource, amount in shape.on_node if stage.headroom else ():
            room = self._nodes.column(resource).free - self._ready.reserve(stage, resource)
            np.minimum(seats, np.maximum(room / amount + 1e-9, 0).astype(np.int64), out=seats)
        seats = seats if among is None else seats * among
        if most < part.tasks:
            request.obstacle = CAP
        elif backfill.has_limits and seats.sum() >= part.tasks:
            seconds = self._costs.seconds(part.groups[0], is_local=request.is_near)
            most = min(most, backfill.limit(request, part, seconds, seats))
        return seats, most

    def of_part(
        self,
        request: Request,
        part: Part,
        most: float,
        backfill: Backfill,
        share: float,
        among: Flags | None = None,
    ) -> list[Seat]:
        """At least the part's tasks, or none. It heeds the runs that are neighbours now, and no others."""
        seats, allowed = self.free_seats(request, part, backfill, among)
        rows = (seats > 0).nonzero()[0]
        if min(allowed, len(rows) if len(rows) >= part.tasks else seats[rows].sum()) < part.tasks:
            return []
        wanted = int(min(most, allowed, sum([group.waiting for group in part.groups])))
        is_confined = request.by_node is not None or (
            request.is_gang and any(group.has_own_nodes for group in part.groups)
        )
        minds_neighbours = self._ledger.neighbours.matter_to(part.shape)
        if len(rows) > 1:
            keys = self._keys(request, part, rows, seats, backfill, is_confined)
            needed = len(rows) if is_confined or minds_neighbours else max(wanted, _QUICKER_TO_SORT)
            rows = rows[in_order(leading(np.arange(len(rows)), keys, needed), keys)]
        ranked: Iterator[NodeState] = map(self._nodes.by_row.__getitem__, rows.tolist())
        if minds_neighbours:
            ranked = (node for node in ranked if not self._ledger.neighbours.objection(part.shape, node))
            request.obstacle = request.obstacle or NEIGHBOURS
        if is_confined:
            free = {node.spec.id: seats.item(node.row) for node in ranked}
            found = self._match(request, part.groups, free, wanted, share)
        else:
            each = _evenly(seats[rows], wanted) if self._config.spreads else wanted
            found = _deal(part.groups, ((n, min(each, seats.item(n.row))) for n in ranked), wanted, share)
        return found if sum([each.tasks for each in found]) >= part.tasks else []

    def _keys(
        self, request: Request, part: Part, rows: Ints, seats: Ints, backfill: Backfill, is_confined: bool
    ) -> list[Floats]:
        """The keys by which to sort these nodes, the most important first. Lower is better."""
        group = part.groups[0]
        keys = self._costs.preferences(group, rows)
        if isinstance(cost := self._costs.priced(group, self._costs.seconds(group)), np.ndarray):
            keys.append(cost[rows])
        # Tasks that each want a few nodes gain more from the first seat on every node than from a full one.
        spreads = self._config.spreads or request.is_near
        if not (spreads or self._config.rules.best_fit):
            keys += self._costs.scarcity(rows)
        if self._ready.on_node and not (is_confined or self._config.rules.best_fit):
            keys.append(self._nodes.among(self._ready.on_node)[rows].astype(float))  # others wait for these
        if backfill.booked is not None:  # it leaves the nodes that nobody has booked to longer tasks
            keys.append((~backfill.booked[rows]).astype(float))
        keys.append(-seats[rows].astype(float) if spreads else self._costs.room(part.shape, rows))
        return keys

    def _match(
        self, request: Request, groups: Sequence[Group], free: dict[str, int], wanted: int, share: float
    ) -> list[Seat]:
        """For groups that each have nodes of their own. `free` has the seats by node, the best first."""
        offered: dict[Group, list[str]] = {group: [] for group in groups}
        if request.by_node is not None:
            for name in free:
                for group in request.by_node.get(name, {}).keys() & offered.keys():
                    offered[group].append(name)
        else:
            places = {name: place for place, name in enumerate(free)}
            for group in groups:
                own = group.allowed_nodes
                offered[group] += free if own is None else sorted(free.keys() & own, key=places.__getitem__)
        groups, nodes = [group for group in groups if offered[group]], self._ledger.nodes
        records = [
            (group.waiting, sorted(offered[group], key=group.spec.local.__contains__, reverse=True))
            for group in groups
        ]
        seating = seat(records, free, min(wanted, sum(free.values())))
        return [
            Seat(groups[n], nodes[name], tasks, share)
            for name in seating
            for n, tasks in seating[name].items()
            if tasks
        ]


def _evenly(seats: Ints, tasks: int) -> int:
    """The fewest tasks on each node that seat them all."""
    each = math.ceil(tasks / len(seats))
    while each < tasks and np.minimum(seats, each).sum() < tasks:
        each += 1 + each // 8
    return each


def _deal(
    groups: Sequence[Group], nodes: Iterator[tuple[NodeState, int]], wanted: int, share: float
) -> list[Seat]:
    """Fill the nodes in turn with the groups in turn."""
    found, free = list[Seat](), 0
    for group in groups:
        left = min(group.waiting, wanted)
        if not wanted:
            break
        wanted -= left
        while left:
            if not free:
                if (following := next(nodes, None)) is None:
                    return found
                node, free = following
            tasks = min(left, free)
            found.append(Seat(group, node, tasks, share))
            left, free = left - tasks, free - tasks
    return found

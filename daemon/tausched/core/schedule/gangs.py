"""Find nodes for tasks that must start together: all of them, or none."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tausched.core.schedule.backfill import Backfill
from tausched.core.schedule.requests import Part, Request, Seat, gang_parts
from tausched.core.schedule.seating import NEIGHBOURS, Seating
from tausched.core.state.cluster import ClusterState
from tausched.core.state.ledger import WhatIf
from tausched.core.state.records import Group, Run
from tausched.core.state.table import Flags, Floats

_MOST_DOMAINS_TRIED = 32
_MOST_TASKS_SEARCHED, _MOST_STEPS = 16, 200  # some tens of milliseconds


class Gangs:
    def __init__(self, state: ClusterState, seating: Seating) -> None:
        self._state, self._seating = state, seating
        self._ledger, self._nodes = state.ledger, state.ledger.table

    def seats(self, request: Request, backfill: Backfill) -> list[Seat]:
        now, parts = self._state.timers.now, gang_parts(request.stage)
        for part in parts:
            part.groups[:] = [group for group in part.groups if not group.backs_off(now)]
        shares = self._shares(parts)
        if not all(part.groups for part in parts) or not all(shares):
            return []
        tasks = list(zip(parts, shares, strict=True))
        for domain in self._domains(request, parts, backfill):
            if seats := self._among(request, tasks, backfill, domain):
                return seats
        return []

    def take(self, seats: Iterable[Seat], books: WhatIf) -> bool:
        """Put the seats on the books for as long as they pass the fit check. Returns whether all do."""
        for group, node, tasks, share in seats:
            fits = self._ledger.fits(group.shape, group.stage.job, node, tasks)
            if not fits or self._ledger.share_available(group.shape) < share * (1 - 1e-12):
                return False
            books.change(self.drafts([Seat(group, node, tasks, share)]), 1)
        return True

    def drafts(self, seats: Iterable[Seat]) -> Iterator[Run]:
        for group, node, tasks, share in seats:
            allocation = self._state.runs.draft(group, share)
            yield from (Run(allocation, node, 0.0, 0.0) for _ in range(tasks))

    def _shares(self, parts: Sequence[Part]) -> list[float]:
        """Each task of the gang gets an equal part of an elastic pool, up to its demand."""
        shares = [1.0] * len(parts)
        for number, part in enumerate(parts):
            for pool in part.shape.elastic:
                tasks = sum(other.tasks for other in parts if pool in other.shape.elastic)
                each = max(0, self._ledger.pool_free(pool)) // tasks
                shares[number] = min(shares[number], each / part.shape.demand[pool])
        return shares

    def _domains(self, request: Request, parts: Sequence[Part], backfill: Backfill) -> Iterator[Flags | None]:
        """The sets of nodes to try: single domains, the fullest first, and then as few together as may do."""
        part = max(parts, key=lambda each: each.tasks * each.shape.size)
        rules = part.shape.constraints
        shared = [rule for rule in rules.topology if all(rule in p.shape.constraints.topology for p in parts)]
        required = tuple(rule.label for rule in shared if not rule.preferred)
        if not required and not (shared or rules.affinity):
            yield None
            return
        # A gang with affinity to itself ends up in its first task's domain, so several are tried.
        labels = (*(rule.label for rule in shared), *(rule.topology for rule in rules.affinity))
        seats, domains = self._seating.free_seats(request, part, backfill)[0], self._nodes.domains(labels)

        def strangeness(members: Flags) -> int:
            """The domains that its job is in already come first."""
            return self._ledger.neighbours.preference(part.shape, self._nodes.by_row[members.argmax()])[0]

        def fullest_first(of_row: Floats) -> list[Flags]:
            room = np.bincount(of_row[of_row >= 0].astype(np.int64), seats[of_row >= 0])
            enough = [domain for domain in room.argsort(kind="stable").tolist() if room[domain] >= part.tasks]
            return sorted((of_row == domain for domain in enough), key=strangeness)[:_MOST_DOMAINS_TRIED]

        yield from fullest_first(domains)
        for outer in fullest_first(self._nodes.domains(required)) if required != labels else ():
            room = np.bincount((domains + 1).astype(np.int64), seats * outer)[1:]
            roomiest = (-room).argsort(kind="stable")
            yield outer & np.isin(domains, roomiest[: room[roomiest].cumsum().searchsorted(part.tasks) + 1])
            yield outer

    def _among(
        self, request: Request, parts: list[tuple[Part, float]], backfill: Backfill, among: Flags | None
    ) -> list[Seat]:
        """The parts with the largest tasks choose first or, if that fails, those with the fewest nodes."""
        if len(parts) == 1 and not self._is_seated_in_turn(parts[0][0]):
            part, share = parts[0]
            return self._seating.of_part(request, part, part.tasks, backfill, share, among)
        request.obstacle = NEIGHBOURS
        parts.sort(key=lambda each: -each[0].shape.size)
        choosy = sorted(parts, key=lambda each: min(self._choices(group) for group in each[0].groups))
        drawn = sorted(parts, key=lambda each: bool(each[0].shape.constraints.affinity))
        orders = [parts, *(order for order in (choosy, drawn) if order != parts)]
        attempts = (self._in_turn(request, order, backfill, among) for order in orders)
        found = next(filter(None, attempts), [])
        if found or len(parts) == 1 or request.least > _MOST_TASKS_SEARCHED:
            return found
        tasks = [(group, share) for part, share in choosy for group in self._tasks(part)]
        return self._search(request, tasks, backfill, among, iter(range(_MOST_STEPS))) or []

    def _in_turn(
        self, request: Request, parts: list[tuple[Part, float]], backfill: Backfill, among: Flags | None
    ) -> list[Seat]:
        seats: list[Seat] = []
        with WhatIf(self._ledger) as books:
            for part, share in parts:
                singles = (Part(part.shape, [group], 1) for group in self._tasks(part))
                for step in singles if self._is_seated_in_turn(part) else [part]:
                    found = self._in_a_domain(request, step, share, backfill, among, is_alone=len(parts) == 1)
                    backfill.note_change()
                    if not (found and self.take(found, books)):
                        return []
                    seats += found
        return seats if sum(seat.tasks for seat in seats) == request.least else []

    def _in_a_domain(
        self,
        request: Request,
        part: Part,
        share: float,
        backfill: Backfill,
        among: Flags | None,
        is_alone: bool,
    ) -> list[Seat]:
        """A part may have rules about domains that the rest of its gang does not share."""
        for rows in [None] if is_alone else self._domains(request, [part], backfill):
            both = among if rows is None else rows if among is None else rows & among
            if found := self._seating.of_part(request, part, part.tasks, backfill, share, both):
                return found
        return []

    def _search(
        self,
        request: Request,
        tasks: list[tuple[Group, float]],
        backfill: Backfill,
        among: Flags | None,
        steps: Iterator[int],
    ) -> list[Seat] | None:
        """Where each part's own best choice is in another's way: backtrack over a small gang's seatings."""
        if not tasks:
            return []
        (group, share), *rest = tasks
        untried = np.ones(len(self._nodes.by_row), bool) if among is None else among.copy()
        part = Part(group.shape, [group], 1)
        for _ in steps:
            backfill.note_change()
            if not (found := self._seating.of_part(request, part, 1, backfill, share, untried)):
                break
            with WhatIf(self._ledger) as books:
                more = (
                    self._search(request, rest, backfill, among, steps) if self.take(found, books) else None
                )
            if more is not None:
                return found + more
            untried[found[0].node.row] = False
        return None

    def _tasks(self, part: Part) -> Iterator[Group]:
        """A group for each of the part's tasks, those with the least choice first."""
        groups = sorted(part.groups, key=self._choices)
        return itertools.islice((group for group in groups for _ in range(group.waiting)), part.tasks)

    def _choices(self, group: Group) -> int:
        own = group.allowed_nodes
        return int(np.count_nonzero(self._nodes.hosts(group.shape))) if own is None else len(own)

    @staticmethod
    def _is_seated_in_turn(part: Part) -> bool:
        """Whether each of its tasks changes where the next may go."""
        rules = part.shape.constraints
        return bool(
            rules.affinity or rules.anti_affinity or rules.spread or rules.claims or rules.preferences
        )

"""The requests of the stages that are ready, kept in step with the books."""

import math
from collections.abc import Collection, Iterable, Sequence

from tausched.core.schedule.locality import Locality
from tausched.core.schedule.order import Order
from tausched.core.schedule.request_table import Books, RequestFields, RequestTable, State
from tausched.core.schedule.requests import Booking, Request, is_whole, longest_first
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, JobState, StageState, discard
from tausched.core.state.table import Table

_SIFTED_RESOURCES = 4
_GANG = "gang"
_Entry = dict[object, Request]  # the requests of one stage, by what tells them apart
_Place = tuple[Request, Collection[str]]  # with the nodes that a group may use in that request


class Ready:
    def __init__(self, state: ClusterState, locality: Locality) -> None:
        self.table: RequestTable = Table(len(RequestFields._fields), RequestFields._make, self._need)
        self.order = Order(state, self.table)
        self.on_node: dict[str, dict[Request, None]] = {}  # those that may use only some nodes
        self.plan_only = state.config.rules.plan_only
        self.has_untried = self.awaits_news = self.has_gangs = False
        self.sifted: dict[str, None] = {}  # the first few resources that were asked for; rounds sift by them
        self._entries: dict[JobState, dict[StageState, _Entry]] = {}
        self._filed: dict[Group, list[_Place]] = {}
        self._state, self._config, self._nodes = state, state.config, state.ledger.table
        self._locality = locality

    def of(self, stage: StageState) -> Collection[Request]:
        return self._entries.get(stage.job, {}).get(stage, {}).values()

    def is_due(self, stage: StageState) -> bool:
        slots = [request.slot for request in self.of(stage)]
        return bool(slots) and self.order.due_times()[slots].min() <= self._state.timers.now

    def obstacle_of(self, request: Request) -> Booking | str | None:
        """A request that was spared its turn has the obstacle of the one before it that fared so badly."""
        columns = self.table.columns
        if request.obstacle or columns.state[request.slot] != State.WAITS_FOR_BOOKING:
            return request.obstacle
        alike = (columns.fit == request.shape.fit) & (columns.state == State.WAITS_FOR_BOOKING)
        obstacles = (self.table.items[slot].obstacle for slot in alike.nonzero()[0].tolist())
        return next(filter(None, obstacles), None)

    def reserve(self, stage: StageState, resource: str) -> float:
        """How much of the resource each of its tasks leaves free on its node, to the nearest whole task."""
        if not (stage.headroom and (amount := dict(stage.shape.on_node).get(resource))):
            return 0
        return max(0.0, stage.headroom * self._nodes.smallest(resource) - amount / 2)

    def refile(self, job: JobState, changed: dict[StageState, dict[Group, None]]) -> None:
        """These stages of the job have changed, and these of their groups. Its rank may have changed too."""
        entries = self._entries.setdefault(job, {})
        if job.waiting_tasks:
            self.order.rerank(job)
        for stage in changed.keys() if len(job.stages) < 2 else _with_their_gangs(changed):
            self._refile_stage(stage, changed.get(stage, {}), entries)
        for entry in entries.values():
            for request in entry.values():
                if request.planned_rank is None:
                    self.table.columns.rank[request.slot] = job.rank
        if not entries:
            del self._entries[job]

    def _refile_stage(
        self, stage: StageState, groups: Iterable[Group], entries: dict[StageState, _Entry]
    ) -> None:
        is_in_line = stage.ready_since is not None or (stage.is_announced and self._config.safeguards.shares)
        unplanned = self.plan_only and stage.job.planned is None
        may_start = bool(stage.waiting) and is_in_line and not (stage.held or unplanned)
        entry, as_gang = entries.get(stage) or {}, bool(stage.gang_shortfall)
        if may_start and as_gang:  # the first of a gang's stages stands for them all
            may_start = stage is next(each for each in stage.gang if each.gang_shortfall) and is_whole(stage)
        if not may_start or (_GANG in entry) != as_gang:
            while entry:
                self._drop(entry.popitem()[1])
        if may_start:
            groups = groups if entry else stage.waiting
            untried = self._file_gang(stage, entry) if as_gang else self._file_groups(groups, entry)
            for key, request in list(entry.items()):
                if request.groups or request.is_gang:
                    self._put(request, len(entry), request in untried)
                else:
                    self._drop(entry.pop(key))
        if entry:
            entries[stage] = entry
        else:
            entries.pop(stage, None)

    def _file_gang(self, stage: StageState, entry: _Entry) -> Collection[Request]:
        self.has_gangs, request = True, entry.setdefault(_GANG, Request(stage, stage.shape, is_gang=True))
        request.shape, request.least = stage.shape, sum([member.gang_shortfall for member in stage.gang])
        return entry.values()

    def _file_groups(self, groups: Iterable[Group], entry: _Entry) -> Collection[Request]:
        """Returns the requests that have new groups."""
        now, added, unsorted = self._state.timers.now, set[Request](), set[Request]()
        for group in longest_first(groups):
            self._unfile(group)
            if group.waiting > 0 and not group.backs_off(now):
                self._filed[group] = self._places(group, entry)
                for request, names in self._filed[group]:
                    if request.groups and next(reversed(request.groups)).estimate < group.estimate:
                        unsorted.add(request)
                    added.add(request)
                    self._file(group, request, names)
        for request in unsorted:
            request.groups = dict.fromkeys(longest_first(request.groups))
        return added

    def _places(self, group: Group, entry: _Entry) -> list[_Place]:
        """The requests that the group belongs to."""
        job, allowed = group.stage.job, group.allowed_nodes

        def place(
            names: Sequence[str] | None, key: object, rank: float | None, *, is_near: bool, fills_gaps: bool
        ) -> _Place:
            kind = group.shape, names is None, key, is_near, fills_gaps
            if (request := entry.get(kind)) is None:
                request = entry[kind] = Request(group.stage, group.shape, False, fills_gaps, is_near)
                request.by_node = None if names is None else {}
            request.planned_rank = rank
            return request, dict.fromkeys(names or ())

        places = [
            place([name], (group, name), routes[0].legs[0].rank, is_near=True, fills_gaps=False)
            for name, routes in (group.routes or {}).items()
            if allowed is None or name in allowed
        ]
        has_no_route = job.has_routes and not group.ranks
        if has_no_route and self.plan_only:
            return places
        near, goes_far, loss = self._locality.reach(group)
        key, rank = (group, group.ranks[-1]) if group.ranks else (None, None)
        if near:
            places.append(place(near, key, rank, is_near=True, fills_gaps=has_no_route))
        if goes_far:
            yields = bool(near and loss) and self._config.rules.local_work_first
            places.append(place(allowed, key, rank, is_near=False, fills_gaps=has_no_route or yields))
        else:
            self._locality.unjudged[group.stage] = None
        return places

    def _file(self, group: Group, request: Request, names: Collection[str]) -> None:
        request.groups[group] = None
        if request.by_node is not None:
            for name in names:
                request.by_node.setdefault(name, {})[group] = None
                self.on_node.setdefault(name, {})[request] = None

    def _unfile(self, group: Group) -> None:
        for request, names in self._filed.pop(group, ()):
            del request.groups[group]
            for name in names:
                if request.by_node is not None and discard(request.by_node, name, group):
                    discard(self.on_node, name, request)

    def _drop(self, request: Request) -> None:
        for group in list(request.groups):
            self._unfile(group)
        request.booking = request.firm_booking = request.obstacle = None
        if request.slot >= 0:
            self.table.drop(request)

    def _put(self, request: Request, siblings: int, is_untried: bool) -> None:
        """`siblings` is the number of its stage's requests."""
        stage, shape, job = request.stage, request.shape, request.stage.job
        if request.is_gang:
            longest = shortest = stage.length
        else:
            longest, shortest = next(iter(request.groups)).estimate, next(reversed(request.groups)).estimate
        if len(self.sifted) < _SIFTED_RESOURCES:
            self.sifted.update((resource, None) for resource, _ in shape.on_node[:_SIFTED_RESOURCES])
        state, passed, backlog = self._standing(request, is_untried)
        # A gang that is larger than the cluster is ahead of nobody.
        is_possible = shape.size * (least := stage.next_start) < 1 + 1e-9
        fields = RequestFields(
            state=State.WAITS_FOR_RELEASE if stage.is_announced else state,
            passed=passed,
            tried=False,
            books=self._books(request),
            account=job.account.number,
            priority=job.priorities[0],
            priority_within=job.priorities[1],
            fills_gaps=request.fills_gaps,
            is_planned=job.planned is not None,
            rank=job.rank if request.planned_rank is None else request.planned_rank,
            job=job.sequence,
            chain=stage.tail + (longest if request.by_node is None else stage.length),
            size=shape.size,
            ready_since=stage.first_seen if stage.ready_since is None else stage.ready_since,
            ages_by=longest if self.order.ages(job) else math.inf,
            stalled_since=_stalled_since(stage),
            backlog=backlog,
            due_factor=self._config.tuning.due_with_runs if stage.runs else 1,
            latest_start=self.order.latest_start(stage),
            work=shape.size * stage.waiting_seconds / siblings if is_possible else 0.0,
            weight=job.spec.weight,
            anywhere=request.by_node is None,
            least=least,
            longest=longest,
            shortest=shortest,
            fit=shape.fit,
            family=shape.family,
            headroom=stage.headroom,
        )
        self.table.put(request, fields)

    def _standing(self, request: Request, is_untried: bool) -> tuple[float, float, float]:
        """Its state, whether it has been passed, and its backlog. These outlast a change of the others."""
        backlog, slot = -1.0, request.slot
        if slot >= 0:
            columns = self.table.columns
            backlog = columns.backlog.item(slot)
            if not is_untried and columns.headroom.item(slot) == request.stage.headroom:
                return columns.state.item(slot), columns.passed.item(slot), backlog
        self.has_untried = True
        return State.UNTRIED, False, backlog

    def _books(self, request: Request) -> int:
        """Work that leaves headroom or may go elsewhere might not take its room when it came."""
        stage = request.stage
        if request.is_near or stage.headroom or stage.paced:
            return Books.NEVER
        nodes = request.shape.size * len(self._nodes.by_name)
        is_small = nodes < self._config.tuning.small_task and not request.is_gang
        return Books.BY_RIGHT if is_small or stage.is_announced or request.fills_gaps else Books.ALWAYS

    def _need(self, request: Request, resource: str) -> float:
        amount = request.shape.demand.get(resource, 0)
        return amount + self.reserve(request.stage, resource) if request.stage.headroom else amount


def _stalled_since(stage: StageState) -> float:
    """A gang that is short of tasks is due at once. A stage that may not start when it likes never is."""
    if stage.short_since is not None:
        return -math.inf
    return math.inf if stage.is_announced or stage.paced else stage.stalled_since


def _with_their_gangs(stages: Iterable[StageState]) -> dict[StageState, None]:
    return {
        member: None for stage in stages for member in (stage.gang if stage.spec.gang_group else (stage,))
    }

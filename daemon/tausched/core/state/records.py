"""The live counterparts of the model's records. They compare by identity.

A dict with None values is a set that keeps its order, which makes a replay repeat exactly.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tausched.core.estimates.ends import seconds_left
from tausched.core.estimates.run_times import Belief, Evidence, Subject
from tausched.core.estimates.speeds import Program
from tausched.core.state.queues import Account, Priority
from tausched.core.state.table import Flags
from tausched.core.state.timers import FIRST_BACKOFF, Backoff
from tausched.model.constraints import UNCONSTRAINED, Constraints
from tausched.model.problem import Amounts, Job, Node, Speeds, Stage, Task

Demand = tuple[tuple[str, int], ...]
_Key = TypeVar("_Key")
_Member = TypeVar("_Member")


@dataclass(eq=False, slots=True, weakref_slot=True)
class NodeFilter:
    """The constraints that depend on a node alone, and the open nodes that meet them."""

    number: int
    cluster: str
    constraints: Constraints
    rows: Flags = field(default_factory=lambda: np.zeros(0, bool))
    version: int = -1  # of the nodes, when `rows` was last brought up to date


@dataclass(eq=False, slots=True, weakref_slot=True)
class Shape:
    """A demand with its constraints. Stages that need the same thing share one."""

    demand: Amounts
    constraints: Constraints
    filter: NodeFilter
    minds_neighbours: bool
    has_preferences: bool
    on_node: Demand = ()
    on_pools: Demand = ()  # for an elastic pool, the least worth starting with
    elastic: tuple[str, ...] = ()
    size: float = 0.0  # one task's dominant share of the cluster
    family: int = 0  # equal for shapes that have one filter and need the same resources
    fit: int = 0  # equal for shapes that fit the same free room
    watch: Any = None  # what `Neighbours` counts for it
    hosts: tuple[int, Flags] | None = None  # what `Nodes.hosts` found, with the version of the nodes


@dataclass(eq=False, slots=True)
class NodeState:
    spec: Node
    row: int
    labels: dict[str, str] = field(default_factory=dict)
    node_class: str = ""
    present: bool = False  # a node that has left, or has not come yet, is kept while it has runs
    open: bool = False  # present, not cordoned, and not backing off
    runs: dict[Run, None] = field(default_factory=dict)
    backoff: Backoff = field(default_factory=Backoff)


@dataclass(eq=False, slots=True)
class JobState:
    spec: Job
    sequence: int
    account: Account  # of its user in its queue
    first_seen: float
    stages: dict[str, StageState] = field(default_factory=dict)  # parents first
    blockers: dict[str, None] = field(default_factory=dict)  # unfinished jobs that it comes after
    priorities: Priority = (0, 0)
    waiting_tasks: int = 0
    suspended_tasks: int = 0  # of those that wait
    running_tasks: int = 0
    counted_in: Account | None = None  # among its running jobs
    doubt: float = 0.0  # about the run times of its work
    by_rule: float = 0.0  # its rank by the policy's rule alone
    rank: float = 0.0  # lower goes first
    planned: float | None = None  # its rank in a plan that is followed to the letter
    tilt: float = 1.0  # any other plan's factor on its rank
    has_routes: bool = False  # the plan gives its tasks nodes
    # By stage and task: how often each of the tasks that wait after a kill has been killed.
    kills: dict[tuple[str, str], list[int]] = field(default_factory=dict)

    @property
    def queue(self) -> Account:
        return self.account.path[-2]

    @property
    def priority(self) -> int:
        return self.queue.priority_for(self.spec.priority)


@dataclass(eq=False, slots=True)
class Cohort:
    """Stages that look alike and came in quick succession, as a job array does. They share their evidence."""

    last_seen: float
    evidence: Evidence = field(default_factory=Evidence)
    runs: dict[Run, None] = field(default_factory=dict)
    members: int = 0
    latest: tuple[float, Belief] | None = None  # the last belief about a member without runs, and its time


@dataclass(eq=False, slots=True, weakref_slot=True)
class StageState:
    job: JobState
    spec: Stage
    shape: Shape
    subject: Subject
    belief: Belief
    cohort: Cohort
    first_seen: float
    elders: int = 0  # the stages of its cohort that came before it
    groups: dict[str, Group] = field(default_factory=dict)
    waiting: dict[Group, None] = field(default_factory=dict)
    runs: dict[Run, None] = field(default_factory=dict)
    waiting_tasks: int = 0
    waiting_seconds: float = 0.0
    upcoming_seconds: float = 0.0  # of work that cannot be placed yet
    finished: int = 0
    length: float = 0.0  # of its longest task
    tail: float = 0.0  # the longest chain of work that must follow it
    protected: bool = False  # its runs are never preempted
    ready_since: float | None = None
    is_announced: bool = False  # only its release time keeps it from being ready
    stalled_since: float = 0.0  # since when it has had tasks waiting and none has started
    short_since: float | None = None  # for a gang that has runs, but too few
    paced: bool = False  # it runs beside the stages that it trails
    held: bool = False  # it has caught up with them
    headroom: float = 0.0  # the part of a node that its tasks leave free
    headroom_after_start: float = 0.0
    review_at: float = 0.0
    program: Program | None = None  # where its speeds are learned
    slowdowns: Mapping[str, float] = field(default_factory=dict)  # by node class, as learned

    @property
    def idle(self) -> bool:
        return not (self.waiting or self.runs or self.spec.upcoming)

    @property
    def gang(self) -> list[StageState]:
        """The stages that start and stop with it, itself among them."""
        name, stages = self.spec.gang_group, self.job.stages
        if not name or stages.get(self.spec.id) is not self:  # a withdrawn stage's runs may linger
            return [self]
        return [stage for stage in stages.values() if stage.spec.gang_group == name]

    @property
    def gang_shortfall(self) -> int:
        """How many more of its tasks have to start together. While there are any, none starts alone."""
        if not self.spec.gang:
            return 0
        if self.spec.gang_min is None:
            return self.waiting_tasks
        begun = self.finished + len(self.runs)
        missing = max(0, self.spec.gang_min - begun)
        return min(missing, self.waiting_tasks) if begun else missing

    @property
    def next_start(self) -> int:
        """The least number of tasks in its next start."""
        return self.gang_shortfall or 1

    def slowdown_on(self, node: NodeState) -> float:
        return stated_slowdown(self.spec.speeds, node) * self.slowdowns.get(node.node_class, 1.0)

    def needs(self) -> Needs:
        """Of its waiting tasks."""
        tasks, task, job = self.waiting_tasks, next(iter(self.waiting)).spec, self.job
        demand = {resource: tasks * amount for resource, amount in self.shape.demand.items()}
        seconds = self.waiting_seconds / tasks * self.belief.mean_factor
        return Needs(
            demand, job.spec.weight, self.shape, job.queue, task, seconds, self.spec.speeds, self.program
        )


class Needs(NamedTuple):
    """Enough of a stage to work out what one like it would take on each node class."""

    demand: Amounts  # of all its tasks together
    weight: float
    shape: Shape
    queue: Account
    task: Task  # its first
    seconds: float  # the mean for a task, on a node of speed 1
    speeds: Speeds | None
    program: Program | None


@dataclass(eq=False, slots=True, weakref_slot=True)
class Group:
    """Equal tasks that wait. A suspended run waits as a group of its own."""

    stage: StageState
    spec: Task
    hint: float | None = None  # what its estimate is made from
    estimate: float = 0.0  # seconds left for each task, on a local node of speed 1
    waiting: int = 0  # negative while more placements are in flight than the adapter now wants
    reach: int = 0  # how far from its data it will go by now
    suspension: Suspension | None = None
    withdrawn: bool = False
    unconfirmed: dict[Run, None] = field(default_factory=dict)
    ranks: list[float] | None = None  # if a plan ranks its tasks apart from the job; the next is last
    routes: dict[str, deque[Route]] | None = None  # by their next node, best first
    backoff: Backoff | None = None
    refused_by: tuple[str, ...] = ()

    @property
    def origin(self) -> Group:
        """The group that its tasks return to when a run is lost."""
        return self.suspension.origin if self.suspension else self

    @property
    def shape(self) -> Shape:
        """A suspended run still needs what it held, even if its stage has been restated since."""
        return self.suspension.shape if self.suspension else self.stage.shape

    @property
    def allowed_nodes(self) -> tuple[str, ...] | None:
        """The nodes that it is confined to, or None if it may run anywhere."""
        paused = self.suspension
        return (paused.stays_on,) if paused and paused.stays_on else self.spec.allowed_nodes()

    @property
    def has_own_nodes(self) -> bool:
        """Whether it prefers, avoids or is confined to some nodes."""
        return bool(self.spec.local or self.backoff) or self.allowed_nodes is not None

    def seconds_on(self, node: NodeState, remote_penalty: float) -> float:
        """The estimate for one whole task on this node, at full rate."""
        task, whole, stage = self.spec, self.origin.estimate, self.stage
        if task.durations is None:
            seconds = task.scaled_for(node.spec, remote_penalty, whole)
            if stage.slowdowns or stage.spec.speeds:
                seconds *= stage.slowdown_on(node)
        else:
            seconds = task.durations.get(node.spec.id, whole) * (whole / hint if (hint := task.hint) else 1.0)
        return min(seconds, task.time_limit) if task.time_limit else seconds

    def backs_off(self, now: float) -> bool:
        return self.backoff is not None and now < self.backoff.until

    def add_route(self, route: Route) -> None:
        leg = route.leg_at(self.suspension.progress if self.suspension else 0.0)
        self.routes = self.routes or {}
        self.routes.setdefault(leg.node, deque()).append(route)


@dataclass(slots=True)
class Suspension:
    run: str
    stays_on: str | None  # its node, unless it may move
    origin: Group
    shape: Shape
    progress: float
    worked: float  # as an allocation's
    suspensions: int
    ended: bool = False


class Leg(NamedTuple):
    rank: float
    node: str
    until: float  # the task's progress at the end of the leg


@dataclass(eq=False, slots=True)
class Route:
    """Where the plan wants one task to run."""

    legs: deque[Leg] = field(default_factory=deque)
    moved_for: Leg | None = None  # one try for each leg, so that a move that fails cannot loop

    def leg_at(self, progress: float) -> Leg:
        while len(self.legs) > 1 and not progress < self.legs[0].until - 1e-9:
            self.legs.popleft()
        return self.legs[0]


@dataclass(eq=False, slots=True)
class Allocation:
    """What the runs of one start have in common. A run whose fate differs gets a copy of its own."""

    group: Group | None  # None for work that is not ours
    account: Account | None
    demand: Amounts  # of each task, at full rate
    held: Amounts  # the same, at its share
    constraints: Constraints = UNCONSTRAINED
    share: float = 1.0
    source: Group | None = None  # the group that its tasks were taken from, if we started them
    first_estimate: float = 0.0  # its group's, when it started
    seconds: float = 0.0  # the estimate for a whole task on its nodes, at full rate
    pace: float = 1.0  # seconds of a local node of speed 1 in one second there
    progress: float = 0.0  # the fraction done at each run's `since`
    worked: float = 0.0  # the same in seconds of a local node of speed 1; NaN if nobody knows
    reported: float = 0.0  # the progress that the adapter last vouched for
    limit: float = 1.0  # the progress at which the adapter suspends it
    resume_cost: float = 0.0
    kills: int = 0  # of its task, so far
    suspensions: int = 0
    was_due: bool = False  # it has waited its longest, so no rank may pause it
    protected: bool = False
    terminating: bool = False
    share_before: float | None = None  # while a raise of its share is unanswered
    left_alone_until: float = 0.0  # after a refusal, no decision touches it before this time


class Phase(IntEnum):
    STARTING = 0  # placed or resumed, and not answered yet
    RUNNING = 1
    STOPPING = 2  # preempted, and not reported gone yet


@dataclass(eq=False, slots=True)
class Run:
    """One task's claim on a node, from the moment of decision to the report of its release."""

    allocation: Allocation
    node: NodeState
    since: float
    began: float  # on this node
    phase: Phase = Phase.STARTING
    id: str = ""
    decision: int = 0
    lag: float = 0.0  # from its decision to the answer
    leaving_since: float | None = None  # when it was preempted, or seen to be terminating
    route: Route | None = None
    slot: int = -1

    @property
    def group(self) -> Group | None:
        return self.allocation.group

    @property
    def is_stoppable(self) -> bool:
        """Whether it is the kind of run that may be preempted."""
        own, group = self.allocation, self.allocation.group
        if group is None or own.protected or own.terminating:
            return False
        return not (group.stage.protected or group.spec.endless or group.withdrawn)

    def takes_decisions(self, now: float) -> bool:
        """A run is left alone while a decision about it is unanswered, and for a while after a refusal."""
        own = self.allocation
        return self.phase is Phase.RUNNING and own.share_before is None and own.left_alone_until <= now

    def progress_at(self, now: float) -> float:
        """Above 1 once it has outrun its estimate."""
        own = self.allocation
        if not own.seconds or now <= self.since:
            return own.progress
        return own.progress + (now - self.since) * own.share / own.seconds

    def worked_at(self, now: float) -> float:
        own = self.allocation
        return own.worked + (now - self.since) * own.share * own.pace if now > self.since else own.worked

    def expected_end(self, now: float) -> float:
        """Infinite for work that is not known to end."""
        own, left = self.allocation, math.inf
        if own.group and not own.group.spec.endless:
            elapsed = own.progress * own.seconds + (now - self.since) * own.share
            limit = own.group.spec.time_limit or math.inf
            left = seconds_left(own.seconds, elapsed, own.group.stage.belief.doubt, limit) / own.share
        if self.leaving_since is not None:  # the longer it lingers, the longer it will
            left = min(left, max(FIRST_BACKOFF, now - self.leaving_since))
        return now + left


def discard(sets: dict[_Key, dict[_Member, None]], key: _Key, member: _Member) -> bool:
    """Take a member from the set under this key, and drop that set if it is empty. Returns whether it is."""
    del sets[key][member]
    if is_empty := not sets[key]:
        del sets[key]
    return is_empty


def stated_slowdown(speeds: Speeds | None, node: NodeState) -> float:
    """How much longer than on its fastest nodes a stage's user says that it takes here."""
    if not (speeds and speeds.values):
        return 1.0
    here = speeds.values.get(node.labels.get(speeds.label, "")) or min(speeds.values.values())
    return max(speeds.values.values()) / here


def fraction_left(progress: float) -> float:
    """A task that has outrun its estimate is expected to need as long again as its overrun."""
    return abs(1.0 - progress)

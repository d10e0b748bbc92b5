"""What a core is told once, when a cluster attaches."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from tausched.core.tuning import TUNING, Tuning
from tausched.model.changes import Capabilities
from tausched.model.plan import Rules
from tausched.model.problem import Preemption


@dataclass(frozen=True, kw_only=True)
class Safeguards:
    """What keeps a shared cluster fair and calm, at some cost to the objective. By default, nothing."""

    shares: bool = False  # guarantees, priorities and fair shares come before the policy's order
    usage_half_life: float | None = None  # None leaves it to the cluster's own run times
    starvation_time: float | None = math.inf  # the same
    aging_time: float | None = None  # a job's rank halves each time that it has waited this long
    reserved_fraction: float | None = None  # the most of its nodes that a task may find booked
    min_run_time: float = 0.0
    max_suspensions: float = math.inf  # for each task
    preemption_budget: float = math.inf  # the part of the cluster that may be stopped in one interval


@dataclass(frozen=True, kw_only=True)
class CoreConfig:
    rules: Rules = field(default_factory=Rules)
    safeguards: Safeguards = field(default_factory=Safeguards)
    capabilities: Capabilities = field(default_factory=Capabilities)
    tuning: Tuning = TUNING
    interval: float = 300.0  # τ
    spreads: bool = False  # tasks take the emptiest node
    remote_penalty: float = 1.0
    default_duration: float = 300.0  # the estimate while nothing better is known
    max_in_flight: int = 10_000  # no new work starts while this many decisions are unanswered
    max_kills: int = 2  # for each task
    kills_by_rank: bool = False
    resume_cost: float = 0.0  # for a job that states none
    preemption_grace: float = 0.0
    gang_timeout: float = math.inf  # a gang that stays short of tasks for this long is stopped

    @cached_property
    def preemption(self) -> Preemption:
        if self.capabilities.advises:
            return Preemption.NONE
        return self.capabilities.best_preemption(self.rules.preemption, may_kill=self.rules.may_kill)

    @cached_property
    def pauses(self) -> bool:
        return self.preemption.allows(Preemption.SUSPEND)

    @cached_property
    def most_stops(self) -> float:
        return self.safeguards.max_suspensions if self.pauses else self.max_kills

    @cached_property
    def preempts_by_rank(self) -> bool:
        kills = self.kills_by_rank and self.preemption is Preemption.KILL
        return (self.pauses or kills) and self.rules.preemption_margin < math.inf

    @cached_property
    def most_headroom(self) -> float:
        """Where runs can be paused, a newcomer makes its own room."""
        return 0.0 if self.pauses else self.rules.most_headroom

    @cached_property
    def plans_advise(self) -> bool:
        """Whether plans only tilt the order of jobs and give prices."""
        return self.rules.compares_nodes and not self.pauses

    @cached_property
    def paces_followers(self) -> bool:
        """If not, a stage starts only when the stages that it trails have finished."""
        return self.capabilities.can_pace and self.pauses

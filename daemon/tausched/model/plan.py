"""What a policy gives the dispatcher: standing rules, and a plan every τ."""

from enum import Enum, auto

from msgspec import Struct

from tausched.model.by_class import RoomPrices
from tausched.model.problem import Preemption
from tausched.model.schedule import Objective


class Piece(Struct, frozen=True, gc=False, omit_defaults=True):
    """A job, one of its stages, one of that stage's records, or `count` of those tasks on one node."""

    job: str
    stage: str = ""
    task: str = ""
    node: str = ""
    count: int = 1
    number: int = 0  # of the first of those tasks; it ties the pieces of one task together
    run: str = ""  # in place of `task`, for one that has started
    until: float = 1.0  # the task's progress at the end of this piece


class Plan(Struct, frozen=True):
    """Advice, most urgent piece first. The dispatcher checks everything that it takes from it."""

    algorithm: str
    pieces: tuple[Piece, ...]
    lower_bound: float  # for the problem that was solved
    objective: Objective = Objective.WEIGHTED
    # Below 1 the order of jobs only tilts their ranks by rule, which go on falling as they progress.
    firmness: float = 1.0
    caveat: str = ""  # as a solution's
    room_prices: RoomPrices = RoomPrices()


class Order(Enum):
    """How jobs are ranked where no plan ranks them."""

    ARRIVAL = auto()
    DOMINANT_SHARE = auto()
    WEIGHTED_VOLUME = auto()
    LONGEST_CHAIN = auto()
    DEADLINE = auto()


class Rules(Struct, frozen=True, kw_only=True):
    order: Order = Order.WEIGHTED_VOLUME
    # A task takes a slower node after locality_wait seconds plus patience × the time it would lose,
    # or as soon as the calendar shows that such a wait would not be enough.
    locality_wait: float = 0.0
    patience: float = 0.0
    # Even then it takes only the room that no local task of any job can use.
    local_work_first: bool = False
    # How many of the stages that cannot start and compete for a node may book a slot.
    bookings: int = 0
    # An ordinary booking lets backfill put it off for a while.
    gives_way: bool = False
    # As EASY has it: a time limit is the run time, and bookings are counted over the whole cluster.
    easy: bool = False
    # Tasks take the node with least room left, whatever that strands.
    best_fit: bool = False
    # A job goes first if it must, and if that costs others little, to meet its deadline.
    meets_deadlines: bool = False
    # A job whose run times are in doubt falls back in line as more of its tasks run.
    explores: bool = False
    # Speeds are learned by node class, and a task books a faster or cheaper node if the wait pays.
    compares_nodes: bool = False
    # The most of a node that long tasks of poor rank leave free for work that is likely to come.
    most_headroom: float = 0.0
    # The strongest mode that the policy uses.
    preemption: Preemption = Preemption.NONE
    may_kill: bool = True
    # A victim's rank must be more than this many times its beneficiary's.
    preemption_margin: float = 1.0
    # The least share of its demand on an elastic pool with which a task starts.
    least_share: float = 0.25
    # Start only what a plan names. Without preemption, also let all runs end before each new plan.
    plan_only: bool = False
    # The safeguards apply unless a setting says otherwise.
    safeguarded: bool = False

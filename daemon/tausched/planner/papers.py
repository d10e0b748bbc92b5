"""The papers' algorithms, and their baselines, as policies."""

from collections.abc import Callable
from functools import partial

from tausched.algorithms.algorithm import Algorithm
from tausched.algorithms.baselines import jsq_mw, psrs, tetris
from tausched.algorithms.budget import Budget
from tausched.algorithms.concurrent_clusters import cc_lp, cc_tspt, swag
from tausched.algorithms.fractional_precedence import fractional
from tausched.algorithms.resource_precedence import divide_and_schedule
from tausched.algorithms.shared_resource import policy as sliding_window
from tausched.algorithms.synchpack import synchpack1, synchpack2, synchpack3
from tausched.algorithms.synchpack.instance import instance_of
from tausched.model.plan import Piece, Plan, Rules
from tausched.model.problem import Problem
from tausched.planner.policy import Policy
from tausched.planner.terms import Terms
from tausched.planner.timetable import plan_with


def plan_by_lp3(problem: Problem, terms: Terms, budget: Budget) -> Plan:
    """Only the order of the jobs: the dispatcher, suspending by rank, is itself the paper's step 2."""
    terms.options_for(synchpack3.SYNCHPACK_3, problem)
    budget.require(sum(len(stage.tasks) for _, stage in problem.stages()))  # LP3 has about a row for each
    order, bound = synchpack3.order_jobs(instance_of(problem, budget, pinned=True), budget)
    return Plan(synchpack3.NAME, tuple(Piece(problem.jobs[job].id) for job in order), bound)


def _policy(algorithm: Algorithm, plan: Callable[[Problem, Terms, Budget], Plan] | None = None) -> Policy:
    # With any share allowed, the last task in a plan's window takes what is left of an elastic pool.
    rules = Rules(patience=4.0, preemption=algorithm.uses, may_kill=False, least_share=0.0)
    return Policy(algorithm.name, lambda _: rules, plan or partial(plan_with, algorithm), algorithm)


SYNCHPACK_1 = _policy(synchpack1.SYNCHPACK_1)
SYNCHPACK_2 = _policy(synchpack2.SYNCHPACK_2)
SYNCHPACK_3 = _policy(synchpack3.SYNCHPACK_3, plan_by_lp3)
CC_LP = _policy(cc_lp.CC_LP)
CC_TSPT = _policy(cc_tspt.CC_TSPT)
CC_ATSPT = _policy(cc_tspt.CC_ATSPT)
SLIDING_WINDOW = _policy(sliding_window.SLIDING_WINDOW)
FRACTIONAL = _policy(fractional.FRACTIONAL)
DIVIDE_AND_SCHEDULE = _policy(divide_and_schedule.DIVIDE_AND_SCHEDULE)

TETRIS = _policy(tetris.TETRIS)
PSRS = _policy(psrs.PSRS)
JSQ_MW = _policy(jsq_mw.JSQ_MW)
SWAG = _policy(swag.SWAG)

# For `auto`: the narrower a model, the earlier its algorithms, since the later ones get less time.
WITH_GUARANTEES = (
    CC_TSPT,
    CC_ATSPT,
    CC_LP,
    SLIDING_WINDOW,
    FRACTIONAL,
    SYNCHPACK_3,
    DIVIDE_AND_SCHEDULE,
    SYNCHPACK_2,
    SYNCHPACK_1,
)

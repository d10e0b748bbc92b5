"""`tausched solve` and the Solve call: a schedule for a whole problem, and a lower bound."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec

from tausched.algorithms.budget import Budget, ClockBudget, OutOfBudgetError, WorkBudget
from tausched.algorithms.interval_lp import interval_lp
from tausched.algorithms.search.improve import improve
from tausched.algorithms.timeline import timeline
from tausched.model.errors import UnsuitableError
from tausched.model.hosts import confined
from tausched.model.plan import Plan
from tausched.model.problem import Preemption, Problem
from tausched.model.schedule import Objective, Scores, Solution, Stretch, score
from tausched.offline.replay import replay
from tausched.planner.baselines import BEST_RULE
from tausched.planner.planning import attempt_plan
from tausched.planner.policy import Policy, find_policy, terms_of
from tausched.planner.terms import Terms, dispatcher_only
from tausched.settings import Settings
from tausched_mock.cluster import MockCluster

_DEFAULT_TIME_LIMIT = 60.0
_DEFAULT_SEARCH_SECONDS = 3.0  # search uses whatever it is given, so it gets more only on request
_FINE_STEPS = 25  # for the interval LP, when it is solved once and for its bound
_SECONDS_PER_PLAN = 1.0  # a replay plans hundreds of times
_PAPER_SHARE = 0.5  # of the time that is left, for each of `auto`'s algorithms
_PROVEN_OPTIMAL = 1 + 1e-9


class Result(NamedTuple):
    algorithm: str
    schedule: list[Stretch]
    scores: Scores
    lower_bound: float
    gap: float | None  # None if only the bound is 0
    proven_ratio: float | None


def solve(problem: Problem, settings: Settings, preemption: Preemption, time_limit: float | None) -> Result:
    """The best schedule of those that the policy tries, with the best of their bounds.

    The time limit stops algorithms and further tries, but one schedule is always finished. If it
    stops a paper's algorithm, the schedule comes from a dispatch rule, and is named after that.
    """
    policy = find_policy(settings.policy)
    # All of a whole problem finishes, so nothing can starve, and the score is all that counts.
    settings = msgspec.structs.replace(settings, safeguards="off", queues={})
    run = _Run(confined(problem), settings, preemption, ClockBudget(time_limit or _DEFAULT_TIME_LIMIT))
    if policy.portfolio:
        run.try_everything(policy)
        run.search(time_limit or _DEFAULT_SEARCH_SECONDS)
    elif policy.algorithm:
        run.try_algorithm(policy)
    else:
        run.add_general_bound()
        run.add(run.dispatch(policy))
    return run.result()


class _Run:
    def __init__(self, problem: Problem, settings: Settings, preemption: Preemption, budget: Budget) -> None:
        self._problem, self._settings, self._budget = problem, settings, budget
        self._terms = Terms(preemption, settings.objective, settings.epsilon)
        self._objective = settings.objective or Objective.WEIGHTED
        self._found: list[tuple[Solution, Scores]] = []
        self._bound = 0.0
        self._ratios: list[float] = []

    def try_algorithm(self, policy: Policy) -> None:
        assert policy.algorithm is not None
        options = self._terms.options_for(policy.algorithm, self._problem)
        try:
            solution = policy.algorithm.solve(self._problem, options, self._budget)
        except OutOfBudgetError:
            solution = self.dispatch(BEST_RULE[self._objective])
        if options.objective is not self._objective:  # its bound and ratio are about something else
            solution = Solution(solution.algorithm, solution.schedule, 0.0)
        if not solution.lower_bound:
            self.add_general_bound()
        self.add(solution)

    def try_everything(self, policy: Policy) -> None:
        self.add_general_bound()
        for solution in self._from_papers(policy):
            self.add(solution)
        replays = [policy] if self._objective is Objective.WEIGHTED else []
        last_try = 0.0
        for candidate in [*replays, BEST_RULE[self._objective]]:
            if not self._found or (self._budget.remaining > last_try and not self._is_optimal()):
                before = self._budget.remaining
                self.add(self.dispatch(candidate))
                last_try = before - self._budget.remaining

    def search(self, seconds: float) -> None:
        if self._budget.remaining and not self._is_optimal() and not dispatcher_only(self._problem):
            starts = [solution for solution, _ in self._found]
            budget = ClockBudget(min(seconds, self._budget.remaining))
            if better := improve(self._problem, self._objective, budget, starts, self._bound):
                self.add(better)

    def add(self, solution: Solution) -> None:
        self._found.append((solution, score(self._problem, solution.schedule)))
        self._bound = max(self._bound, solution.lower_bound)
        if solution.proven_ratio:  # whichever schedule is kept is at least as good as this one
            self._ratios.append(solution.proven_ratio)

    def add_general_bound(self) -> None:
        line = timeline(self._problem)
        self._bound = max(self._bound, line.floor_of(self._objective))
        if self._objective is Objective.WEIGHTED:
            with suppress(OutOfBudgetError):
                self._bound = max(self._bound, interval_lp(line, self._budget, _FINE_STEPS).bound)

    def dispatch(self, policy: Policy) -> Solution:
        """Run the policy through the core, with plans that take effect at once."""
        cluster = MockCluster(self._problem, self._terms.preemption)
        core = policy.new_core(self._settings, cluster.capabilities, self._problem.remote_penalty)
        terms = terms_of([core.config], self._settings)
        algorithms: dict[str, None] = {}

        def planner(snapshot: Problem) -> tuple[Plan | None, float]:
            if not self._budget.remaining:
                return None, math.inf
            if plan := attempt_plan(policy, snapshot, terms, WorkBudget(_SECONDS_PER_PLAN)).plan:
                algorithms[plan.algorithm] = None
            return plan, 0.0

        replay(cluster, core, planner)
        name = f"dispatcher following {' and '.join(algorithms) or 'no plan'}" if policy.plan else policy.name
        return Solution(name, cluster.schedule, 0.0)

    def result(self) -> Result:
        best, scores = self._best()
        value = self._objective.of(scores)
        # Rounding may leave an exact bound a hair above an optimal score.
        bound = value if value < self._bound <= value * _PROVEN_OPTIMAL else self._bound
        gap = value / bound - 1 if bound else None if value else 0.0
        return Result(best.algorithm, best.schedule, scores, bound, gap, min(self._ratios, default=None))

    def _from_papers(self, policy: Policy) -> Iterator[Solution]:
        terms = replace(self._terms, objective=self._objective)
        for algorithm in policy.portfolio:
            if self._objective in algorithm.objectives and self._budget.remaining:
                with suppress(UnsuitableError, OutOfBudgetError), self._budget.part(_PAPER_SHARE) as part:
                    yield algorithm.solve(self._problem, terms.options_for(algorithm, self._problem), part)

    def _best(self) -> tuple[Solution, Scores]:
        return min(self._found, key=lambda found: self._objective.of(found[1]))

    def _is_optimal(self) -> bool:
        return self._objective.of(self._best()[1]) <= self._bound * _PROVEN_OPTIMAL

"""`tausched solve` and the Solve call: a schedule for a whole problem, and a lower bound."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec

from tausched.algorithms.algorithm import Algorithm
from tausched.algorithms.annealing import anneal as annealing
from tausched.algorithms.assumptions import all_at_time_zero
from tausched.algorithms.budget import ClockBudget, OutOfBudgetError
from tausched.algorithms.interval_lp import interval_lp
from tausched.algorithms.list_schedule import list_schedule
from tausched.algorithms.search.improve import improve
from tausched.algorithms.timeline import timeline
from tausched.model.errors import UnsuitableError
from tausched.model.hosts import confined
from tausched.model.problem import Preemption, Problem
from tausched.model.schedule import Objective, Scores, Solution, Stretch, score
from tausched.offline.dispatch import dispatch, watchdog
from tausched.planner.baselines import BEST_RULE
from tausched.planner.policy import Policy, find_policy
from tausched.planner.terms import Terms, dispatcher_only
from tausched.settings import Settings

_DEFAULT_TIME_LIMIT = 60.0
_DEFAULT_SEARCH_SECONDS = 3.0  # search uses whatever it is given, so it gets more only on request
_FINE_STEPS = 25  # for the interval LP, when it is solved once and for its bound
_BOUND_SHARE = 0.5
_PAPER_SHARE = 0.5  # of the time that is left, for each of `auto`'s algorithms
# Before annealing, which makes better use of the time, only the narrowest model that fits gets much of it.
_FIRST_PAPER_SHARE, _LATER_PAPER_SHARE = 0.4, 0.03
_LEAST_ANNEALING_TASKS = 300  # smaller problems are left to the genetic search, which compiles nothing
_LEAST_ANNEALING_SECONDS = 1.2  # loading the kernels takes half of that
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

    A list schedule is made first, so that the time limit can stop all else. If it stops a policy's
    own work, the result is named after the rule that stands in. Without a limit of the caller's,
    or where there is no list schedule, one replay is always finished.
    """
    policy = find_policy(settings.policy)
    # All of a whole problem finishes, so nothing can starve, and the score is all that counts.
    settings = msgspec.structs.replace(settings, safeguards="off", queues={})
    run = _Run(confined(problem), settings, preemption, time_limit)
    if policy.portfolio:
        run.try_everything(policy, time_limit or _DEFAULT_SEARCH_SECONDS)
    elif policy.algorithm:
        run.try_algorithm(policy.algorithm)
    else:
        run.make_reserve()
        run.add_general_bound()
        run.try_replay(policy)
    return run.result()


class _Run:
    def __init__(
        self, problem: Problem, settings: Settings, preemption: Preemption, time_limit: float | None
    ) -> None:
        self._problem, self._settings, self._strict = problem, settings, time_limit is not None
        self._budget = ClockBudget(time_limit or _DEFAULT_TIME_LIMIT)
        self._terms = Terms(preemption, settings.objective, settings.epsilon)
        self._objective = settings.objective or Objective.WEIGHTED
        self._found: list[tuple[Solution, Scores]] = []
        self._reserve: list[tuple[Solution, Scores]] = []  # the list schedule, if there is one
        self._bound = 0.0
        self._ratios: list[float] = []

    def make_reserve(self) -> None:
        if not dispatcher_only(self._problem) and (quick := list_schedule(self._problem, self._objective)):
            self._reserve = [(quick, score(self._problem, quick.schedule))]

    def try_algorithm(self, algorithm: Algorithm) -> None:
        options = self._terms.options_for(algorithm, self._problem)
        self.make_reserve()
        with suppress(OutOfBudgetError):
            solution = algorithm.solve(self._problem, options, self._budget)
            if options.objective is not self._objective:  # its bound and ratio are about something else
                solution = Solution(solution.algorithm, solution.schedule, 0.0)
            self.add(solution)
        if not self._bound:
            self.add_general_bound()
        if not self._found:
            self.try_replay(BEST_RULE[self._objective])

    def try_everything(self, policy: Policy, search_seconds: float) -> None:
        self.make_reserve()
        self.add_general_bound()
        anneals = self._can_anneal()
        self._try_papers(policy, anneals)
        # Where all work is there from the start, annealing overtakes a replay in less time than that takes.
        if anneals and not any(all_at_time_zero(self._problem)) and self._anneal(search_seconds):
            return
        if self._objective is Objective.WEIGHTED and not self._is_optimal():
            self.try_replay(policy, last=False)
        if not self._is_optimal():
            self.try_replay(BEST_RULE[self._objective])
        if not (anneals and self._anneal(search_seconds)):
            self._breed(search_seconds)
        self._found += self._reserve

    def try_replay(self, policy: Policy, *, last: bool = True) -> None:
        """Unless it is the last, a replay that looks too slow makes way for the next early."""
        may_stop = bool(self._found or (self._reserve and self._strict))
        with suppress(OutOfBudgetError):
            watch = watchdog(self._budget, len(self._problem.jobs), impatient=not last) if may_stop else None
            self.add(
                dispatch(self._problem, policy, self._settings, self._terms.preemption, self._budget, watch)
            )

    def add(self, solution: Solution) -> None:
        self._found.append((solution, score(self._problem, solution.schedule)))
        self._bound = max(self._bound, solution.lower_bound)
        if solution.proven_ratio:  # whichever schedule is kept is at least as good as this one
            self._ratios.append(solution.proven_ratio)

    def add_general_bound(self) -> None:
        line = timeline(self._problem)
        self._bound = max(self._bound, line.floor_of(self._objective))
        if self._objective is Objective.WEIGHTED and self._budget.remaining:
            with suppress(OutOfBudgetError), self._budget.part(_BOUND_SHARE) as part:
                self._bound = max(self._bound, interval_lp(line, part, _FINE_STEPS).bound)

    def result(self) -> Result:
        best, scores = self._best(self._found or self._reserve)
        value = self._objective.of(scores)
        # Rounding may leave an exact bound a hair above an optimal score.
        bound = value if value < self._bound <= value * _PROVEN_OPTIMAL else self._bound
        gap = value / bound - 1 if bound else None if value else 0.0
        return Result(best.algorithm, best.schedule, scores, bound, gap, min(self._ratios, default=None))

    def _try_papers(self, policy: Policy, anneals: bool) -> None:
        terms = replace(self._terms, objective=self._objective)
        for algorithm in policy.portfolio:
            share = _PAPER_SHARE
            if anneals:
                share = _LATER_PAPER_SHARE if self._found else _FIRST_PAPER_SHARE
            if self._objective in algorithm.objectives and self._budget.remaining:
                with suppress(UnsuitableError, OutOfBudgetError), self._budget.part(share) as part:
                    self.add(
                        algorithm.solve(self._problem, terms.options_for(algorithm, self._problem), part)
                    )

    def _can_anneal(self) -> bool:
        return (
            self._objective is Objective.WEIGHTED
            and self._budget.remaining >= _LEAST_ANNEALING_SECONDS
            and any(len(quick.schedule) >= _LEAST_ANNEALING_TASKS for quick, _ in self._reserve)
            and annealing.applies(self._problem)
        )

    def _anneal(self, seconds: float) -> bool:
        """Whether it ran."""
        if self._budget.remaining < _LEAST_ANNEALING_SECONDS or self._is_optimal():
            return False
        with suppress(OutOfBudgetError):
            start = self._best(self._found + self._reserve)[0].schedule
            if better := annealing.anneal(
                self._problem, self._terms.preemption, start, self._budget, seconds
            ):
                self.add(better)
                self._found += self._reserve
                return True
        return False

    def _breed(self, seconds: float) -> None:
        if self._budget.remaining and not self._is_optimal() and not dispatcher_only(self._problem):
            starts = [solution for solution, _ in self._found or self._reserve]
            budget = ClockBudget(min(seconds, self._budget.remaining))
            if better := improve(self._problem, self._objective, budget, starts, self._bound):
                self.add(better)

    def _best(self, among: list[tuple[Solution, Scores]]) -> tuple[Solution, Scores]:
        return min(among, key=lambda found: self._objective.of(found[1]))

    def _is_optimal(self) -> bool:
        return any(self._objective.of(scores) <= self._bound * _PROVEN_OPTIMAL for _, scores in self._found)

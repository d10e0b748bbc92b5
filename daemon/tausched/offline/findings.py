"""What the attempts of one `solve` have found so far."""

from typing import NamedTuple

from tausched.model.problem import Problem
from tausched.model.schedule import Objective, Scores, Solution, Stretch, score

_PROVEN_OPTIMAL = 1 + 1e-9


class Result(NamedTuple):
    algorithm: str
    schedule: list[Stretch]
    scores: Scores
    lower_bound: float
    gap: float | None  # None if only the bound is 0
    proven_ratio: float | None


class Findings:
    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._problem, self._objective = problem, objective
        self._scored: list[tuple[Solution, Scores]] = []
        self._ratios: list[float] = []
        self.bound = 0.0

    @property
    def solutions(self) -> list[Solution]:
        return [solution for solution, _ in self._scored]

    @property
    def optimal(self) -> bool:
        return any(self._objective.of(scores) <= self.bound * _PROVEN_OPTIMAL for _, scores in self._scored)

    def add(self, solution: Solution) -> None:
        self._scored.append((solution, score(self._problem, solution.schedule)))
        self.add_bound(solution.lower_bound)
        if solution.proven_ratio:  # whichever schedule is kept is at least as good as this one
            self._ratios.append(solution.proven_ratio)

    def add_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def best(self) -> Result:
        """Of equal schedules, the first that was added."""
        best, scores = min(self._scored, key=lambda found: self._objective.of(found[1]))
        value = self._objective.of(scores)
        # Rounding may leave an exact bound a hair above an optimal score.
        bound = value if value < self.bound <= value * _PROVEN_OPTIMAL else self.bound
        gap = value / bound - 1 if bound else None if value else 0.0
        return Result(best.algorithm, best.schedule, scores, bound, gap, min(self._ratios, default=None))

"""What an operator wants to know of one simulated schedule, small enough to pass between processes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tausched.algorithms.arrays import Floats
from tausched.algorithms.assumptions import needed_resources
from tausched.model.problem import Problem
from tausched.model.schedule import Scores, Stretch, score

_MOMENTS = 200


@dataclass(frozen=True)
class Outcome:
    policy: str
    settings: dict[str, float]  # those that were tuned for it
    scores: Scores
    locality: float | None  # of the tasks that have local nodes, the part that ran on one
    preemptions: int
    # For each job, in the workload's order.
    starts: Floats
    ends: Floats
    # The part of each resource that was in use, between each two of these times.
    times: Floats
    use: dict[str, Floats]

    @property
    def utilisation(self) -> float:
        """Of the busiest resource, from the first arrival to the last end."""
        return max((float(use.mean()) for use in self.use.values()), default=0.0)


def outcome_of(
    problem: Problem, policy: str, settings: dict[str, float], schedule: Sequence[Stretch], preemptions: int
) -> Outcome:
    position = {job.id: index for index, job in enumerate(problem.jobs)}
    job = np.array([position[row.job] for row in schedule])
    start, end = np.array([(row.start, row.end) for row in schedule], dtype=float).T
    starts, ends = np.full(len(position), np.inf), np.zeros(len(position))
    np.minimum.at(starts, job, start)
    np.maximum.at(ends, job, end)
    first = min(job.arrival for job in problem.jobs)
    times = np.linspace(first, max(end.max(), first + 1e-3), _MOMENTS + 1)
    use = {r: _use(_parts(problem, schedule, r), start, end, times) for r in needed_resources(problem)}
    scores, locality = score(problem, schedule), _locality(problem, schedule)
    return Outcome(policy, settings, scores, locality, preemptions, starts, ends, times, use)


def _parts(problem: Problem, schedule: Sequence[Stretch], resource: str) -> Floats:
    """The part of the resource that each stretch holds."""
    pool = problem.pools.get(resource)
    total = (
        pool.capacity if pool else sum(n.capacity.get(resource, 0) for n in problem.nodes if not n.cordoned)
    )
    part = {(job.id, stage.id): stage.demand.get(resource, 0) / total for job, stage in problem.stages()}
    elastic = bool(pool and pool.elastic)
    return np.array([part[row.job, row.stage] * (row.rate if elastic else 1) for row in schedule])


def _use(parts: Floats, start: Floats, end: Floats, times: Floats) -> Floats:
    corners = np.concatenate([start, end])
    order = np.argsort(corners)
    level = np.concatenate([parts, -parts])[order].cumsum()
    area = np.append(0, (level[:-1] * np.diff(corners[order])).cumsum())
    use: Floats = np.diff(np.interp(times, corners[order], area)) / np.diff(times)
    return use


def _locality(problem: Problem, schedule: Sequence[Stretch]) -> float | None:
    local = {
        (job.id, stage.id, number): task.local
        for job, stage in problem.stages()
        for task, numbers in stage.numbered_tasks()
        if task.local
        for number in numbers
    }
    strayed = {
        task
        for row in schedule
        if not row.lost and (task := (row.job, row.stage, row.task)) in local and row.node not in local[task]
    }
    return 1 - len(strayed) / len(local) if local else None

"""A problem in the terms of the SynchPack paper: one resource, and jobs of independent tasks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tausched.algorithms import assumptions
from tausched.algorithms.arrays import Floats, Ints
from tausched.algorithms.budget import Budget
from tausched.model.errors import UnsuitableError
from tausched.model.hosts import Hosts
from tausched.model.problem import Job, Problem, Stage, Task

# Run times are a table of records × nodes.
MAX_TABLE_CELLS = 50_000_000


@dataclass(frozen=True)
class Instance:
    weight: Floats  # for each job; sums to 1
    capacity: list[int]  # for each node
    # For each task record, in the order of the jobs.
    records: list[tuple[Job, Stage, Task, range]]
    job: Ints
    count: Ints
    size: list[int]
    seconds: Floats  # [record, node]; infinite where it may not run

    def node_fraction(self, record: Ints, node: Ints) -> Floats:
        """How much of the node one task of the record holds."""
        fraction: Floats = np.array(self.size, float)[record] / np.array(self.capacity, float).clip(1)[node]
        return fraction

    def longest_task(self) -> Floats:
        """For each job, the longest of its tasks, each on its best node."""
        longest = np.zeros(len(self.weight))
        np.maximum.at(longest, self.job, self.seconds.min(axis=1))
        return longest


def misfit(problem: Problem, *, pinned: bool) -> str | None:
    """The first assumption of the paper's model that the problem breaks, if any."""
    return next(_misfits(problem, pinned), None)


def instance_of(problem: Problem, budget: Budget | None = None, *, pinned: bool) -> Instance:
    if cause := misfit(problem, pinned=pinned):
        raise UnsuitableError(cause)
    [resource] = assumptions.needed_resources(problem) or [""]
    hosts, column = Hosts(problem), {node.id: index for index, node in enumerate(problem.nodes)}
    records = [
        (job, stage, *numbered) for job, stage in problem.stages() for numbered in stage.numbered_tasks()
    ]
    seconds = np.full((len(records), len(problem.nodes)), np.inf)
    for row, (_, stage, task, _) in zip(
        seconds, budget.watching(records) if budget else records, strict=True
    ):
        nodes = hosts.of_task(stage, task)
        row[[column[node.id] for node in nodes]] = [
            task.seconds_on(node, problem.remote_penalty) for node in nodes
        ]
    weight = np.array([job.weight for job in problem.jobs])
    records_per_job = [sum(len(stage.tasks) for stage in job.stages) for job in problem.jobs]
    return Instance(
        weight=weight / weight.sum(),
        capacity=[int(node.capacity.get(resource, 0)) for node in problem.nodes],
        records=records,
        job=np.repeat(np.arange(len(weight)), records_per_job),
        count=np.array([task.count for _, _, task, _ in records]),
        size=[int(stage.demand.get(resource, 0)) for _, stage, _, _ in records],
        seconds=seconds,
    )


def _misfits(problem: Problem, pinned: bool) -> Iterator[str]:
    if len(resources := assumptions.needed_resources(problem)) > 1:
        yield f"it packs one resource, but tasks need {', '.join(map(repr, resources))}"
    yield from assumptions.no_pools(problem)
    yield from assumptions.no_precedence(problem)
    yield from assumptions.no_gangs(problem)
    yield from assumptions.all_at_time_zero(problem)
    if pinned:
        yield from assumptions.one_node_a_task(problem)
    cells = sum(len(stage.tasks) for _, stage in problem.stages()) * len(problem.nodes)
    if cells > MAX_TABLE_CELLS:
        yield f"task records × nodes may be at most {MAX_TABLE_CELLS:,}, but is {cells:,}"

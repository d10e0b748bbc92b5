"""A large, made-up cluster and its work, for the benchmarks of speed."""

import random

from tausched.model.problem import Job, Node, Problem, Stage, Task
from tausched.model.whole_problem import prepare

_TASKS_IN_A_JOB = 10
_SIZES = [{"cpu": cpu, "memory": memory} for cpu in (1, 2, 4) for memory in (2, 4, 8, 16)]


def large_problem(jobs: int, nodes: int, *, equal_tasks: bool = True, median_seconds: float = 250) -> Problem:
    """All the jobs arrive at once. 10,000 of them ask for about twice the room of 5,000 nodes."""
    rng = random.Random(1)

    def job(name: str) -> Job:
        seconds = median_seconds * rng.lognormvariate(0, 0.5)
        if equal_tasks:
            tasks = (Task("t", _TASKS_IN_A_JOB, seconds),)
        else:
            tasks = tuple(Task(f"t{n}", 1, seconds * rng.uniform(0.5, 1.5)) for n in range(_TASKS_IN_A_JOB))
        return Job(name, (Stage("s", rng.choice(_SIZES), tasks),), rng.choice([1, 2, 5]))

    cluster = tuple(Node(f"node-{n}", {"cpu": 16 << n % 2, "memory": 64 << n % 2}) for n in range(nodes))
    return prepare(Problem(cluster, tuple(job(f"job-{n}") for n in range(jobs))))

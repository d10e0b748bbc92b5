"""Serve first the job that has least time to spare before its deadline."""

import math

from tausched.api import Job, Problem, ordering_policy


def slack(job: Job) -> float:
    """Time 0 is now, and a task's duration is the daemon's estimate of what is left of it."""
    work = sum(max(task.duration or 0 for task in stage.tasks) for stage in job.stages)
    return math.inf if job.deadline is None else job.deadline - work


def order(problem: Problem) -> list[str]:
    return [job.id for job in sorted(problem.jobs, key=slack)]


POLICY = ordering_policy(order)

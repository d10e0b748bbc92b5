"""Plan several clusters as one problem, so that a job spread over them is finished as a whole.

Each cluster keeps its own core and its own safety. Only the plan is shared: every name but a job's
gets its cluster's position as a prefix on the way in, and loses it on the way out.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from tausched.model.constraints import UNCONSTRAINED
from tausched.model.hosts import confined
from tausched.model.plan import Piece, Plan
from tausched.model.problem import Job, Problem, Stage, Task


def merge(snapshots: Sequence[Problem]) -> Problem:
    snapshots = [confined(snapshot) for snapshot in snapshots]  # selectors may name nodes
    jobs: dict[str, Job] = {}
    for position, snapshot in enumerate(snapshots):
        for job in snapshot.jobs:
            stages = tuple(_stage(f"{position}/", stage, job.arrival, snapshot) for stage in job.stages)
            whole = jobs.get(job.id, replace(job, stages=(), after=()))
            jobs[job.id] = replace(
                whole,
                stages=whole.stages + stages,
                weight=max(whole.weight, job.weight),
                arrival=min(whole.arrival, job.arrival),
                after=whole.after + job.after,
            )
    parts = [(f"{position}/", snapshot) for position, snapshot in enumerate(snapshots)]
    return Problem(
        tuple(
            replace(node, id=prefix + node.id, cluster=prefix, taints=())
            for prefix, part in parts
            for node in part.nodes
        ),
        tuple(jobs.values()),
        {prefix + name: pool for prefix, part in parts for name, pool in part.pools.items()},
        min(snapshot.remote_penalty for snapshot in snapshots),
    )


def part_of(plan: Plan, position: int) -> Plan:
    prefix = f"{position}/"

    def local(piece: Piece) -> Piece:
        return replace(piece, stage=piece.stage.removeprefix(prefix), node=piece.node.removeprefix(prefix))

    pieces = (local(piece) for piece in plan.pieces if not piece.stage or piece.stage.startswith(prefix))
    return replace(plan, pieces=tuple(pieces))


def _stage(prefix: str, stage: Stage, arrival: float, snapshot: Problem) -> Stage:
    def named(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(prefix + name for name in names)

    # `cluster` now stands for the attached cluster, so a narrower one becomes a list of nodes.
    within = [node.id for node in snapshot.nodes if stage.cluster in ("", node.cluster)]

    def task_of(task: Task) -> Task:
        only: Sequence[str] | None = task.only
        if len(within) < len(snapshot.nodes):
            only = [name for name in within if only is None or name in only]
        durations = task.durations and {prefix + name: seconds for name, seconds in task.durations.items()}
        return replace(
            task, only=None if only is None else named(only), local=named(task.local), durations=durations
        )

    return replace(
        stage,
        id=prefix + stage.id,
        demand={
            prefix + name if name in snapshot.pools else name: amount for name, amount in stage.demand.items()
        },
        tasks=tuple(map(task_of, stage.tasks)),
        after=named(stage.after),
        trails=named(stage.trails),
        cluster=prefix,
        constraints=UNCONSTRAINED,
        release=max(stage.release, arrival),
    )

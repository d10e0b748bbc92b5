"""The work that is left, as an immutable problem for the planner. Its time 0 is now."""

from collections.abc import Iterable, Iterator

from msgspec.structs import asdict, replace

from tausched.core.config import CoreConfig
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Group, JobState, NodeState, Run, StageState, fraction_left
from tausched.model.by_class import Snapshot
from tausched.model.problem import Job, Node, Preemption, Problem, RunningTask, Stage, StartedTask, Task

_UPCOMING, _MERGED = "(upcoming)", "(merged)"
_NODES_IN_A_PART, _JOBS_IN_A_PART = 50, 20
_MOST_TASKS_TOLD_APART = 20_000  # in a plan that only advises; more would delay it by seconds


def snapshot_parts(state: ClusterState, config: CoreConfig) -> Iterator[Problem]:
    """A few nodes or jobs at a time, for `joined`. The books may change in between: a plan is only advice.

    Endless tasks and other schedulers' work appear only as capacity that is missing.
    """
    ledger, now = state.ledger, state.timers.now
    pools, all_nodes, all_jobs = dict(ledger.pools), [*ledger.nodes.values()], [*state.jobs.by_id.values()]
    tasks = sum(job.waiting_tasks + job.running_tasks for job in all_jobs)
    if merged := config.plans_advise and tasks > _MOST_TASKS_TOLD_APART:
        yield Snapshot((), (), merged=True)
    for first in range(0, len(all_nodes), _NODES_IN_A_PART):
        nodes = []
        for node in all_nodes[first : first + _NODES_IN_A_PART]:
            lasting = list(filter(_lasts, node.runs))
            if node.present:
                nodes.append(_node(node, lasting))
            for run in lasting:
                for name in pools.keys() & run.allocation.held.keys():
                    left = pools[name].capacity - run.allocation.held[name]
                    pools[name] = replace(pools[name], capacity=max(0, left))
        yield Problem(tuple(nodes), ())
    for first in range(0, len(all_jobs), _JOBS_IN_A_PART):
        jobs = (_job(job, now, config, merged) for job in all_jobs[first : first + _JOBS_IN_A_PART])
        yield Problem((), tuple(filter(None, jobs)))
    queues = {name: queue for name, queue in ledger.queues.terms.items() if queue.limit}
    yield Problem((), (), pools, config.remote_penalty, queues)


def usable_nodes(state: ClusterState) -> Iterator[Node]:
    """Less what endless tasks and other schedulers hold."""
    nodes = [node for node in state.ledger.nodes.values() if node.present]
    return (_node(node, list(filter(_lasts, node.runs))) for node in nodes)


def joined(parts: Iterable[Problem]) -> Problem:
    *others, last = parts
    nodes = tuple(node for part in others for node in part.nodes)
    problem = replace(last, nodes=nodes, jobs=tuple(job for part in others for job in part.jobs))
    if not (by_class := [part for part in others if isinstance(part, Snapshot)]):
        return problem
    return Snapshot(
        **asdict(problem),
        room={account: amounts for part in by_class for account, amounts in part.room.items()},
        running=tuple(work for part in by_class for work in part.running),
        to_come=tuple(work for part in by_class for work in part.to_come),
        basis=next((part.basis for part in by_class if part.basis), None),
        merged=any(part.merged for part in by_class),
    )


def _lasts(run: Run) -> bool:
    return run.group is None or run.group.withdrawn or run.group.spec.endless


def _node(node: NodeState, lasting: list[Run]) -> Node:
    if not lasting:
        return node.spec
    capacity = {
        resource: max(0, amount - sum(run.allocation.held.get(resource, 0) for run in lasting))
        for resource, amount in node.spec.capacity.items()
    }
    return replace(node.spec, capacity=capacity)


def _job(job: JobState, now: float, config: CoreConfig, merged: bool) -> Job | None:
    tasks_of = _merged_tasks if merged else _tasks
    left: dict[str, Stage] = {}
    for name, stage in job.stages.items():  # parents first
        if not stage.idle and (tasks := tuple(tasks_of(stage, now, config))):
            spec, is_left = stage.spec, left.__contains__
            after, trails = tuple(filter(is_left, spec.after)), tuple(filter(is_left, spec.trails))
            release, gang = max(0.0, spec.release - now), bool(stage.gang_shortfall) and not stage.runs
            plain = Stage(name, spec.demand, tasks, after, trails, spec.cluster, release, gang)
            left[name] = replace(plain, constraints=spec.constraints)
    if not left:
        return None
    return replace(
        job.spec,
        stages=tuple(left.values()),
        weight=job.spec.weight * (job.queue.scale if config.safeguards.shares else 1.0),
        arrival=max(0.0, job.spec.arrival - now),
        after=tuple(job.blockers),
        deadline=None if job.spec.deadline is None else job.spec.deadline - now,
    )


def _tasks(stage: StageState, now: float, config: CoreConfig) -> Iterator[Task]:
    for group in stage.waiting:
        task = group.spec
        if task.endless:
            continue
        if paused := group.suspension:
            yield _remainder(group, paused.run, paused.progress, paused.stays_on)
        elif task.count == group.waiting and task.hint == group.estimate:
            yield task
        elif task.durations:
            yield replace(task, count=group.waiting, durations=_durations(group, 1.0))
        else:
            yield replace(task, count=group.waiting, duration=group.estimate)
    if upcoming := stage.spec.upcoming:
        yield Task(_UPCOMING, upcoming, stage.upcoming_seconds / upcoming)
    for run in stage.runs:
        if run.group and not _lasts(run):
            yield _running(run, run.group, now, config)


def _merged_tasks(stage: StageState, now: float, config: CoreConfig) -> Iterator[Task]:
    """Of those that wait and of those that run: the longest, and the rest at their mean."""
    longest, is_plain = 0.0, not stage.spec.upcoming
    for group in stage.waiting:
        is_plain = is_plain and not (group.spec.endless or group.spec.durations)
        longest = group.estimate if group.estimate > longest else longest
    if not is_plain:
        yield from _tasks(stage, now, config)
        return
    if stage.waiting:
        yield Task(_MERGED, 1, longest)
        if others := stage.waiting_tasks - 1:
            yield Task(_MERGED, others, max(0.0, stage.waiting_seconds - longest) / others)
    if stage.runs and (runs := [run for run in stage.runs if not _lasts(run)]):
        left, node = sorted([run.expected_end(now) - now for run in runs]), runs[0].node.spec.id
        yield RunningTask(durations={node: left.pop()})
        if left:
            yield RunningTask(count=len(left), durations={node: sum(left) / len(left)})


def _running(run: Run, group: Group, now: float, config: CoreConfig) -> Task:
    node = run.node.spec.id
    if not config.pauses:  # no plan kills a run
        return RunningTask(durations={node: (run.expected_end(now) - now) * run.allocation.share})
    return _remainder(
        group, run.id, run.progress_at(now), node if config.preemption is Preemption.SUSPEND else None
    )


def _durations(group: Group, part: float) -> dict[str, float]:
    hint = group.spec.hint
    factor = part * group.origin.estimate / hint if hint else part
    return {name: factor * seconds for name, seconds in (group.spec.durations or {}).items()}


def _remainder(group: Group, run: str, progress: float, node: str | None) -> Task:
    task, left = group.spec, fraction_left(progress)
    only = task.only if node is None else (node,)
    if task.durations is not None:
        return StartedTask(run, durations=_durations(group, left), only=only, progress=progress)
    return StartedTask(
        run, duration=left * group.origin.estimate, only=only, local=task.local, progress=progress
    )

"""Answers to the calls about jobs."""

import math

from tausched.core.core import Core
from tausched.core.counts import count_tasks
from tausched.core.forecast import Forecast, forecast
from tausched.core.records import JobState, StageState
from tausched.core.waits import Explainer, Wait
from tausched.model.errors import InputError, suggestion
from tausched.model.plan import Plan
from tausched.v1 import scheduler_pb2 as pb

_DEFAULT_JOB_LIMIT = 1000
_MOST_SUGGESTED_FROM = 2000


def job_list(core: Core, request: pb.ListJobsRequest) -> pb.ListJobsResponse:
    jobs, explainer = core.jobs_by_rank(), core.explainer()
    first, end = request.offset, request.offset + (request.limit or _DEFAULT_JOB_LIMIT)
    forecasts = forecast(core.state, jobs[:end], explainer.has_hosts) if request.forecast else {}
    listed = (
        _job_status(job, position, explainer, forecasts.get(job))
        for position, job in enumerate(jobs[first:end], first + 1)
    )
    return pb.ListJobsResponse(jobs=listed, total=len(jobs), time=core.state.timers.now)


def explanation(core: Core, name: str, plan: Plan | None) -> pb.ExplainResponse:
    """Raises InputError if there is no such job."""
    known = core.state.jobs.by_id
    if name not in known:
        hint = suggestion(name, known) if len(known) <= _MOST_SUGGESTED_FROM else ""
        raise InputError(f"no unfinished job is called {name!r}{hint}")
    job, jobs, explainer = known[name], core.jobs_by_rank(), core.explainer()
    ahead = jobs[: jobs.index(job)]
    expected = forecast(core.state, [*ahead, job], explainer.has_hosts)[job]
    planned = list(dict.fromkeys(piece.job for piece in plan.pieces)) if plan else []
    return pb.ExplainResponse(
        job=_job_status(job, len(ahead) + 1, explainer, expected),
        time=core.state.timers.now,
        total=len(jobs),
        behind=(other.spec.id for other in explainer.behind(job, ahead)),
        plan_position=planned.index(name) + 1 if name in planned else None,
        estimates=(_estimate(stage) for stage in job.stages.values() if not stage.idle),
    )


def _job_status(
    job: JobState, position: int, explainer: Explainer, expected: Forecast | None
) -> pb.JobStatus:
    return pb.JobStatus(
        id=job.spec.id,
        weight=job.spec.weight,
        arrival=job.spec.arrival,
        tasks=pb.TaskCounts(**count_tasks(job)._asdict()),
        reason=explainer.summary(job),
        queue=job.queue.name,
        priority=job.priority,
        position=position,
        waits=map(_encode_wait, explainer.waits(job)),
        expected_start=expected.start if expected else None,
        expected_finish=expected.finish if expected and expected.finish < math.inf else None,
    )


def _encode_wait(wait: Wait) -> pb.Wait:
    return pb.Wait(
        stage=wait.stage,
        task=wait.task,
        kind=pb.WaitKind.Value(f"WAIT_KIND_{wait.kind.name}"),
        reason=wait.reason,
        obstacles=(pb.Obstacle(name=name, nodes=nodes) for name, nodes in wait.obstacles),
        queue=wait.queue,
        reserved_on=wait.reserved_on,
    )


def _estimate(stage: StageState) -> pb.StageEstimate:
    tasks = [(group.origin.estimate, group.waiting) for group in stage.waiting]
    tasks += [(run.group.estimate, 1) for run in stage.runs if run.group]
    count = sum(count for _, count in tasks)
    seconds = sum(seconds * count for seconds, count in tasks) / count if count else stage.belief.typical
    return pb.StageEstimate(stage=stage.spec.id, seconds=seconds, source=stage.belief.source)

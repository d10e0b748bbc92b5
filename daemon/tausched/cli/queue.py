"""The commands that ask a running daemon about jobs."""

from typing import TYPE_CHECKING, Annotated

import typer

from tausched.settings import DEFAULT_ADDRESS
from tausched.terminal import options
from tausched.terminal.output import print_message, print_table, span

if TYPE_CHECKING:
    from tausched.v1 import scheduler_pb2 as pb

_Cluster = Annotated[str, typer.Option(metavar="NAME", help="Needed when several are attached.")]
_SOURCES = {
    "hint": "from its hint",
    "stage": "from its own tasks so far",
    "signature": "from earlier runs of this job",
    "queue": "from other jobs in its queue",
    "cluster": "from other jobs in the cluster",
    "default": "the default, since nothing is known",
}


def jobs(
    connect: options.Connect = DEFAULT_ADDRESS,
    cluster: _Cluster = "",
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="The most jobs to list.")] = 50,
    as_json: options.Json = False,
    ca: options.Ca = None,
    cert: options.Cert = None,
    key: options.Key = None,
    token_file: options.TokenFile = None,
) -> None:
    """List a cluster's unfinished jobs in the order of service, and why each waits."""
    from tausched.client import Client

    with Client(connect, ca=ca, cert=cert, key=key, token_file=token_file) as client:
        response = client.jobs(cluster, limit=limit, forecast=True)
    if as_json:
        print_message(response)
        return
    rows = (
        (
            job.id,
            job.queue,
            job.weight,
            job.tasks.running,
            job.tasks.waiting + job.tasks.suspended,
            span(job.expected_finish - response.time) if job.HasField("expected_finish") else "-",
            job.reason,
        )
        for job in response.jobs
    )
    print_table(("job", "queue", "weight", "running", "waiting", "ends in", "why"), rows)
    print(f"{len(response.jobs):,} of {response.total:,} jobs")


def explain(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job's id, as `tausched jobs` lists it.")],
    connect: options.Connect = DEFAULT_ADDRESS,
    cluster: _Cluster = "",
    as_json: options.Json = False,
    ca: options.Ca = None,
    cert: options.Cert = None,
    key: options.Key = None,
    token_file: options.TokenFile = None,
) -> None:
    """Say why a job waits, behind whom, and when it is expected to start and finish."""
    from tausched.client import Client

    with Client(connect, ca=ca, cert=cert, key=key, token_file=token_file) as client:
        response = client.explain(job, cluster)
    if as_json:
        print_message(response)
    else:
        print_table(None, _describe(response))


def _describe(response: "pb.ExplainResponse") -> list[tuple[str, object]]:
    job, tasks = response.job, response.job.tasks
    planned = (
        f"{response.plan_position:,} in the plan" if response.HasField("plan_position") else "not in a plan"
    )
    rows: list[tuple[str, object]] = [
        ("job", job.id),
        ("queue", f"{job.queue}, priority {job.priority}, weight {job.weight:g}"),
        ("tasks", f"{tasks.running:,} running, {tasks.waiting:,} waiting, {tasks.suspended:,} suspended"),
        ("place", f"{job.position:,} of {response.total:,} in the order of service; {planned}"),
    ]
    for wait in job.waits:
        rows.append(("why", wait.reason))
        if wait.obstacles:
            rows.append(
                ("nodes lost to", ", ".join(f"{each.name} ({each.nodes:,})" for each in wait.obstacles))
            )
    if response.behind:
        rows.append(("behind", ", ".join(response.behind)))
    for each in response.estimates:
        rows.append(
            ("run time", f"stage {each.stage!r}: {span(each.seconds)}, {_SOURCES.get(each.source, '')}")
        )
    if job.HasField("expected_start"):
        rows.append(("starts", f"in about {span(job.expected_start - response.time)}"))
    foreseen = job.HasField("expected_finish")
    rows.append(
        ("finishes", f"in about {span(job.expected_finish - response.time)}" if foreseen else "not foreseen")
    )
    return rows

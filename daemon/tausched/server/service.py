"""The Scheduler gRPC service."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

import grpc
import structlog
from msgspec.structs import replace
from prometheus_client import Metric

from tausched import __version__
from tausched.model.errors import InputError, UnsuitableError
from tausched.model.problem import Queue
from tausched.server.calls import solve_request
from tausched.server.cluster import AttachedCluster, check_hello
from tausched.server.epochs import Epochs
from tausched.server.historian import Historian
from tausched.server.interval_loop import Planner
from tausched.server.listing import explanation, job_list
from tausched.server.metrics import Metrics
from tausched.server.session import HEARTBEATS_MISSED, HangUpError, Session
from tausched.server.status import cluster_status, plan_listing
from tausched.server.worker import Worker, WorkerError
from tausched.settings import Settings
from tausched.v1 import scheduler_pb2 as pb
from tausched.v1.scheduler_pb2_grpc import SchedulerServicer

_log = structlog.get_logger()
_Code = grpc.StatusCode
_Context = grpc.aio.ServicerContext[Any, Any]

_MOST_CLUSTERS = 256  # each name is a metrics label for as long as the daemon runs
_MOST_SOLVE_CALLS = 8
_LONGEST_STATUS_TEXT = 600  # it travels as a header, and gRPC drops the call if that is too large


class Service(SchedulerServicer):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._metrics = Metrics()
        self._epochs = Epochs(settings.state_dir)
        self.historian = Historian(settings)
        self._sessions: dict[str, Session] = {}
        self._names_seen: set[str] = set()
        self._planner = Planner(settings, self._metrics, lambda: (s.cluster for s in self._sessions.values()))
        # Solve calls have a process of their own, so they never hold up a cluster's plan.
        self._solver, self._solver_turn, self._solve_calls = Worker(niceness=10), asyncio.Lock(), 0

    async def start_planner(self) -> None:
        await self._planner.worker.start()

    def configure_queues(self, queues: dict[str, Queue]) -> None:
        self._settings = replace(self._settings, queues=queues)
        for session in self._sessions.values():
            session.cluster.core.configure_queues(queues)
            session.cluster.wake()

    def hang_up(self) -> None:
        for session in self._sessions.values():
            session.hang_up(_Code.UNAVAILABLE, "the daemon is stopping")

    async def stop_workers(self) -> None:
        await asyncio.gather(self._planner.worker.stop(), self._solver.stop())

    def collect_metrics(self) -> Iterable[Metric]:
        self._metrics.show(self._names_seen, self._statuses())
        return self._metrics.registry.collect()

    async def Attach(self, messages: AsyncIterator[pb.AdapterMessage], context: _Context) -> None:  # type: ignore[override]
        messages = aiter(messages)
        session = self._open_session(await self._hello(messages, context))
        cluster = session.cluster
        try:
            try:
                await session.run(messages, context.write)
            finally:  # before the status is sent, which may take long if the adapter does not read
                self.historian.unfollow(cluster.core)
                if self._sessions.get(cluster.name) is session:
                    del self._sessions[cluster.name]
            cluster.log.info("detached")
        except HangUpError as reason:
            cluster.log.warning("hanging up", cause=str(reason))
            await _abort(context, reason.code, str(reason))
        except asyncio.CancelledError:
            cluster.log.warning("connection lost")
            raise
        except Exception:
            # The adapter attaches again, and its snapshot replaces whatever state went wrong.
            cluster.log.exception("session failed")
            await _abort(context, _Code.INTERNAL, "the session failed; attach again")

    async def Solve(self, request: pb.SolveRequest, context: _Context) -> pb.SolveResponse:
        if self._solve_calls >= _MOST_SOLVE_CALLS:
            await _abort(
                context, _Code.RESOURCE_EXHAUSTED, f"{_MOST_SOLVE_CALLS} Solve calls are already waiting"
            )
        self._solve_calls += 1
        try:
            async with self._solver_turn:
                return await self._solver.call(None, solve_request, request, self._settings.locality_wait)
        except UnsuitableError as error:
            await _abort(context, _Code.FAILED_PRECONDITION, str(error))
        except InputError as error:
            await _abort(context, _Code.INVALID_ARGUMENT, str(error))
        except WorkerError as error:
            _log.error("solve failed", cause=str(error))
            await _abort(context, _Code.INTERNAL, str(error))
        finally:
            self._solve_calls -= 1

    async def GetStatus(self, request: pb.GetStatusRequest, context: _Context) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(
            version=__version__, policy=self._settings.policy, clusters=self._statuses()
        )

    async def ListJobs(self, request: pb.ListJobsRequest, context: _Context) -> pb.ListJobsResponse:
        return job_list((await self._cluster(request.cluster, context)).core, request)

    async def Explain(self, request: pb.ExplainRequest, context: _Context) -> pb.ExplainResponse:
        cluster = await self._cluster(request.cluster, context)
        try:
            return explanation(cluster.core, request.job, cluster.plan)
        except InputError as error:
            await _abort(context, _Code.NOT_FOUND, str(error))

    async def GetPlan(self, request: pb.GetPlanRequest, context: _Context) -> pb.GetPlanResponse:
        return plan_listing(await self._cluster(request.cluster, context))

    async def _hello(
        self, messages: AsyncIterator[pb.AdapterMessage], context: _Context
    ) -> pb.AdapterMessage:
        try:
            async with asyncio.timeout(self._settings.heartbeat_interval * HEARTBEATS_MISSED):
                first = await anext(messages, pb.AdapterMessage())
            check_hello(first)
        except TimeoutError:
            await _abort(context, _Code.DEADLINE_EXCEEDED, "no hello came")
        except InputError as error:
            await _abort(context, _Code.INVALID_ARGUMENT, str(error))
        if first.hello.cluster not in self._names_seen and len(self._names_seen) >= _MOST_CLUSTERS:
            await _abort(
                context, _Code.RESOURCE_EXHAUSTED, f"this daemon has seen {_MOST_CLUSTERS} cluster names"
            )
        return first

    def _open_session(self, first: pb.AdapterMessage) -> Session:
        epoch, run_times = (
            self._epochs.next(first.hello.last_epoch),
            self.historian.run_times[first.hello.cluster],
        )
        cluster = AttachedCluster(first, epoch, self._settings, self._metrics, run_times)
        self.historian.follow(cluster.name, cluster.core)
        if older := self._sessions.get(cluster.name):
            older.hang_up(_Code.ABORTED, f"fenced by a newer session for this cluster, epoch {cluster.epoch}")
        session = self._sessions[cluster.name] = Session(
            cluster, self._planner, self._settings.heartbeat_interval
        )
        self._names_seen.add(cluster.name)
        self._metrics.begin_session(cluster.name)
        cluster.log.info("attached", adapter=cluster.adapter, preemption=str(cluster.core.config.preemption))
        return session

    def _statuses(self) -> list[pb.ClusterStatus]:
        return [cluster_status(self._sessions[name].cluster) for name in sorted(self._sessions)]

    async def _cluster(self, name: str, context: _Context) -> AttachedCluster:
        if not name and len(self._sessions) == 1:
            [name] = self._sessions
        if name not in self._sessions:
            attached = ", ".join(map(repr, sorted(self._sessions)))
            if not attached:
                await _abort(context, _Code.NOT_FOUND, "no cluster is attached")
            if name:
                await _abort(context, _Code.NOT_FOUND, f"no cluster {name!r} is attached, only {attached}")
            await _abort(context, _Code.INVALID_ARGUMENT, f"name one of the attached clusters: {attached}")
        cluster = self._sessions[name].cluster
        cluster.core.begin_batch(cluster.clock.now(), 0)  # so that the answer is as of now
        cluster.wake()
        return cluster


async def _abort(context: _Context, code: grpc.StatusCode, message: str) -> NoReturn:
    if len(message) > _LONGEST_STATUS_TEXT:
        message = f"{message[: _LONGEST_STATUS_TEXT // 2]} ... {message[-_LONGEST_STATUS_TEXT // 2 :]}"
    await context.abort(code, message)

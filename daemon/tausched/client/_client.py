import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import grpc

from tausched.client._errors import daemon_error
from tausched.model.workload_file import read_workload
from tausched.settings import DEFAULT_ADDRESS
from tausched.v1 import scheduler_pb2 as pb
from tausched.v1.scheduler_pb2_grpc import SchedulerStub
from tausched.wire.limits import CHANNEL_OPTIONS
from tausched.wire.problems import encode_problem


def read_problem(path: str | os.PathLike[str]) -> pb.Problem:
    """The problem in a workload file. Raises ValueError, naming the place and cause, for a bad one."""
    return encode_problem(read_workload(Path(path)))


class Client:
    """Blocking calls to a daemon. Each raises DaemonError when it fails."""

    def __init__(self, address: str = DEFAULT_ADDRESS, *, timeout: float = 10.0) -> None:
        """`timeout` is in seconds, for every call but `solve`."""
        self._address, self._timeout = address, timeout
        self._channel = grpc.insecure_channel(address, CHANNEL_OPTIONS)
        self._stub = SchedulerStub(self._channel)

    def status(self) -> pb.GetStatusResponse:
        with self._translating_errors():
            return self._stub.GetStatus(pb.GetStatusRequest(), timeout=self._timeout)

    def jobs(
        self, cluster: str = "", *, limit: int = 0, offset: int = 0, forecast: bool = False
    ) -> pb.ListJobsResponse:
        with self._translating_errors():
            return self._stub.ListJobs(
                pb.ListJobsRequest(cluster=cluster, limit=limit, offset=offset, forecast=forecast),
                timeout=self._timeout,
            )

    def explain(self, job: str, cluster: str = "") -> pb.ExplainResponse:
        with self._translating_errors():
            return self._stub.Explain(pb.ExplainRequest(cluster=cluster, job=job), timeout=self._timeout)

    def plan(self, cluster: str = "") -> pb.GetPlanResponse:
        with self._translating_errors():
            return self._stub.GetPlan(pb.GetPlanRequest(cluster=cluster), timeout=self._timeout)

    def solve(
        self,
        problem: pb.Problem,
        *,
        policy: str = "auto",
        preemption: pb.Preemption.ValueType = pb.PREEMPTION_NONE,
        objective: pb.Objective.ValueType = pb.OBJECTIVE_UNSPECIFIED,
        time_limit: float | None = None,
        epsilon: float | None = None,
    ) -> pb.SolveResponse:
        request = pb.SolveRequest(
            problem=problem,
            policy=policy,
            preemption=preemption,
            objective=objective,
            time_limit=time_limit,
            epsilon=epsilon,
        )
        with self._translating_errors():
            return self._stub.Solve(request)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise daemon_error(self._address, error.code(), error.details()) from None

"""One attached cluster: its core and clock, between the messages of one session."""

from collections import Counter
from collections.abc import Callable, Iterable

import structlog

from tausched.core.run_times import RunTimes
from tausched.model.changes import Answer, Change, JobEnded, Outcome
from tausched.model.errors import InputError
from tausched.model.plan import Plan
from tausched.model.validation import check_factor, check_number
from tausched.planner.planning import Attempt
from tausched.planner.policy import find_policy
from tausched.server.clock import ClusterClock
from tausched.server.metrics import Metrics
from tausched.settings import Settings
from tausched.v1 import scheduler_pb2 as pb
from tausched.wire.changes import decode_capabilities, decode_change, encode_rejection
from tausched.wire.decisions import KINDS, encode_decision

_LONGEST_NAME = 253
_LAST_EPOCH = 2**62
_WARNINGS_PER_BATCH = 5


def check_hello(message: pb.AdapterMessage) -> None:
    hello = message.hello
    if not message.HasField("hello"):
        raise InputError("the first message must be a hello")
    if not 0 < len(hello.cluster) <= _LONGEST_NAME:
        raise InputError(f"hello: cluster must have 1 to {_LONGEST_NAME} characters")
    check_number("hello", "time", message.time)
    check_number("hello", "last_epoch", hello.last_epoch, _LAST_EPOCH)
    for field in ("clock_rate", "remote_penalty"):
        if hello.HasField(field):
            check_factor("hello", field, getattr(hello, field))


class AttachedCluster:
    def __init__(
        self, first: pb.AdapterMessage, epoch: int, settings: Settings, metrics: Metrics, run_times: RunTimes
    ) -> None:
        hello = first.hello
        self.name, self.adapter, self.epoch = hello.cluster, hello.adapter, epoch
        self.clock = ClusterClock(first.time, hello.clock_rate or 1.0)
        capabilities = decode_capabilities(hello.capabilities)
        self.core = find_policy(settings.policy).new_core(
            settings, capabilities, hello.remote_penalty or 1.0, run_times
        )
        self.federation = hello.federation
        self.synced = False
        self.wake: Callable[[], None] = lambda: None
        self.plan: Plan | None = None
        self.plan_time = 0.0
        self.planner_error = ""
        self.log = structlog.get_logger().bind(cluster=self.name, epoch=epoch)
        self._metrics = metrics

    def receive(self, message: pb.AdapterMessage) -> list[pb.DaemonMessage]:
        """Take in a message, and return the replies. Raises InputError if it breaks the protocol."""
        check_number("message", "time", message.time)
        self.clock.observe(message.time)
        match message.WhichOneof("body"):
            case "batch" if self.synced:
                return self._apply(message.batch.changes, message.batch.last_decision)
            case "snapshot" if not self.synced:
                replies = self._apply(message.snapshot.changes, 0)
                if message.snapshot.last:
                    self.synced = True
                    self.log.info(
                        "synced",
                        nodes=len(self.core.state.ledger.nodes),
                        jobs=len(self.core.state.jobs.by_id),
                    )
                    replies.append(pb.DaemonMessage(synced=pb.Synced()))
                return replies
            case "heartbeat" | None:  # None: a kind from a later release
                return []
            case kind:
                when = "after" if self.synced else "before"
                raise InputError(f"a {kind} may not come {when} the end of the snapshot")

    def decide(self) -> pb.DaemonMessage | None:
        if not self.synced:
            return None
        with self._metrics.dispatch_seconds.labels(self.name).time():
            decisions = self.core.decide(self.clock.now())
        if not decisions:
            return None
        for action, count in Counter(type(decision.action) for decision in decisions).items():
            self._metrics.decisions.labels(self.name, KINDS[action]).inc(count)
        for decision in decisions:
            self.log.debug("decision", id=decision.id, action=decision.action, reason=decision.reason)
        encoded = (encode_decision(decision, self.epoch) for decision in decisions)
        return pb.DaemonMessage(decisions=pb.Decisions(decisions=encoded))

    def is_planned_with(self, other: "AttachedCluster") -> bool:
        return other is not self and other.synced and other.federation == self.federation != ""

    def adopt(self, attempt: Attempt, snapshot_time: float) -> None:
        if attempt.error:
            self._metrics.plan_failures.labels(self.name).inc()
            if attempt.error != self.planner_error:
                self.log.warning("no plan; dispatch goes on without a new one", cause=attempt.error)
        self.planner_error = attempt.error
        self.core.adopt(attempt.plan)
        if plan := attempt.plan:
            self.plan, self.plan_time = plan, snapshot_time
            self._metrics.plans.labels(self.name, plan.algorithm).inc()
            self.log.debug("plan", algorithm=plan.algorithm, pieces=len(plan.pieces), bound=plan.lower_bound)
        self.wake()

    def _apply(self, changes: Iterable[pb.Change], last_decision: int) -> list[pb.DaemonMessage]:
        self.core.begin_batch(self.clock.now(), last_decision)
        rejections: list[pb.Rejection] = []
        refusals: list[Answer] = []
        for message in changes:
            try:
                change = decode_change(message)
                self.core.apply(change)
            except InputError as error:
                rejections.append(encode_rejection(message, str(error)))
            else:
                self._count(change, refusals)
        for refusal in refusals[:_WARNINGS_PER_BATCH]:
            self.log.info(
                "refused", decision=refusal.decision, cause=str(refusal.cause), detail=refusal.detail
            )
        if not rejections:
            return []
        self._metrics.rejections.labels(self.name).inc(len(rejections))
        for rejection in rejections[:_WARNINGS_PER_BATCH]:
            self.log.warning("change rejected", kind=rejection.kind, id=rejection.id, cause=rejection.cause)
        return [pb.DaemonMessage(rejections=pb.Rejections(rejections=rejections))]

    def _count(self, change: Change, refusals: list[Answer]) -> None:
        if isinstance(change, Answer):
            self._metrics.answers.labels(self.name, change.outcome.value).inc()
            if change.outcome is Outcome.REFUSED:
                refusals.append(change)
        elif isinstance(change, JobEnded):
            self._metrics.jobs_ended.labels(self.name, "succeeded" if change.succeeded else "failed").inc()

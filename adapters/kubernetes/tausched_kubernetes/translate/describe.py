"""A whole pod in the protocol's terms."""

import hashlib
from dataclasses import dataclass

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.translate import constraints, grouping
from tausched_kubernetes.translate.annotations import PREFIX, Annotations, read_annotations
from tausched_kubernetes.translate.catalog import Catalog, Namespace, Reader, Reference
from tausched_kubernetes.translate.controllers import Job
from tausched_kubernetes.translate.holds import Hold, Reason
from tausched_kubernetes.translate.pod import Pod
from tausched_kubernetes.translate.requests import effective_request
from tausched_kubernetes.translate.volumes import ATTACHMENTS, volume_needs

_NO_DRA = Hold(Reason.UNSUPPORTED, "spec.resourceClaims: dynamic resource allocation is not supported")


@dataclass(slots=True)
class Work:
    """One of our pods as a task. Pods of one job are interchangeable if their tasks have one id."""

    job: str
    signature: str
    arrival: float
    weight: float | None
    queue: str
    priority: int
    after: tuple[str, ...]  # paths of Jobs
    gang_size: int
    stage: pb.Stage  # without tasks; its id stays the same when the job recurs
    shape: str  # a digest of the stage, since two that differ can have one id
    task: pb.Task


@dataclass(slots=True)
class Description:
    demand: dict[str, int]
    presence: pb.Constraints
    read: set[Reference]  # the other objects that this depends on
    work: Work | None = None  # for our pods only
    hold: Hold | None = None  # why it cannot be offered to the daemon
    warnings: tuple[str, ...] = ()

    @property
    def protected(self) -> bool:
        return self.work is None or self.work.stage.protected


def describe_pod(pod: Pod, catalog: Catalog) -> Description:
    """The catalog's `selected_keys` must already include this pod's."""
    reader = Reader(catalog)
    volumes = volume_needs(pod, reader)
    demand = effective_request(pod)
    demand |= {
        ATTACHMENTS + name: n for name, n in volumes.drivers.items() if name in catalog.limited_drivers
    }
    description = Description(demand, constraints.presence(pod, reader), reader.read)
    description.presence.claims.extend(volumes.claims)
    if pod.spec.scheduler_name != catalog.scheduler_name:
        return description

    job, job_hold = _job_of(pod, reader)
    notes = _annotations(pod, job, reader)
    demand |= {name: amount for name, amount in notes.pools.items() if amount}
    group = grouping.group(pod, job, notes.gang_size, reader)
    rules = constraints.placement(pod)
    rules.node_selectors.extend(volumes.node_selectors)
    rules.MergeFrom(description.presence)
    description.work = _work(pod, job, notes, group, _stage(pod, job, notes, demand, rules))
    dra_hold = _NO_DRA if pod.spec.resource_claims else None
    description.hold = dra_hold or volumes.hold or notes.hold or group.hold or job_hold
    description.warnings = notes.warnings
    return description


def _job_of(pod: Pod, reader: Reader) -> tuple[Job | None, Hold | None]:
    """A pod can be seen before its Job, whose annotations may forbid it to start."""
    if not (owner := pod.batch_job):
        return None, None
    job = reader.get(Job, f"{pod.metadata.namespace}/{owner.name}")
    if job and job.metadata.uid == owner.uid:
        return job, None
    return None, Hold(Reason.WAITING, f"its Job {owner.name!r} does not exist")


def _annotations(pod: Pod, job: Job | None, reader: Reader) -> Annotations:
    """The pod's override its Job's. A namespace's queue overrides both, so that no tenant can leave it."""
    merged = (job.metadata.annotations if job else {}) | pod.metadata.annotations
    namespace = reader.get(Namespace, pod.metadata.namespace)
    if namespace and (queue := namespace.metadata.annotations.get(PREFIX + "queue")):
        merged[PREFIX + "queue"] = queue
    notes = read_annotations(merged, reader.catalog.pools)
    if namespace is None:
        notes.hold = Hold(Reason.WAITING, "its namespace does not exist")
    return notes


def _stage(
    pod: Pod, job: Job | None, notes: Annotations, demand: dict[str, int], rules: pb.Constraints
) -> pb.Stage:
    comes_back = bool(job and job.forgives_eviction) if notes.preemptible is None else notes.preemptible
    return pb.Stage(
        id=f"{grouping.role(pod)}-{_digest(repr(sorted(demand.items())).encode())[:6]}",
        demand=demand,
        constraints=rules,
        protected=not (comes_back and pod.metadata.controller and notes.hold is None),
        never_preempts=pod.spec.preemption_policy == "Never",
    )


def _work(pod: Pod, job: Job | None, notes: Annotations, group: grouping.Grouping, stage: pb.Stage) -> Work:
    endless = notes.run_time is None and (
        pod.spec.restart_policy == "Always" or grouping.is_spark_driver(pod)
    )
    task = pb.Task(duration=notes.run_time, endless=endless, local=notes.local_nodes)
    shape = _digest(stage.SerializeToString(deterministic=True) + b"gang" * bool(group.gang_size))
    # The id changes with the shape, so a decision made for an older shape finds no pod to place.
    task.id = _digest(f"{shape}{notes.after}".encode() + task.SerializeToString())
    return Work(
        job=group.job,
        signature=group.signature,
        arrival=(job or pod).metadata.created,
        weight=notes.weight,
        queue=notes.queue,
        priority=pod.spec.priority,
        after=tuple(f"{pod.metadata.namespace}/{name}" for name in notes.after),
        gang_size=group.gang_size,
        stage=stage,
        shape=shape,
        task=task,
    )


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()

"""What the core tells an adapter to do. Each mirrors an action of `Decision` in scheduler.proto."""

from msgspec import Struct


class Place(Struct, frozen=True, gc=False):
    job: str
    stage: str
    task: str
    node: str
    share: float = 1.0
    limit: float = 1.0


class Preempt(Struct, frozen=True, gc=False):
    run: str
    suspend: bool
    grace: float = 0.0
    for_job: str = ""
    for_stage: str = ""
    for_task: str = ""


class Resume(Struct, frozen=True, gc=False):
    run: str
    node: str
    share: float = 1.0
    limit: float = 1.0


class SetShare(Struct, frozen=True, gc=False):
    run: str
    share: float


Action = Place | Preempt | Resume | SetShare


class Decision(Struct, frozen=True, gc=False):
    id: int
    action: Action
    reason: str = ""

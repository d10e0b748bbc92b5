"""Why a pod waits, in the terms of its PodScheduled condition."""

from enum import StrEnum
from typing import NamedTuple


class Reason(StrEnum):
    UNSCHEDULABLE = "Unschedulable"  # autoscalers add nodes for this reason, and for no other
    WAITING = "Waiting"
    UNSUPPORTED = "Unsupported"
    INVALID_ANNOTATION = "InvalidAnnotation"
    ERROR = "SchedulerError"


class Hold(NamedTuple):
    reason: Reason
    message: str

"""Decisions, to and from protobuf. An action's fields have the same names on both sides."""

from collections.abc import Iterable
from operator import attrgetter

from msgspec.structs import asdict

from tausched.model.decisions import Action, Decision, Place, Preempt, Resume, SetShare
from tausched.v1 import scheduler_pb2 as pb

KINDS: dict[type[Action], str] = {Place: "place", Preempt: "preempt", Resume: "resume", SetShare: "set_share"}
_ACTIONS = {kind: (action, attrgetter(*action.__struct_fields__)) for action, kind in KINDS.items()}


def encode_decisions(decisions: Iterable[Decision], epoch: int) -> pb.DaemonMessage:
    message = pb.DaemonMessage()
    add = message.decisions.decisions.add
    for decision in decisions:
        action, encoded = decision.action, add()
        encoded.epoch, encoded.id, encoded.reason = epoch, decision.id, decision.reason
        if isinstance(action, Place):  # setting fields is four times as fast as passing them
            place = encoded.place
            place.job, place.stage, place.task = action.job, action.stage, action.task
            place.node, place.share, place.limit = action.node, action.share, action.limit
        else:
            encoded.MergeFrom(pb.Decision(**{KINDS[type(action)]: asdict(action)}))  # type: ignore[arg-type]
    return message


def decode_decision(decision: pb.Decision) -> Decision | None:
    """None for an action that this release does not know."""
    kind = decision.WhichOneof("action")
    if kind is None:
        return None
    action, read_fields = _ACTIONS[kind]
    return Decision(decision.id, action(*read_fields(getattr(decision, kind))), decision.reason)

"""Takes up placements, and lets none of a gang's be bound until enough of them are made."""

import asyncio
from collections.abc import Callable, Iterable

from tausched.v1 import scheduler_pb2 as pb
from tausched_kubernetes.link import Link
from tausched_kubernetes.mirror.group import Group
from tausched_kubernetes.mirror.members import Member, Phase
from tausched_kubernetes.mirror.pods import refusal

_GANG_WAIT = 10.0


class Placer:
    def __init__(self, link: Link, bind: Callable[[Member], None]) -> None:
        self._link, self._bind = link, bind
        self._parked: dict[Group, tuple[list[Member], asyncio.TimerHandle]] = {}

    def take_up(self, placements: Iterable[pb.Decision]) -> None:
        mirror = self._link.mirror
        for decision in placements:
            member = mirror.pods.place(decision)
            if member and member.record and member.record.work.gang_size:
                self._park(mirror.jobs.groups[decision.place.job], member)
            elif member:
                self._bind(member)
        for group in [group for group in self._parked if group.gang.may_bind]:
            for member in self._unpark(group):
                self._bind(member)

    def _park(self, group: Group, member: Member) -> None:
        if group not in self._parked:
            self._parked[group] = [], asyncio.get_running_loop().call_later(_GANG_WAIT, self._give_up, group)
        self._parked[group][0].append(member)

    def _unpark(self, group: Group) -> list[Member]:
        members, timer = self._parked.pop(group)
        timer.cancel()
        return [member for member in members if member.phase is Phase.PLACED]

    def _give_up(self, group: Group) -> None:
        for member in self._unpark(group):
            self._link.mirror.pods.release(
                member, refusal(pb.CAUSE_FORBIDDEN, "the rest of its gang did not fit")
            )
        self._link.touch()

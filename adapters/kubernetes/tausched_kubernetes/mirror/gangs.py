"""Gangs. The daemon's are within one stage, but a PodGroup can span several: a launcher and its workers.

So the largest stage is offered first, as the daemon's gang, and waits without holding anything. Once it is
placed, the other stages are offered too. No pod is bound until enough of them are placed.
"""

from collections import Counter
from collections.abc import Iterable

from tausched_kubernetes.mirror.members import LIVE, Phase, Record


class Gang:
    """How a job's gang stands at this moment."""

    def __init__(self, records: Iterable[Record], collected: int) -> None:
        """`collected` is how many of its pods succeeded and have since been deleted."""
        self._records = [record for record in records if record.work.gang_size]
        self._size = max((record.current.gang_size for record in self._records), default=0) - collected
        self._placed = self._count(Phase.PLACED)
        self._unbound = self._size - self._count(Phase.BOUND, Phase.SUCCEEDED)
        self.lead = self._largest_stage() if self._unbound > 0 else None

    @property
    def may_bind(self) -> bool:
        return self._placed >= self._unbound

    @property
    def lead_size(self) -> int:
        """How many of the lead stage's pods must start together."""
        others = sum(record.count(*LIVE) for record in self._records if record.stage != self.lead)
        return max(1, self._size - self._count(Phase.SUCCEEDED) - others)

    def withholds(self, record: Record) -> bool:
        follows = bool(record.work.gang_size) and self.lead not in (None, record.stage)
        return follows and not self._placed

    def _count(self, *phases: Phase) -> int:
        return sum(record.count(*phases) for record in self._records)

    def _largest_stage(self) -> str | None:
        """By extended resources such as GPUs, then by CPU, then by pods."""
        devices, cpu, pods = Counter[str](), Counter[str](), Counter[str]()
        for record in self._records:
            if count := record.count(Phase.WAITING, Phase.PLACED):
                demand = record.work.stage.demand
                devices[record.stage] += count * sum(n for name, n in demand.items() if "/" in name)
                cpu[record.stage] += count * demand.get("cpu", 0)
                pods[record.stage] += count
        return max(pods, key=lambda stage: (devices[stage], cpu[stage], pods[stage], stage), default=None)

"""What finished tasks have taught about run times, and about the hints that came with them.

Run times span orders of magnitude and errors are factors, so all statistics are of logarithms.
An estimate starts from the broadest record and is drawn toward each narrower one that exists.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from tausched.core.tuning import TUNING
from tausched.model.problem import Job, Stage
from tausched.model.queues import DEFAULT_QUEUE

Key = tuple[str, ...]

MOST_RECORDS = 100_000
_SHORTEST = 0.01  # seconds; no adapter can time less, and 0 has no logarithm
_MOST_VARIANCE = 2 * TUNING.first_variance  # that raises an estimate; a few wild runs must not blow it up
# These limit the part of a broader record's variance that a narrower one is taken to leave unexplained.
_LEAST_NOISE = TUNING.open_mindedness / (1 + TUNING.open_mindedness)
_MOST_NOISE = 1 - 1 / TUNING.signature_memory  # so that a signature's full record counts for half
_MEMORY = {
    "cluster": TUNING.cluster_memory,
    "queue": TUNING.queue_memory,
    "signature": TUNING.signature_memory,
}


@dataclass(slots=True)
class Sample:
    """A weighted mean and variance."""

    weight: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    def add(self, mean: float, weight: float = 1.0, variance: float = 0.0, memory: float = math.inf) -> None:
        part, step = weight / (self.weight + weight), mean - self.mean
        self.variance = (1 - part) * (self.variance + part * step * step) + part * variance
        self.mean += part * step
        weight += self.weight
        self.weight = weight if weight < memory else memory

    def joined(self, other: "Sample") -> "Sample":
        both = Sample(self.weight, self.mean, self.variance)
        if other.weight:
            both.add(other.mean, other.weight, other.variance)
        return both

    def refine(self, mean: float, variance: float) -> tuple[float, float]:
        """Move the mean and variance of broader records toward its own, the more so the more it has seen.

        If its own runs vary as much as theirs do, then its mean is mostly chance, and counts for less.
        """
        weight, noise = self.weight, _LEAST_NOISE
        if variance:
            noise = (weight * self.variance / variance + noise) / max(weight, 1)
            noise = min(max(noise, _LEAST_NOISE), _MOST_NOISE)
        part, step = weight / (weight + noise / (1 - noise)), self.mean - mean
        return mean + part * step, (1 - part) * (variance + part * step * step) + part * self.variance


@dataclass(slots=True)
class Evidence:
    """A stage's finished tasks: run times and ratios to the hints that were passed on, and then the rest."""

    times: Sample = field(default_factory=Sample)
    misses: Sample = field(default_factory=Sample)
    new_times: Sample = field(default_factory=Sample)
    new_misses: Sample = field(default_factory=Sample)

    def in_all(self) -> tuple[Sample, Sample]:
        return self.times.joined(self.new_times), self.misses.joined(self.new_misses)


class Belief(NamedTuple):
    """How long a stage's tasks are expected to take, on a local node of speed 1."""

    typical: float  # for a task without a hint
    source: str
    doubt: float  # the standard deviation of the logarithm
    hint_scale: float = 1.0
    hint_trust: float = 1.0  # at 0 the hint is ignored

    @property
    def is_exact(self) -> bool:
        """Whether hints are taken as they are."""
        return not self.doubt and self.hint_scale == self.hint_trust == 1

    @property
    def mean_factor(self) -> float:
        """From an estimate to the mean."""
        return math.exp((0.5 - TUNING.pessimism) * min(self.doubt**2, _MOST_VARIANCE))

    def seconds(self, hint: float | None, limit: float | None = None) -> float:
        if hint is None:
            seconds = self.typical
        elif self.hint_scale == self.hint_trust == 1:
            seconds = hint
        else:
            seconds = self.hint_scale * math.pow(max(hint, _SHORTEST), self.hint_trust)
        return min(seconds, limit) if limit else seconds


class Subject(NamedTuple):
    """What is known of a stage when it first appears."""

    queue: str
    signature: str
    stage: str
    demand: str
    width: str  # its number of tasks, as a power of 4
    limit: str = ""  # its time limit, if that is its only hint

    @classmethod
    def of(cls, job: Job, stage: Stage, limit: float | None) -> "Subject":
        demand = " ".join(f"{resource}={amount}" for resource, amount in sorted(stage.demand.items()))
        tasks = max(1, stage.size + stage.upcoming + stage.finished)
        width, queue = str((tasks.bit_length() - 1) // 2), job.queue or DEFAULT_QUEUE
        return cls(queue, job.signature, stage.id, demand, width, f"{limit:.3g}" if limit else "")


def logarithm(seconds: float) -> float:
    return math.log(seconds if seconds > _SHORTEST else _SHORTEST)


class RunTimes:
    """One cluster's records. They outlive its sessions, and the daemon stores them."""

    def __init__(self, stored: Iterable[tuple[Key, Sample]] = ()) -> None:
        self.records = dict(stored)  # the least recently changed first
        self.unsaved: dict[Key, None] = {}

    def learn(self, subject: Subject, times: Sample, misses: Sample, size: int) -> None:
        """Take in some of a stage's tasks. All `size` of them together count as one observation."""
        for kind, sample in (("time", times), ("hint", misses)):
            for key in _keys(kind, subject) if sample.weight else ():
                self.record(key).add(sample.mean, sample.weight / size, memory=_MEMORY[key[1]])

    def record(self, key: Key) -> Sample:
        """One that is about to change."""
        record = self.records[key] = self.records.pop(key) if key in self.records else Sample()
        self.unsaved[key] = None
        while len(self.records) > MOST_RECORDS:
            oldest = next(iter(self.records))
            del self.records[oldest]
            self.unsaved.pop(oldest, None)
        return record

    def believe(
        self, subject: Subject, times: Sample, misses: Sample, *, default: float, hinted: bool
    ) -> Belief:
        """`times` and `misses` are what the stage's own tasks have shown so far."""
        first_guess = Sample(0, logarithm(default), TUNING.first_variance)
        time, source = self._blend("time", subject, first_guess, times)
        variance = min(time.variance, _MOST_VARIANCE)
        typical = default if source == "default" else math.exp(time.mean + variance * TUNING.pessimism)
        if not hinted:
            return Belief(typical, source, math.sqrt(time.variance))
        miss, _ = self._blend("hint", subject, Sample(), misses)
        if _is_small(miss):
            return Belief(typical, "hint", 0.0)
        # The corrected hint and the history are two noisy opinions; each counts by its precision.
        trust = time.variance / (time.variance + miss.variance) if miss.variance else 1.0
        variance = trust * miss.variance
        scale = math.exp(trust * miss.mean + (1 - trust) * time.mean + min(variance, _MOST_VARIANCE) / 2)
        return Belief(typical, "hint" if trust >= 0.5 else source, math.sqrt(variance), scale, trust)

    def trusts_hints(self, subject: Subject, misses: Sample) -> bool:
        return _is_small(self._blend("hint", subject, Sample(), misses)[0])

    def _blend(self, kind: str, subject: Subject, start: Sample, own: Sample) -> tuple[Sample, str]:
        source, mean, variance, seen = "default", start.mean, start.variance, 0.0
        for key in _keys(kind, subject):
            if record := self.records.get(key):
                mean, variance = record.refine(mean, variance)
                source, seen = key[1], record.weight if record.weight > seen else seen
        if source != "signature":  # a few stages of other jobs say no more for being in several records
            unknown = TUNING.open_mindedness / (TUNING.open_mindedness + seen)
            variance = max(variance, start.variance * unknown)
        return Sample(0.0, *own.refine(mean, variance)), "stage" if own.weight else source


def _is_small(miss: Sample) -> bool:
    return miss.mean**2 + miss.variance < TUNING.hints_are_right


@lru_cache(maxsize=4096)
def _keys(kind: str, subject: Subject) -> list[Key]:
    """Broadest first. Signatures and hints are kept by queue, so that no tenant can spoil another's."""
    queue, signature, stage, demand, width, limit = subject
    kind = "limit" if limit and kind == "hint" else kind  # a limit errs in a way of its own
    keys: list[Key] = [(kind, "queue", queue)]
    if kind == "time":  # stages that look alike are often one program
        keys = [(kind, "cluster"), *keys, (*keys[0], demand), (*keys[0], demand, width)]
    if signature:
        keys += [(kind, "signature", queue, signature), (kind, "signature", queue, signature, stage)]
    if signature and limit:  # a user who asks for the same again is likely to run the same
        keys.append((kind, "signature", queue, signature, stage, limit, demand, width))
    return keys

"""Things to do at a later time. The core has no clock: it is told the time with each call."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

FIRST_BACKOFF = 1.0
LONGEST_BACKOFF = 60.0


class Timers:
    def __init__(self) -> None:
        self.now = 0.0
        self.alarm = math.inf  # when waiting work is worth another look, even if nothing has happened
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._sequence = itertools.count()

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def at(self, time: float, action: Callable[[], None]) -> None:
        if time < math.inf:
            heapq.heappush(self._due, (time, next(self._sequence), action))

    def look_again(self, time: float) -> None:
        if self.now < time < self.alarm or self.alarm <= self.now < time:
            self.alarm = time

    def advance(self, now: float) -> None:
        self.now = max(self.now, now)
        while self._due and self._due[0][0] <= self.now:
            heapq.heappop(self._due)[2]()


@dataclass(slots=True)
class Backoff:
    """A pause that doubles with each refusal in a row."""

    until: float = 0.0
    _pause: float = FIRST_BACKOFF

    def begin(self, now: float) -> bool:
        """False if a pause is under way: one round of decisions may bring many refusals."""
        if now < self.until:
            return False
        self.until = now + self._pause
        self._pause = min(2 * self._pause, LONGEST_BACKOFF)
        return True

    def reset(self) -> None:
        self._pause = FIRST_BACKOFF

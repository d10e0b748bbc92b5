"""What one cluster has taught that the database has not committed yet."""

import copy
from collections import deque

from tausched.core.estimates.run_times import MOST_RECORDS, Key, RunTimes, Sample
from tausched.model.problem import Job, Problem
from tausched.server.history.database import Lesson

MOST_JOBS = 100_000  # about 100 MiB; beyond it the oldest are dropped


class Unsaved:
    def __init__(self) -> None:
        self._run_times: dict[Key, Sample] = {}
        self._jobs: deque[tuple[float, Job]] = deque()
        self._layout: Problem | None = None
        self._saved_layout: Problem | None = None

    def __bool__(self) -> bool:
        return bool(self._run_times or self._jobs)

    def add(self, known: RunTimes, jobs: list[tuple[float, Job]], layout: Problem) -> int:
        """Returns how many jobs had to be dropped."""
        for key in known.unsaved:
            self._run_times.pop(key, None)
            self._run_times[key] = copy.copy(known.records[key])
        known.unsaved = {}
        if len(self._run_times) > MOST_RECORDS:
            self._run_times = {key: each for key, each in self._run_times.items() if key in known.records}
        self._jobs += jobs
        self._layout = layout if jobs else self._layout
        for _ in range(dropped := max(0, len(self._jobs) - MOST_JOBS)):
            self._jobs.popleft()
        return dropped

    def lesson(self, cluster: str) -> Lesson:
        layout = None if self._layout == self._saved_layout else self._layout
        return Lesson(cluster, list(self._run_times.items()), list(self._jobs), layout)

    def forget(self, saved: Lesson) -> None:
        """More may have been added while it was being stored."""
        for key, sample in saved.run_times:
            if self._run_times.get(key) is sample:
                del self._run_times[key]
        stored = set(map(id, saved.jobs))
        self._jobs = deque(each for each in self._jobs if id(each) not in stored)
        self._saved_layout = saved.layout or self._saved_layout

"""The runs as arrays, for the calendar and for the choice of victims.

A run is written into the table only when somebody looks, so the many short runs never are.
"""

import itertools
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tausched.core.estimates.ends import all_seconds_left
from tausched.core.state.records import Phase, Run
from tausched.core.state.table import Floats, Table
from tausched.core.state.timers import FIRST_BACKOFF

_Value = TypeVar("_Value")


class RunFields(NamedTuple, Generic[_Value]):
    row: _Value
    origin: _Value  # when it would have begun, had it always run at its present share
    share: _Value
    seconds: _Value  # infinite for work that is not known to end
    doubt: _Value
    time_limit: _Value
    leaving_since: _Value  # minus infinity unless it is leaving
    began: _Value  # infinite if it may not be stopped
    account: _Value
    priority: _Value
    priority_within: _Value
    job: _Value
    size: _Value
    resume_cost: _Value
    was_due: _Value
    suspensions: _Value
    kills: _Value


RunColumns = RunFields[Floats]


class RunTable:
    def __init__(self) -> None:
        self._table: Table[Run, RunColumns] = Table(len(RunFields._fields), RunFields._make, _held)
        self.unlisted: dict[Run, None] = {}

    def read(self, most: int | None = None) -> Table[Run, RunColumns]:
        if self.unlisted:
            for run in list(itertools.islice(self.unlisted, most)):
                self._table.put(run, _fields(run))
                del self.unlisted[run]
        return self._table

    def drop(self, run: Run) -> None:
        self.unlisted.pop(run, None)
        if run.slot >= 0:
            self._table.drop(run)


def expected_ends(runs: RunColumns, now: float, quantile: float | Floats = 0.5) -> Floats:
    """As `Run.expected_end`, for many runs and at any quantile."""
    elapsed = np.maximum(now - runs.origin, 0) * runs.share
    left = all_seconds_left(runs.seconds, elapsed, runs.doubt, runs.time_limit, quantile)
    ends: Floats = now + np.minimum(left / runs.share, np.maximum(now - runs.leaving_since, FIRST_BACKOFF))
    return ends


def _held(run: Run, resource: str) -> float:
    return run.allocation.held.get(resource, 0)


_NOT_OURS = (
    RunFields[float]
    ._make([0.0] * len(RunFields._fields))
    ._replace(share=1, seconds=math.inf, time_limit=math.inf, began=math.inf, job=-1)
)


def _fields(run: Run) -> RunFields[float]:
    own, group = run.allocation, run.allocation.group
    leaving_since = -math.inf if run.leaving_since is None else run.leaving_since
    if group is None or own.account is None:
        return _NOT_OURS._replace(row=run.node.row, origin=run.since, leaving_since=leaving_since)
    stage, task = group.stage, group.spec
    return RunFields(
        row=run.node.row,
        origin=run.since - own.progress * own.seconds / own.share,
        share=own.share,
        seconds=math.inf if task.endless else own.seconds,
        doubt=0 if task.endless else stage.belief.doubt,
        time_limit=task.time_limit or math.inf,
        leaving_since=leaving_since,
        began=run.began if run.phase is not Phase.STOPPING and run.is_stoppable else math.inf,
        account=own.account.number,
        priority=stage.job.priorities[0],
        priority_within=stage.job.priorities[1],
        job=stage.job.sequence,
        size=stage.shape.size,
        resume_cost=own.resume_cost,
        was_due=own.was_due,
        suspensions=own.suspensions,
        kills=own.kills,
    )

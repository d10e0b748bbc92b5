"""The line of waiting work, and where and when the first in it would start. Reading it decides nothing."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from tausched.core.schedule.calendar import Calendar
from tausched.core.schedule.match import Turn
from tausched.core.schedule.request_table import Books
from tausched.core.schedule.requests import Booking, Request
from tausched.core.schedule.round import Rounds
from tausched.core.state.records import JobState, StageState
from tausched.core.state.table import Floats, in_order, leading

_FIRST_FEW = 128
# Each booking takes a pass over the runs while dispatch waits, so this bounds bookings × runs.
_BOOKED_RUNS = 100_000


def requests_in_line(rounds: Rounds) -> Iterator[Request]:
    """The rest are sorted only if more than the first few are asked for."""
    ready = rounds.ready
    requests, keys = list(ready.table.items), ready.order.keys(ready.order.due_times())
    chosen = np.ones(len(requests), bool)
    first = in_order(leading(chosen.nonzero()[0], keys, _FIRST_FEW), keys)
    yield from map(requests.__getitem__, first.tolist())
    chosen[first] = False
    yield from map(requests.__getitem__, in_order(chosen.nonzero()[0], keys).tolist())


def jobs_in_line(rounds: Rounds) -> Iterator[JobState]:
    seen, known = set[JobState](), rounds.state.jobs.by_id
    for stage in (request.stage for request in requests_in_line(rounds)):
        is_current = stage.waiting and known.get(stage.job.spec.id) is stage.job
        if is_current and not stage.is_announced and stage.job not in seen:
            seen.add(stage.job)
            yield stage.job


def next_to_book(rounds: Rounds) -> list[Request]:
    """As many of the first in line as can be booked in a moment."""
    most = min(_FIRST_FEW, max(8, _BOOKED_RUNS // (1 + len(rounds.state.runs.by_id))))
    return list(itertools.islice(requests_in_line(rounds), most))


def standing_bookings(rounds: Rounds) -> dict[StageState, Booking]:
    """A round books only once later work could get in the way. Here the first in line book as they would."""
    found = {each.stage: each for request, each in rounds.booked.items() if request.booking is each}
    calendar, ready = Calendar(rounds.state, found.values()), rounds.ready
    are_due = ready.order.due_times() <= calendar.now
    for request in itertools.islice(requests_in_line(rounds), rounds.state.config.tuning.strict_bookings):
        is_due, books = bool(are_due[request.slot]), ready.table.columns.books[request.slot]
        if request.stage not in found and request.stage.waiting and books + is_due >= Books.ALWAYS:
            outcome = rounds.matcher.match(Turn(request, may_book=True, is_due=is_due), calendar)
            if isinstance(outcome, Booking):
                calendar.add(found.setdefault(request.stage, outcome))
    return found


def book_in_turn(
    rounds: Rounds, requests: Iterable[Request], quantile: Floats | None = None
) -> dict[StageState, Booking]:
    """The next start of each stage, if they all booked in this order."""
    found = {each.stage: each for each in rounds.booked.values() if each.seats}
    calendar, matcher = Calendar(rounds.state, list(found.values()), quantile), rounds.matcher
    for request in requests:
        if request.slot >= 0 and request.stage.waiting and request.stage not in found:
            parts = matcher.parts(request)
            if parts and (booking := matcher.bookings.find(calendar, request, parts, despite_caps=True)):
                calendar.add(found.setdefault(request.stage, booking))
    return found

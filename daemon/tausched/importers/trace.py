"""What a format's reader is given, and what it gives back."""

from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct

from tausched.importers.files import TraceFile
from tausched.model.problem import Amounts, Job, Node


class Options(Struct, frozen=True, kw_only=True):
    """The flags of `tausched import`."""

    nodes: int | None = None
    capacity: Amounts = {}
    max_jobs: int | None = None
    encoding: str | None = None
    columns: dict[str, str] = {}
    decimal: str | None = None
    day_first: bool | None = None


class Trace(Struct, frozen=True):
    """Times may count from any moment. Without `nodes`, some of `node_size` are made up."""

    jobs: Sequence[Job]
    nodes: Sequence[Node] = ()
    node_size: Amounts = {}


class Dropped(Struct):
    what: str
    reason: str
    count: int
    first: str


class Tally:
    """What was left out and what was assumed, for the summary."""

    def __init__(self) -> None:
        self.dropped: dict[tuple[str, str], Dropped] = {}
        self.notes: dict[str, None] = {}

    def drop(self, what: str, reason: str, which: object, count: int = 1) -> None:
        """`what` is a noun in the singular, and `which` lets the user find the first such item."""
        if (what, reason) not in self.dropped:
            self.dropped[what, reason] = Dropped(what, reason, 0, str(which))
        self.dropped[what, reason].count += count

    def note(self, text: str) -> None:
        self.notes[text] = None


Reader = Callable[[Iterable[TraceFile], Options, Tally], Trace]

"""The numbers of all requests side by side, so that a round sifts and sorts them without a loop."""

from typing import Generic, NamedTuple, TypeVar

from tausched.core.schedule.requests import Request
from tausched.core.state.table import Floats, Table

_Value = TypeVar("_Value")


class State:
    """After a round nothing can start, so the next one tries only what some change may have helped.

    While a request has been woken by a node that was freed, its state is negated.
    """

    UNTRIED = 0
    WAITS_FOR_NEWS = 1  # any change at all may lift a cap, or a rule about neighbours
    WAITS_FOR_BOOKING = 2
    WAITS_FOR_ROOM = 3
    WAITS_FOR_RELEASE = 4


class Books:
    """When a request that cannot start makes a booking."""

    NEVER = 0
    BY_RIGHT = 1  # once it is due, or against work that it outranks
    ALWAYS = 2


class RequestFields(NamedTuple, Generic[_Value]):
    state: _Value
    passed: _Value  # it has had its last turn in this round
    tried: _Value  # it has been kept from starting in this round
    books: _Value
    # Its place in the order.
    account: _Value
    priority: _Value
    priority_within: _Value
    fills_gaps: _Value
    is_planned: _Value  # a plan that is followed to the letter ranks its job
    rank: _Value
    job: _Value
    chain: _Value  # the longest chain of work from its start
    size: _Value
    # How it ages, and when it is due.
    ready_since: _Value
    ages_by: _Value  # its run time, while its job has nothing running
    stalled_since: _Value
    backlog: _Value  # the seconds of other work that waited when it came; -1 until a round has seen it
    due_factor: _Value
    latest_start: _Value  # that would meet its deadline
    work: _Value
    weight: _Value
    # What it needs.
    anywhere: _Value
    least: _Value
    longest: _Value
    shortest: _Value
    fit: _Value
    family: _Value
    headroom: _Value


RequestTable = Table[Request, RequestFields[Floats]]

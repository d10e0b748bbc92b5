"""Seat as many of a gang's tasks at once as the nodes allow.

The tasks of a stage have one demand, so a node is just a number of seats, and the largest seating
is a bipartite matching. It is found by augmenting paths, which try each task's nodes in the order
given: a task leaves its preferred node only to let another task in.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence

Seating = dict[str, Counter[int]]  # node -> how many tasks of each record sit there


def seat(records: Sequence[tuple[int, Sequence[str]]], seats: Mapping[str, int], wanted: int) -> Seating:
    """Seat up to `wanted` tasks. Each record is a count of tasks and the nodes that they may use."""
    free = dict(seats)
    seating: Seating = defaultdict(Counter)
    for record, (count, nodes) in enumerate(records):
        if not wanted:
            break
        left = min(count, wanted)
        wanted -= left
        for node in nodes:
            if not left:
                break
            if taken := min(left, free[node]):
                seating[node][record] += taken
                free[node] -= taken
                left -= taken
        while left and _make_room(record, records, free, seating):
            left -= 1
        wanted += left
    return seating


def seated(seating: Seating) -> int:
    return sum(records.total() for records in seating.values())


def _make_room(
    newcomer: int, records: Sequence[tuple[int, Sequence[str]]], free: dict[str, int], seating: Seating
) -> bool:
    """Seat one more task of `newcomer` by moving a chain of seated tasks toward a free seat."""
    entered_by: dict[str, int] = {}
    moves_from: dict[int, str | None] = {newcomer: None}
    frontier = deque([newcomer])
    while frontier:
        record = frontier.popleft()
        for node in records[record][1]:
            if node in entered_by:
                continue
            entered_by[node] = record
            if free[node]:
                free[node] -= 1
                target: str | None = node
                while target is not None:
                    mover = entered_by[target]
                    seating[target][mover] += 1
                    if (target := moves_from[mover]) is not None:
                        seating[target][mover] -= 1
                return True
            for sitter, count in seating[node].items():
                if count and sitter not in moves_from:
                    moves_from[sitter] = node
                    frontier.append(sitter)
    return False

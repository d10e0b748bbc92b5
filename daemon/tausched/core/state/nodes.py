"""The nodes, as rows of arrays. Each array is made on first use, from the nodes' own records."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from tausched.core.state.records import NodeFilter, NodeState, Shape
from tausched.core.state.table import Flags, Floats, Ints
from tausched.model.constraints import Constraints
from tausched.model.hosts import objections
from tausched.model.problem import Node

ANY_NUMBER = 2**31  # of tasks fit a node if they need nothing of it; sums of this do not overflow
_MOST_COLUMNS = 256  # that are kept; users choose resources' names, so there may be any number

_Derived = TypeVar("_Derived")


class Column(NamedTuple):
    """One resource on every node. Free room is negative where a node is overcommitted."""

    capacity: Ints
    free: Ints
    cells: memoryview  # the same free room, through which one number is read or written faster


class Nodes:
    def __init__(self) -> None:
        self.by_name: dict[str, NodeState] = {}
        self.by_row: list[NodeState] = []  # a row that is not in use has a node that is not present
        self.columns: dict[str, Column] = {}
        self.version = 0  # rises with each change to a node
        self.wanted: Floats = np.zeros(0)  # by row, the recent work whose selectors have asked for the node
        self._changed_in = np.zeros(0, np.int64)  # the version, by row
        self._spare: list[int] = []
        self._filters: WeakValueDictionary[object, NodeFilter] = WeakValueDictionary()
        self._numbers = itertools.count()
        self._derived: dict[object, Any] = {}

    def get(self, name: str) -> NodeState:
        """The node's record. A run may be reported before its node is."""
        if (node := self.by_name.get(name)) is None:
            if not self._spare:
                self._grow()
            node = self.by_name[name] = NodeState(Node(name, {}), self._spare.pop())
            self.by_row[node.row] = node
        return node

    def forget_if_unused(self, node: NodeState) -> None:
        if not (node.present or node.runs) and self.by_name.get(node.spec.id) is node:
            del self.by_name[node.spec.id]
            self._spare.append(node.row)
            self.wanted[node.row] = 0.0

    def restate(self, node: NodeState, spec: Node, present: bool) -> None:
        for resource in node.spec.capacity.keys() | spec.capacity.keys():
            if column := self.columns.get(resource):
                amount = int(spec.capacity.get(resource, 0))
                column.cells[node.row] += amount - column.capacity.item(node.row)
                column.capacity[node.row] = amount
        node.spec, node.present, node.labels = spec, present, spec.all_labels() if present else {}
        self._derived.clear()

    def set_open(self, node: NodeState, is_open: bool) -> None:
        node.open = is_open
        self.version += 1
        self._changed_in[node.row] = self.version

    def column(self, resource: str) -> Column:
        if (column := self.columns.get(resource)) is None:
            capacity = np.array([node.spec.capacity.get(resource, 0) for node in self.by_row], np.int64)
            held = [sum([run.allocation.held.get(resource, 0) for run in node.runs]) for node in self.by_row]
            free = capacity - np.array(held, np.int64)
            column = self.columns[resource] = Column(capacity, free, free.data)
        return column

    def tidy(self) -> None:
        """Call it once the nodes' classes have settled."""
        self._derived.clear()
        if len(self.columns) > _MOST_COLUMNS:
            self.columns.clear()

    def filter_for(self, cluster: str, rules: Constraints) -> NodeFilter:
        key = cluster, rules.node_selectors, rules.tolerations, rules.blacklist
        return self._filters.get(key) or self._filters.setdefault(
            key, NodeFilter(next(self._numbers), cluster, rules)
        )

    def passing(self, rules: NodeFilter) -> Flags:
        """The open nodes that meet the filter. Only those that have changed are looked at again."""
        if rules.version != self.version:
            rows = np.zeros(len(self.by_row), bool)
            rows[: len(rules.rows)] = rules.rows
            for row in np.flatnonzero(self._changed_in > rules.version).tolist():
                node = self.by_row[row]
                in_cluster = node.open and rules.cluster in ("", node.spec.cluster)
                rows[row] = in_cluster and not any(objections(rules.constraints, node.spec))
            rules.rows, rules.version = rows, self.version
        return rules.rows

    def note_wanted(self, rules: NodeFilter, size: float, memory: int) -> None:
        """Share a new stage's size among the nodes that it selects. About `memory` stages are remembered."""
        if rules.constraints.node_selectors and (count := np.count_nonzero(rows := self.passing(rules))):
            self.wanted = self.wanted * (1 - 1 / memory) + rows * (size / count)

    def seats(self, shape: Shape, *, if_empty: bool = False) -> Ints:
        """How many more tasks of the shape each node's own resources would take."""
        seats: Ints = self.passing(shape.filter) * ANY_NUMBER
        for resource, amount in shape.on_node:
            column = self.column(resource)
            np.minimum(seats, (column.capacity if if_empty else column.free) // amount, out=seats)
        np.maximum(seats, 0, out=seats)
        return seats

    def hosts(self, shape: Shape) -> Flags:
        """The nodes that would take a task of the shape if they were empty. The array must not be changed."""
        if shape.hosts is None or shape.hosts[0] != self.version:
            shape.hosts = self.version, self.seats(shape, if_empty=True) > 0
        return shape.hosts[1]

    def smallest(self, resource: str) -> int:
        """The least that a node has of the resource, of those that have any."""

        def least() -> int:
            capacity = self.column(resource).capacity
            return int(capacity.min(initial=capacity.max(initial=0), where=capacity > 0))

        return self.derived(("smallest", resource), least)

    def rows_of(self, names: Iterable[str]) -> list[int]:
        known = self.by_name
        return [known[name].row for name in names if name in known]

    def among(self, names: Iterable[str]) -> Flags:
        flags = np.zeros(len(self.by_row), bool)
        flags[self.rows_of(names)] = True
        return flags

    def derived(self, key: object, work_out: Callable[[], _Derived]) -> _Derived:
        """Something that depends only on the nodes' descriptions, and is kept until one changes."""
        if key not in self._derived:
            if len(self._derived) > _MOST_COLUMNS:
                self._derived.clear()
            self._derived[key] = work_out()
        found: _Derived = self._derived[key]
        return found

    def each(self, key: object, value_of: Callable[[NodeState], float]) -> Floats:
        return self.derived(key, lambda: np.array([value_of(node) for node in self.by_row], float))

    def domains(self, labels: tuple[str, ...]) -> Floats:
        """A number for each node that is equal where these labels are, and -1 where one is missing."""
        numbers: dict[tuple[str | None, ...], int] = {}

        def number(node: NodeState) -> int:
            values = tuple(map(node.labels.get, labels))
            return -1 if None in values else numbers.setdefault(values, len(numbers))

        return self.each(("domains", labels), number)

    def _grow(self) -> None:
        before = len(self.by_row)
        rows = range(before, before + before // 8 + 1)
        self.by_row += [NodeState(Node("", {}), row) for row in rows]
        self._spare += reversed(rows)
        self._changed_in = np.append(self._changed_in, [self.version] * len(rows))
        self.wanted = np.append(self.wanted, np.zeros(len(rows)))
        self.version += 1
        self.columns.clear()
        self._derived.clear()

"""Records with their numbers side by side in arrays, so that a look at all of them takes no loop."""

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_FIRST_SLOTS = 64
_MOST_RESOURCES = 16  # with a column of their own; users choose the names, so there may be any number


class _Listed(Protocol):
    slot: int  # -1 while it is in no table


_Item = TypeVar("_Item", bound=_Listed)
_Columns = TypeVar("_Columns")


class Table(Generic[_Item, _Columns]):
    """Each item has some fixed fields, and an amount of each resource that has been asked about."""

    def __init__(
        self,
        fields: int,
        named: Callable[[Iterable[Floats]], _Columns],
        amount_of: Callable[[_Item, str], float],
    ) -> None:
        self.items: list[_Item] = []
        self._fields, self._named, self._amount_of = fields, named, amount_of
        self._resources: dict[str, int] = {}  # with the numbers of their columns
        self._data = np.zeros((fields + _MOST_RESOURCES, _FIRST_SLOTS))
        self._views: _Columns | None = None

    @property
    def columns(self) -> _Columns:
        """An array for each field, by slot. Until an item comes or goes, writing to it changes the table."""
        if self._views is None:
            self._views = self._named(self._data[: self._fields, : len(self.items)])
        return self._views

    def at(self, slots: Ints) -> _Columns:
        """A copy of the columns, with only these slots."""
        return self._named(self._data[: self._fields, slots])

    def amounts(self, resource: str) -> Floats:
        if resource not in self._resources:
            amounts = np.array([self._amount_of(item, resource) for item in self.items], float)
            if len(self._resources) == _MOST_RESOURCES:
                return amounts
            self._resources[resource] = self._fields + len(self._resources)
            self._data[self._resources[resource], : len(amounts)] = amounts
        return self._data[self._resources[resource], : len(self.items)]

    def put(self, item: _Item, fields: Sequence[float]) -> None:
        if item.slot < 0:
            if len(self.items) == self._data.shape[1]:
                self._data = np.hstack([self._data, np.zeros_like(self._data)])
            item.slot, self._views = len(self.items), None
            self.items.append(item)
        values = [*fields, *[self._amount_of(item, resource) for resource in self._resources]]
        self._data[: len(values), item.slot] = values

    def drop(self, item: _Item) -> None:
        """The last item takes its slot."""
        last = self.items.pop()
        if last is not item:
            self._data[:, item.slot] = self._data[:, last.slot]
            self.items[item.slot], last.slot = last, item.slot
        item.slot, self._views = -1, None


def leading(tied: Ints, keys: list[Floats], count: int) -> Ints:
    """The slots of the first few of these, in no order. It is much faster than sorting them all."""
    found = []
    for key in keys:
        if len(tied) <= count:
            break
        values = key[tied]
        if (lowest := np.count_nonzero(is_last := values == values[values.argmin()])) < count:
            last = np.partition(values, count)[count]
            found.append(tied[values < last])
            is_last, count = values == last, count - len(found[-1])
        tied = tied if lowest == len(tied) else tied[is_last]
    return np.concatenate([*found, tied[:count]]) if found else tied[:count]


def in_order(slots: Ints, keys: list[Floats]) -> Ints:
    return slots[np.lexsort([key[slots] for key in reversed(keys)])] if len(slots) > 1 else slots

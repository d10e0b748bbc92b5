"""Helpers that the formats share for building jobs."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from tausched.model.errors import InputError
from tausched.model.problem import Amounts, Stage, Task

_Shape = tuple[tuple[tuple[str, int | float], ...], float, bool]


class StageBuilder:
    """Gathers one job's tasks. Equal tasks share a record; a stage splits where demand or release differs."""

    __slots__ = ("_stages",)

    def __init__(self) -> None:
        self._stages: dict[str, dict[_Shape, Counter[tuple[float, tuple[str, ...]]]]] = {}

    def __bool__(self) -> bool:
        return bool(self._stages)

    def add(
        self,
        stage: str,
        demand: Amounts,
        duration: float,
        count: int = 1,
        *,
        release: float = 0.0,
        gang: bool = False,
        local: tuple[str, ...] = (),
    ) -> None:
        shape = tuple(item for item in demand.items() if item[1]), release, gang
        self._stages.setdefault(stage, {}).setdefault(shape, Counter())[round(duration, 6), local] += count

    def build(self, after: Mapping[str, Iterable[str]] | None = None) -> tuple[Stage, ...]:
        """Parents that have no tasks are passed over."""
        names = unique(name for name, shapes in self._stages.items() for _ in shapes)
        parts = {name: [next(names) for _ in shapes] for name, shapes in self._stages.items()}
        stages = []
        for name, shapes in self._stages.items():
            parents = tuple(part for parent in (after or {}).get(name, ()) for part in parts.get(parent, ()))
            for part, ((demand, release, gang), counts) in zip(parts[name], shapes.items(), strict=True):
                tasks = (Task(count=n, duration=time, local=local) for (time, local), n in counts.items())
                stages.append(Stage(part, dict(demand), tuple(tasks), parents, release=release, gang=gang))
        return tuple(stages)


def unique(names: Iterable[str]) -> Iterator[str]:
    """The names, with `~2`, `~3` and so on after repeats."""
    wanted = list(names)
    taken = set(wanted)
    uses: Counter[str] = Counter()
    for name in wanted:
        uses[name] += 1
        if uses[name] == 1:
            yield name
            continue
        while f"{name}~{uses[name]}" in taken:
            uses[name] += 1
        yield f"{name}~{uses[name]}"


def number(text: str, field: str) -> int | float:
    """A finite number that a program wrote."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 2**64:
        raise InputError(f"{field} must be a number, but is {text[:40]!r}")
    return int(value) if value.is_integer() else value

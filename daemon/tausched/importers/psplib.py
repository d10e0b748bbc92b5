"""PSPLIB's single-mode projects (Kolisch and Sprecher 1996): activities, precedence, shared resources."""

import re
from collections.abc import Iterable
from pathlib import PurePath

from msgspec.structs import replace

from tausched.importers.files import TraceFile
from tausched.importers.jobs import number, unique
from tausched.importers.trace import Options, Tally, Trace
from tausched.model.errors import InputError
from tausched.model.problem import Amounts, Job, Node, Stage, Task

_PRECEDENCE, _REQUESTS, _RESOURCES = "PRECEDENCE RELATIONS", "REQUESTS/DURATIONS", "RESOURCEAVAILABILITIES"

Project = tuple[Amounts, tuple[Stage, ...]]


def read(files: Iterable[TraceFile], options: Options, tally: Tally) -> Trace:
    """A project is a job, and its resources are a node that no other project may use."""
    names, projects = [], []
    for file in files:
        with file.blamed():
            project = read_project(file.lines("latin-1"))
        if project:
            names.append(PurePath(file.name).name.partition(".")[0] or "project")
            projects.append(project)
        else:
            tally.drop("file", "not a project", file.name)
    jobs, nodes = [], []
    for name, (capacity, stages) in zip(unique(names), projects, strict=True):
        cluster = name if len(projects) > 1 else ""
        nodes.append(Node(name, capacity, cluster=cluster))
        jobs.append(Job(name, tuple(replace(stage, cluster=cluster) for stage in stages)))
    return Trace(jobs, nodes)


def read_project(lines: Iterable[str]) -> Project | None:
    """The resources and a stage for each activity, or None for a text with none of a project's tables."""
    tables, kinds = _tables(lines)
    if not tables:
        return None
    for title in (_PRECEDENCE, _REQUESTS, _RESOURCES):
        if not tables.get(title):
            raise InputError(f"the table {title} is missing or empty")
    parents = _parents(tables[_PRECEDENCE])

    def amounts(row: list[int], title: str) -> Amounts:
        if len(row) != len(kinds):
            raise InputError(f"{title}: a row has {len(row)} amounts for {len(kinds)} resources")
        # With one mode, a resource that is used up leaves nothing to decide.
        return {f"r{n}": amount for (kind, n), amount in zip(kinds, row, strict=True) if kind == "R"}

    if not kinds or [row[0] for row in tables[_REQUESTS]] != list(parents):
        raise InputError(f"{_REQUESTS} must list resources, and the same activities as {_PRECEDENCE}")
    stages = (
        Stage(f"a{row[0]}", amounts(row[3:], _REQUESTS), (Task(duration=float(row[2])),), parents[row[0]])
        for row in tables[_REQUESTS]
    )
    return amounts(tables[_RESOURCES][0], _RESOURCES), tuple(stages)


def _tables(lines: Iterable[str]) -> tuple[dict[str, list[list[int]]], list[tuple[str, str]]]:
    """The rows of numbers under each title, and the kind and number of each resource."""
    tables: dict[str, list[list[int]]] = {}
    kinds: list[tuple[str, str]] = []
    title = ""
    for line in lines:
        cells, heading = line.split(), line.strip().rstrip(": ").upper()
        if heading in (_PRECEDENCE, _REQUESTS, _RESOURCES):
            title, tables[heading] = heading, []
        elif heading.startswith("*"):
            title = ""
        elif title and cells and cells[0].isdigit():
            tables[title].append([int(number(cell, "each value")) for cell in cells])
        elif title == _RESOURCES:
            kinds += re.findall(r"\b([RND]) ?([0-9]+)", heading)
    return tables, kinds


def _parents(rows: list[list[int]]) -> dict[int, tuple[str, ...]]:
    parents: dict[int, tuple[str, ...]] = {row[0]: () for row in rows}
    for row in rows:
        if len(row) < 3 or row[2] != len(row) - 3 or not parents.keys() >= set(row[3:]):
            raise InputError(f"{_PRECEDENCE}: activity {row[0]} has a wrong list of successors")
        if row[1] != 1:
            raise InputError(f"activity {row[0]} has {row[1]} modes; only single-mode projects can be read")
        for successor in row[3:]:
            parents[successor] += (f"a{row[0]}",)
    return parents

"""Alibaba's cluster trace of 2018: the tables batch_task and machine_meta."""

import re
from collections.abc import Iterable

from msgspec import Struct

from tausched.importers.files import TraceFile
from tausched.importers.jobs import number, unique
from tausched.importers.trace import Options, Tally, Trace
from tausched.model.errors import InputError
from tausched.model.precedence import stages_in_order
from tausched.model.problem import Job, Node, Stage, Task

_TASK_FIELDS, _MACHINE_FIELDS = 9, 7
_OTHER_TABLES = re.compile(r"(batch_instance|container_meta|container_usage|machine_usage)[^/]*$")
_LONGEST_NAME = 50
# "M5_3_4" is stage 5, which comes after 3 and 4. Other names are of stages that stand alone.
_LINKED_NAME = re.compile(r"[A-Za-z]([0-9]+)((?:_[0-9]*)*)(?:_Stg[0-9]*)?")


class _Row(Struct, gc=False):
    name: str
    count: int
    start: float
    duration: float
    cpu: float
    memory: float


def read(files: Iterable[TraceFile], options: Options, tally: Tally) -> Trace:
    rows: dict[str, list[_Row]] = {}
    faults: dict[str, str] = {}
    nodes: dict[str, Node] = {}
    for file in files:
        if _OTHER_TABLES.search(file.name):
            tally.drop("file", "a table that is not needed", file.name)
            continue
        with file.blamed():
            for cells in file.rows():
                if cells[0].lower() in ("task_name", "machine_id"):
                    continue
                if len(cells) == _MACHINE_FIELDS:
                    size = {"cpu": number(cells[4], "cpu_num"), "memory": number(cells[5], "mem_size")}
                    nodes[cells[0]] = Node(cells[0], size)
                elif isinstance(row := _row(cells), str):
                    faults.setdefault(cells[2], row)
                else:
                    rows.setdefault(cells[2], []).append(row)
    for name, fault in faults.items():
        tally.drop("job", fault, name)
        rows.pop(name, None)
    tally.note("Each task takes as long as its whole stage did, since batch_task times only stages.")
    jobs = [job for name in list(rows) if (job := _job(name, rows.pop(name), tally))]
    return Trace(jobs, list(nodes.values()), {"cpu": 96, "memory": 100})


def _row(cells: list[str]) -> _Row | str:
    """The stage, or the reason to drop its job."""
    if len(cells) != _TASK_FIELDS:
        raise InputError(
            f"has {len(cells)} fields, but batch_task has {_TASK_FIELDS} and machine_meta {_MACHINE_FIELDS}"
        )
    if cells[4].lower() != "terminated":
        return "a stage failed or did not finish"
    if not all(cells[:3]) or not all(cells[5:]):
        return "a stage has an empty field"
    count = int(number(cells[1], "instance_num"))
    start, end, cpu, memory = map(number, cells[5:], ("start_time", "end_time", "plan_cpu", "plan_mem"))
    if not 0 < start <= end:
        return "a stage began before the trace, or ends before it starts"
    if count < 1 or cpu < 0 or not 0 <= memory <= 100:
        return "a stage has an invalid count or request"
    return _Row(cells[0], count, float(start), float(end - start), cpu / 100, memory)


def _job(name: str, rows: list[_Row], tally: Tally) -> Job | None:
    ids = list(unique(row.name for row in rows))
    links = [_LINKED_NAME.fullmatch(row.name) for row in rows]
    numbered: dict[str, list[str]] = {}
    for stage_id, link in zip(ids, links, strict=True):
        if link:
            numbered.setdefault(link[1], []).append(stage_id)
    stages = []
    for stage_id, link, row in zip(ids, links, rows, strict=True):
        parents = link[2].split("_")[1:] if link else []
        if parents and len(row.name) == _LONGEST_NAME and row.name.endswith(f"_{parents[-1]}"):
            parents.pop()  # a 2 here may be what is left of 25
            tally.drop(
                "dependency list", f"its end is lost in a name cut at {_LONGEST_NAME} characters", name
            )
        after: list[str] = []
        for parent in filter(None, dict.fromkeys(parents)):
            after += numbered.get(parent, ())
            if parent not in numbered:
                tally.drop("dependency", "on a stage that is not in the trace", name)
        tasks = (Task(count=row.count, duration=row.duration),)
        stages.append(Stage(stage_id, {"cpu": row.cpu, "memory": row.memory}, tasks, tuple(after)))
    job = Job(name, tuple(stages), arrival=min(row.start for row in rows))
    try:
        stages_in_order(job)
    except InputError:
        tally.drop("job", "its stages form a cycle", name)
        return None
    return job

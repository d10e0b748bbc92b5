"""The Standard Workload Format of the Parallel Workloads Archive: a line for each rigid parallel job."""

import re
from collections.abc import Iterable

from tausched.importers.files import TraceFile
from tausched.importers.jobs import number
from tausched.importers.nodes import MAX_NODES
from tausched.importers.trace import Options, Tally, Trace
from tausched.model.errors import InputError
from tausched.model.problem import Job, Node, Stage, Task

_FIELDS = 18
_JOB, _SUBMIT, _RUN_TIME, _PROCESSORS, _REQUESTED = 0, 1, 3, 4, 7
_STATUS, _USER, _PROGRAM, _QUEUE, _PRECEDING = 10, 11, 13, 14, 16
_PARTIAL_RUNS = (2, 3, 4)
_SIZE = re.compile(r";\s*(MaxNodes|MaxProcs)\s*:\s*([0-9]{1,9})", re.IGNORECASE)


def read(files: Iterable[TraceFile], options: Options, tally: Tally) -> Trace:
    jobs: list[Job] = []
    header: dict[str, int] = {}
    for file in files:
        with file.blamed():
            for line in file.lines("latin-1"):  # only comments go beyond ASCII
                if size := _SIZE.match(line.lstrip()):
                    header[size[1].lower()] = int(size[2])
                elif (cells := line.partition(";")[0].split()) and (job := _job(cells, file, tally)):
                    jobs.append(job)
    return Trace(jobs, _nodes(header), {"cpu": 1})


def _job(cells: list[str], file: TraceFile, tally: Tally) -> Job | None:
    if len(cells) < _FIELDS:
        raise InputError(f"a job has {_FIELDS} fields, but this line has {len(cells)}")
    row = [number(cell, f"field {index}") for index, cell in enumerate(cells[:_FIELDS], 1)]
    processors = int(row[_PROCESSORS] if row[_PROCESSORS] > 0 else row[_REQUESTED])
    if row[_STATUS] in _PARTIAL_RUNS:
        tally.drop("line", "part of a job that another line sums up", file)
    elif row[_SUBMIT] < 0 or row[_RUN_TIME] < 0:
        tally.drop("job", "no submit time or no run time", file)
    elif processors < 1:
        tally.drop("job", "no processors", file)
    else:
        user, program, queue, preceding = (row[field] for field in (_USER, _PROGRAM, _QUEUE, _PRECEDING))
        owner = [f"{kind}-{value}" for kind, value in (("queue", queue), ("user", user)) if value >= 0]
        tasks = (Task(count=processors, duration=float(row[_RUN_TIME])),)
        return Job(
            str(row[_JOB]),
            (Stage("run", {"cpu": 1}, tasks, gang=processors > 1),),
            arrival=float(row[_SUBMIT]),
            after=(str(preceding),) if 0 < preceding < row[_JOB] else (),
            signature=f"user-{user}/program-{program}/{processors}" if program >= 0 else "",
            queue="/".join(owner),
        )
    return None


def _nodes(header: dict[str, int]) -> list[Node]:
    processors = header.get("maxprocs") or header.get("maxnodes", 0)
    count = min(header.get("maxnodes") or processors, processors, MAX_NODES)
    return [
        Node(f"node-{index}", {"cpu": processors // count + (index < processors % count)})
        for index in range(count)
    ]

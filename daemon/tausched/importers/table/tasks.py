"""The `csv` format: a row for each task, or for several equal ones."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from tausched.importers.files import TraceFile
from tausched.importers.jobs import StageBuilder
from tausched.importers.table.rows import MISSING, Row, RowReader, is_resource
from tausched.importers.table.sheet import Sheet
from tausched.importers.trace import Options, Tally, Trace
from tausched.model.errors import InputError, blaming, suggestion
from tausched.model.problem import Amounts, Job
from tausched.model.quantity import plain

_NODE_SIZE: Amounts = {"cpu": 32, "memory": 128 * 2**30, "gpu": 8}
_JOB_FIELDS = ("weight", "priority", "deadline", "queue", "user", "signature")
_SLURM_STEP = re.compile(r"([0-9_+]+)\.(batch|extern|interactive|[0-9]+)")
_ONLY_STAGE = "main"


@dataclass(slots=True)
class _Draft:
    """A job whose rows may be anywhere in the files."""

    stages: StageBuilder = field(default_factory=StageBuilder)
    arrival: Decimal | None = None
    fields: Row = field(default_factory=dict)
    after: dict[str, dict[str, str]] = field(default_factory=dict)  # by stage, each `after` and its place


def read(files: Iterable[TraceFile], options: Options, tally: Tally) -> Trace:
    table = _Table(tally)
    for file in files:
        with blaming(file.name):
            table.add(Sheet(file.lines(), options), options, file.name)
    return table.trace()


class _Table:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._drafts: dict[str, _Draft] = {}
        self._rows = 0
        self._node_size = dict(_NODE_SIZE)

    def add(self, sheet: Sheet, options: Options, file: str) -> None:
        self._describe(sheet)
        columns = sheet.columns
        # Without a column of their own, jobs and stages are named by the task.
        job_field = "job" if "job" in columns else "task"
        stage_field = "task" if "stage" not in columns and {"job", "after"} <= columns.keys() else "stage"
        from_slurm = "job" in columns and columns["job"].header == "JobID"
        rows = RowReader(sheet, options, self._tally, file)
        for line, row in rows:
            self._rows += 1
            place = f"{file}: line {line}"
            name = row.get(job_field, "") if job_field in columns else f"job-{self._rows}"
            if from_slurm and (step := _SLURM_STEP.fullmatch(name)) and step[1] in self._drafts:
                self._tally.drop("row", "a step of a Slurm job, which the job's own row covers", place)
            elif not name:
                self._tally.drop("row", "no job", place)
            else:
                draft = self._drafts.setdefault(name, _Draft())
                if fault := self._add_row(draft, row.get(stage_field, _ONLY_STAGE), row, sheet, place):
                    self._tally.drop("row", fault, place)
        if rows.memory_lacks_unit:
            self._node_size.pop("memory", None)

    def trace(self) -> Trace:
        kept = {name: draft for name, draft in self._drafts.items() if draft.stages}
        return Trace([self._job(name, draft) for name, draft in kept.items()], node_size=self._node_size)

    def _describe(self, sheet: Sheet) -> None:
        used = {column.index for column in sheet.columns.values()}
        renamed = [f"{c.header} as {name}" for name, c in sheet.columns.items() if c.header.lower() != name]
        if renamed:
            self._tally.note(f"Read {', '.join(renamed)}.")
        if ignored := [name for index, name in enumerate(sheet.header) if name and index not in used]:
            self._tally.note(f"Did not use {', '.join(ignored)}; --column FIELD=HEADER takes a column in.")
        if "priority" in sheet.columns:
            self._tally.note("A higher priority always goes first; --column priority= leaves priorities out.")
        if not any(map(is_resource, sheet.columns)):
            self._tally.note("No column names a resource, so each task takes one CPU.")
        if not sheet.columns.keys() & {"arrival", "start"}:
            self._tally.note("No column gives a submit or a start time, so all jobs arrive at once.")

    def _add_row(self, draft: _Draft, stage: str, row: Row, sheet: Sheet, place: str) -> str | None:
        """The reason, if it is dropped."""
        after = draft.after.setdefault(stage, {})
        demand = {name: plain(row.get(name, Decimal(0))) for name in sheet.columns if is_resource(name)}
        duration = row.get("duration", row["end"] - row["start"] if "start" in row and "end" in row else None)
        arrival = row.get("arrival", row.get("start"))
        if duration is None or duration < 0:
            return "no run time" if duration is None else "a negative run time"
        if arrival is None and sheet.columns.keys() & {"arrival", "start"}:
            return "no submit or start time"
        if row.get("count") == 0 or (demand and not row.keys() & demand.keys()):
            return "no tasks, or no request"
        for name in ("cpu", "memory"):
            if name in demand and name not in row:
                self._tally.note(f"An empty {name} cell counts as 0.")
        release, count = float(row.get("arrival", 0)), int(row.get("count", 1))
        draft.stages.add(
            stage, demand or {"cpu": 1}, float(duration), count, release=release, gang=row.get("gang", False)
        )
        if arrival is not None:
            draft.arrival = arrival if draft.arrival is None else min(arrival, draft.arrival)
        if "after" in row:
            after.setdefault(row["after"], place)
        self._merge_fields(draft, row)
        return None

    def _merge_fields(self, draft: _Draft, row: Row) -> None:
        for name in _JOB_FIELDS:
            if name in row and draft.fields.setdefault(name, row[name]) != row[name]:
                self._tally.note(f"Where the rows of a job differ in {name}, the first one holds.")

    def _job(self, name: str, draft: _Draft) -> Job:
        stages: dict[str, dict[str, None]] = {}
        jobs: dict[str, None] = {}
        for stage, cells in draft.after.items():
            for cell, place in cells.items():
                for parent in self._parents(cell, draft, place):
                    (stages.setdefault(stage, {}) if parent in draft.after else jobs)[parent] = None
        given = draft.fields
        return Job(
            name,
            draft.stages.build(stages),
            weight=float(given.get("weight", 1)),
            arrival=float(draft.arrival or 0),
            after=tuple(jobs),
            deadline=float(given["deadline"]) if "deadline" in given else None,
            priority=int(given.get("priority", 0)),
            signature=given.get("signature", ""),
            queue="/".join(given[part] for part in ("queue", "user") if part in given),
        )

    def _parents(self, cell: str, draft: _Draft, place: str) -> list[str]:
        """Stages of the same job, or else other jobs."""
        names = [cell]
        for separator in (r"[,;|]", r"\s"):
            names = [
                part.strip()
                for name in names
                for part in ([name] if self._is_known(name, draft) else re.split(separator, name))
            ]
        parents = []
        for name in names:
            same = [stage for stage in draft.after if stage.casefold() == name.casefold()]
            spellings = name, *same, name.removesuffix(".0")  # a column of ids with gaps is saved as floats
            if parent := next((s for s in spellings if self._is_known(s, draft)), None):
                parents.append(parent)
            elif name.lower() not in MISSING:
                hint = suggestion(name, draft.after) or suggestion(name, self._drafts)
                raise InputError(f"{place}: after names {name!r}, an unknown stage or job{hint}")
        return parents

    def _is_known(self, name: str, draft: _Draft) -> bool:
        return name in draft.after or name in self._drafts

"""`tausched import`."""

import json
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeElapsedColumn

from tausched.importers.formats import FORMATS
from tausched.model.errors import InputError, blaming, suggestion
from tausched.model.problem import Amounts
from tausched.model.quantity import parse_quantity
from tausched.model.validation import MAX_AMOUNT, check_number
from tausched.terminal import options
from tausched.terminal.output import print_table, printable

if TYPE_CHECKING:
    from tausched.importers.pipeline import Summary

_CSV = "For csv"


def import_history(
    format_name: Annotated[str, typer.Argument(metavar="FORMAT", help=f"One of {', '.join(FORMATS)}.")],
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files, folders or tar archives; gzip is fine.")
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="WORKLOAD", callback=options._writable, help="What to write: .json, .json.gz or .yaml."
        ),
    ],
    nodes: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=1_000_000, help="By default the trace's own, or enough for 70% load."
        ),
    ] = None,
    capacity: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT,...", help="The size of each node, such as cpu=32,memory=128Gi."),
    ] = None,
    max_jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Keep only the first N jobs to arrive.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page, such as cp1252, if it is not Unicode.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=HEADER", help="Read a field from this column; repeatable.", rich_help_panel=_CSV
        ),
    ] = None,
    decimal: Annotated[
        str | None,
        typer.Option(
            metavar="MARK", help="point or comma, if the file leaves it open.", rich_help_panel=_CSV
        ),
    ] = None,
    day_first: Annotated[
        bool | None,
        typer.Option(
            "--day-first/--month-first",
            help="How to read 01/02/2024, if the file leaves it open.",
            show_default=False,
            rich_help_panel=_CSV,
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Turn a site's job history, or a public trace, into a workload."""
    from tausched.importers.files import list_files
    from tausched.importers.pipeline import import_trace
    from tausched.importers.trace import Options

    if (name := format_name.lower()) not in FORMATS:
        hint = suggestion(name, FORMATS) or f"; the formats are {', '.join(FORMATS)}"
        raise InputError(f"unknown format {format_name!r}{hint}")
    if name != "csv" and (column or decimal or day_first is not None):
        raise InputError("--column, --decimal, --day-first and --month-first are only for csv")
    chosen = Options(
        nodes=nodes,
        capacity=_capacity(capacity or []),
        max_jobs=max_jobs,
        encoding=_encoding(encoding),
        columns=dict(_pair("--column", "FIELD=HEADER", text) for text in column or []),
        decimal=_decimal_mark(decimal),
        day_first=day_first,
    )
    files = list_files(paths)
    with _byte_progress() as progress:
        bar = progress.add_task("importing", total=sum(file.stat().st_size for file in files) or None)
        summary = import_trace(name, files, out, chosen, lambda size: progress.advance(bar, size))
    if as_json:
        print(json.dumps({"workload": str(out)} | msgspec.to_builtins(summary)))
    else:
        _print_summary(out, summary)


def _pair(flag: str, form: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise InputError(f"{flag}: expected {form}, got {text!r}")
    return name.strip().lower(), value.strip()


def _capacity(texts: list[str]) -> Amounts:
    capacity = {}
    for text in chain.from_iterable(flag.split(",") for flag in texts):
        resource, amount = _pair("--capacity", "NAME=AMOUNT", text)
        with blaming("--capacity"):
            capacity[resource] = parse_quantity(amount)
        check_number("--capacity", resource, capacity[resource], MAX_AMOUNT)
    return capacity


def _encoding(name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"--encoding: unknown encoding {name!r}") from None
    return name


def _decimal_mark(name: str | None) -> str | None:
    marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
    if name not in marks:
        raise InputError(f"--decimal: expected point or comma, got {name!r}")
    return marks[name]


def _byte_progress() -> Progress:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), DownloadColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, disable=not console.is_terminal, transient=True)


def _print_summary(out: Path, summary: "Summary") -> None:
    kept = ", ".join(_counted(count, what.removesuffix("s")) for what, count in summary.kept.items())
    print(printable(f"Wrote {out}: {kept}. The jobs load the nodes to {summary.load:.1%}."))
    for note in summary.notes:
        print(printable(note))
    if summary.dropped:
        print()
        rows = ((_counted(item.count, item.what), item.reason, item.first) for item in summary.dropped)
        print_table(("dropped", "why", "first"), rows)
    else:
        print("Nothing was dropped.")


def _counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"

"""The `tausched` command. Each command imports its heavy parts itself, which keeps `--help` quick."""

import gc
import io
import os
import sys
import traceback
from importlib.metadata import entry_points
from typing import Annotated, NoReturn

import typer

from tausched import __version__, gc_thresholds
from tausched.cli.compare import compare
from tausched.cli.demo import demo
from tausched.cli.importing import export, import_history
from tausched.cli.offline import policies, simulate, solve
from tausched.cli.queue import explain, jobs
from tausched.cli.serve import serve
from tausched.cli.status import status
from tausched.model.errors import InputError, UnavailableError
from tausched.terminal.output import printable

_EXIT_UNAVAILABLE, _EXIT_BAD_INPUT = 1, 2
_OFFLINE = "Without a cluster"


def main() -> None:
    gc.set_threshold(*gc_thresholds.COMMAND)
    # The BLAS would start a thread for each of the machine's cores, and they spin while they wait for work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every locale can spell τ, or users' ids
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_tausched)
    app.command("import", rich_help_panel=_OFFLINE)(import_history)
    for command in (compare, simulate, solve, policies, demo):
        app.command(rich_help_panel=_OFFLINE)(command)
    for about_a_daemon in (serve, status, jobs, explain, export):
        app.command(rich_help_panel="The daemon")(about_a_daemon)
    for adapter in entry_points(group="tausched.adapters"):
        app.command(adapter.name, rich_help_panel="Adapters")(adapter.load())
    try:
        app(prog_name="tausched")
    except InputError as error:
        _fail(error, _EXIT_BAD_INPUT)
    except UnavailableError as error:
        _fail(error, _EXIT_UNAVAILABLE)
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # they hold what filled the memory
        _fail(InputError("the input needs more memory than this process may use"), _EXIT_BAD_INPUT)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _tausched(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A scheduler for batch clusters that re-solves a linear program every τ."""


def _fail(error: Exception, code: int) -> NoReturn:
    print(f"tausched: {printable(str(error))}", file=sys.stderr)
    sys.exit(code)

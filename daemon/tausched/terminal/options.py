"""Arguments and options that several commands take."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from tausched.model.errors import InputError, blaming
from tausched.model.problem import Estimates, Preemption
from tausched.model.schedule import Objective
from tausched.settings import split_address, split_addresses


def positive(param: typer.CallbackParam, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{param.opts[0]}: must be a positive number, but is {value:g}")
    return value


def _addresses(param: typer.CallbackParam, value: str) -> str:
    with blaming(param.opts[0]):
        for address in split_addresses(value):
            split_address(address)
    return value


def _credential(flag: str, text: str) -> object:
    variable = "TAUSCHED_" + flag.upper().replace("-", "_")
    return typer.Option(f"--{flag}", metavar="FILE", envvar=variable, help=text, rich_help_panel="Connection")


def writable(path: Path | None) -> Path | None:
    """Checked first, so that a long run is not lost to a slip in the path."""
    if path is None:
        return None
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"{path}: cannot write it: {'it is a folder' if path.is_dir() else 'no such folder'}"
        )
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write it: permission denied")
    return path


Workload = Annotated[
    Path, typer.Argument(metavar="WORKLOAD", help="A workload file: JSON or YAML, optionally gzipped.")
]
Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings.")]
Policy = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="auto by default; `tausched policies` lists them all."),
]
Tau = Annotated[
    float | None, typer.Option(metavar="S", help="Cluster seconds between solves; 300 by default.")
]
LocalityWait = Annotated[
    float | None, typer.Option(metavar="S", help="How long fifo and drf wait for a local node; inf for ever.")
]
Aim = Annotated[Objective | None, typer.Option("--objective", help="What to minimise; weighted by default.")]
Epsilon = Annotated[
    float | None, typer.Option(metavar="E", help="The ε of synchpack-1 and fractional; 0.5 by default.")
]
AsPrinted = Annotated[
    bool,
    typer.Option(
        "--as-printed", help="For comparison: make arrivals wait for a paper's policy to plan them."
    ),
]
PreemptionMode = Annotated[
    Preemption, typer.Option("--preemption", help="What may be done to a started task.")
]
EstimateMode = Annotated[
    Estimates,
    typer.Option(
        "--estimates", help="learned hides run times from the scheduler; none hides signatures too."
    ),
]
Connect = Annotated[
    str,
    typer.Option(
        metavar="HOST:PORT",
        envvar="TAUSCHED_CONNECT",
        callback=_addresses,
        help="The daemon's address, or several with commas between.",
        rich_help_panel="Connection",
    ),
]
Ca = Annotated[str | None, _credential("ca", "Use TLS, and trust these authorities.")]
Cert = Annotated[str | None, _credential("cert", "The certificate to show, for mutual TLS.")]
Key = Annotated[str | None, _credential("key", "The private key of that certificate.")]
TokenFile = Annotated[str | None, _credential("token-file", "Holds the bearer token to show.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Schedule = Annotated[
    Path | None, typer.Option(metavar="OUT.csv", callback=writable, help="Write the schedule to this file.")
]
VerbatimIds = Annotated[
    bool, typer.Option("--verbatim-ids", help="In the schedule, do not escape ids that look like formulas.")
]

"""Reads the j30 set of PSPLIB (Kolisch and Sprecher 1996): projects with precedence and four resources."""

import re
import tarfile
from collections.abc import Iterator
from pathlib import Path

from tausched.importers import psplib
from tausched.model.problem import Job, Node, Pool, Problem, Stage
from tausched.model.whole_problem import prepare

_FILE_NAME = re.compile(r"j30(\d+)_(\d+)\.sm")


def instances(folder: Path) -> Iterator[tuple[str, Problem, float]]:
    """Name, problem and proven optimal makespan, from j30opt.sm and either j30.sm.tgz or its files."""
    optima = read_optima((folder / "j30opt.sm").read_text())
    for (parameter, number), text in sorted(project_texts(folder).items()):
        yield f"j30{parameter}_{number}", read_project(text), optima[parameter, number]


def read_optima(text: str) -> dict[tuple[int, int], float]:
    """The makespans by parameter set and instance."""
    rows = re.findall(r"^ *(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]+[\d.]+\s*$", text, re.MULTILINE)
    return {(int(parameter), int(number)): float(makespan) for parameter, number, makespan in rows}


def project_texts(folder: Path) -> dict[tuple[int, int], str]:
    """The .sm files by parameter set and instance."""
    texts = {path.name: path.read_text() for path in folder.glob("j30*_*.sm")}
    if not texts:
        with tarfile.open(folder / "j30.sm.tgz") as archive:
            files = (member for member in archive if member.isfile())
            texts = {Path(file.name).name: archive.extractfile(file).read().decode() for file in files}
    matches = filter(None, map(_FILE_NAME.fullmatch, texts))
    return {(int(match[1]), int(match[2])): texts[match[0]] for match in matches}


def read_project(text: str, *, pools: bool = False, jobs: bool = False) -> Problem:
    """One node that has the resources, or else `pools`; one job of many stages, or else many `jobs`."""
    capacity, stages = psplib.read_project(text.splitlines())
    own_jobs = (Job(s.id, (Stage("work", s.demand, s.tasks),), after=s.after) for s in stages)
    return prepare(
        Problem(
            nodes=(Node("site", {} if pools else capacity),),
            jobs=tuple(own_jobs) if jobs else (Job("project", stages),),
            pools={name: Pool(amount) for name, amount in capacity.items()} if pools else {},
        )
    )

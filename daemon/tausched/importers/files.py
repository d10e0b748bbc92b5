"""The files of a trace, from paths, folders and tar archives, each read once from start to end."""

import io
import tarfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from tausched.importers.json_stream import json_stream
from tausched.model.errors import InputError, blaming
from tausched.model.text_file import EncodingError, read_errors, split_lines, text_chunks

MAX_TRACE_BYTES = 16 << 30

_ARCHIVES = (".tar", ".tgz", ".tar.gz")


class TraceFile:
    def __init__(self, name: str, file: "io.BufferedReader[Any]", encoding: str | None = None) -> None:
        self.name = name
        self.line = 0  # of the record in hand; 0 while there is none
        self._file = file
        self._encoding = encoding

    def __str__(self) -> str:
        return f"{self.name}: line {self.line}" if self.line else self.name

    def lines(self, encoding: str = "utf-8") -> Iterator[str]:
        """`encoding` holds unless the file or the user names another."""
        for number, text in enumerate(split_lines(self._chunks(encoding)), 1):
            self.line = number
            yield text
        self.line = 0

    def rows(self) -> Iterator[list[str]]:
        """Comma-separated values that a program wrote, with no commas in them."""
        for text in self.lines():
            cells = [cell.strip(' "\n') for cell in text.split(",")]
            if any(cells):
                yield cells

    def json_values(self) -> Iterator[Any]:
        """JSON values that follow one another, with only one in memory at a time."""
        for line, value in json_stream(self._chunks("utf-8")):
            self.line = line
            yield value
            self.line = 0

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file, and the line that has been reached, in front of any InputError."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self}: {error}") from None

    def _chunks(self, encoding: str) -> Iterator[str]:
        try:
            yield from text_chunks(self._file, MAX_TRACE_BYTES, self._encoding or encoding)
        except InputError as error:
            self.line = 0
            if isinstance(error, EncodingError):
                raise InputError(f"{error}, or name its code page, as in --encoding cp1252") from None
            raise


def list_files(paths: Iterable[Path]) -> list[Path]:
    """Each file once, in the order of their names. A folder stands for all that is not hidden in it."""
    found: dict[tuple[int, int], Path] = {}
    for path in paths:
        with blaming(path), read_errors():
            files = [path]
            if path.is_dir():
                inside = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
                files = [path / file for file in inside if not _hidden(file)]
            if not files:
                raise InputError("the folder holds no files")
            for file in files:
                status = file.stat()
                found.setdefault((status.st_dev, status.st_ino), file)
    return sorted(found.values())


def open_files(
    paths: Iterable[Path], encoding: str | None, advance: Callable[[int], None]
) -> Iterator[TraceFile]:
    """`advance` is told of the bytes as they are read."""
    for path in paths:
        with blaming(path), read_errors(), io.BufferedReader(_Watched(path, advance), 1 << 16) as file:
            if not path.name.lower().endswith(_ARCHIVES):
                yield TraceFile(str(path), file, encoding)
                continue
            with _archive_errors(), tarfile.open(fileobj=file, mode="r|*") as archive:
                for member in archive:
                    if member.isfile() and not _hidden(Path(member.name)):
                        content = io.BufferedReader(_Member(archive, member))
                        yield TraceFile(f"{path}/{member.name}", content, encoding)


class _Watched(io.FileIO):
    def __init__(self, path: Path, advance: Callable[[int], None]) -> None:
        super().__init__(path)
        self._advance = advance

    def readinto(self, buffer: Any, /) -> int:
        size = super().readinto(buffer) or 0
        self._advance(size)
        return size


class _Member(io.RawIOBase):
    def __init__(self, archive: tarfile.TarFile, member: tarfile.TarInfo) -> None:
        self._content = cast("io.BufferedReader", archive.extractfile(member))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        with _archive_errors():
            return self._content.readinto(buffer)


@contextmanager
def _archive_errors() -> Iterator[None]:
    try:
        yield
    except tarfile.TarError as error:
        raise InputError(f"damaged tar archive: {error}") from None


def _hidden(path: Path) -> bool:
    return any(part.startswith(".") and part != ".." for part in path.parts)

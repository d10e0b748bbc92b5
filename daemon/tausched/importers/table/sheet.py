"""Find the table in a CSV file: its separator, its header, and its rows."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from msgspec.structs import replace

from tausched.importers.table.columns import Column, find_columns, lack, units_of
from tausched.importers.trace import Options
from tausched.model.conform import bare_name
from tausched.model.errors import InputError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_RULING = re.compile(r"[\s\-+=:`]*")


class Sheet:
    def __init__(self, lines: Iterator[str], options: Options) -> None:
        top = list(islice(lines, _HEADER_WITHIN_LINES))
        self.line = 0
        self.separator, self.header, self.columns = self._find_header(top, options)
        self._rows = self._read(chain(top[self.line :], lines), self.line)
        first = next(self._rows, None)
        if first and not self._take_units(first):
            self._rows = chain([first], self._rows)

    def __iter__(self) -> Iterator[list[str]]:
        """The rows that are not empty, each as wide as the header. `line` follows them."""
        return self._rows

    def _find_header(self, top: list[str], options: Options) -> tuple[str, list[str], dict[str, Column]]:
        """Titles may stand above it, so it is the line that names the most fields."""
        if not any(map(str.strip, top)):
            raise InputError("the file is empty")
        best: tuple[tuple[bool, int, int], int, str, list[str], dict[str, Column]] | None = None
        for number, line in enumerate(top, 1):
            for separator in _SEPARATORS:
                try:
                    header = _cleaned(
                        next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                    )
                except csv.Error:
                    continue
                columns = find_columns(header, options, strict=False)
                merit = not lack(columns, header, options), len(columns), -number
                if best is None or merit > best[0]:
                    best = merit, number, separator, header, columns
        if best is None:
            raise InputError("not a table")
        _, self.line, separator, header, columns = best
        if cause := lack(columns, header, options):
            raise InputError(f"line {self.line}: {cause}")
        return separator, header, find_columns(header, options, strict=True)

    def _read(self, lines: Iterable[str], lines_before: int) -> Iterator[list[str]]:
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        width = len(self.header)
        while True:
            self.line = lines_before + reader.line_num + 1
            try:
                row = _cleaned(next(reader))
            except StopIteration:
                return
            except csv.Error as error:
                raise InputError(
                    f"line {self.line}: a quote is not closed, or not doubled: {error}"
                ) from None
            if _RULING.fullmatch("".join(row)) or row == self.header:
                continue
            if any(row[width:]):
                hint = f"a value with {self.separator!r} in it needs quotes"
                raise InputError(f"line {self.line}: {len(row)} values for {width} columns; {hint}")
            yield row + [""] * (width - len(row))

    def _take_units(self, row: list[str]) -> bool:
        """Whether this is a row of units, which then hold for their columns."""
        measured = {field: column for field, column in self.columns.items() if units_of(field)}
        cells = {field: bare_name(row[column.index]) for field, column in measured.items()}
        units = {field: units_of(field)[cell] for field, cell in cells.items() if cell in units_of(field)}
        if not units or any(re.search("[0-9]", cell) for cell in cells.values()):
            return False
        self.columns |= {field: replace(measured[field], unit=unit) for field, unit in units.items()}
        return True


def _cleaned(cells: list[str]) -> list[str]:
    """Trimmed, and with accents in one form, so that names which look alike are equal."""
    return [unicodedata.normalize("NFC", cell).strip("\0\ufeff").strip() for cell in cells]

"""Reads CSV files as people save them. Whatever has two readings is refused, with its row."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.expressions import numerals
from rbmc.problem.expressions.scope import blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.tables.cells import is_meant_as_number, is_number, readings
from rbmc.problem.text import lines_of

_DELIMITERS = ",;\t| "
_TELLING_LINES = 40  # from the end, where no title is
_COMMENT = re.compile(r"#(?!\w\S*[!?]$|N/A$)")  # but for a spreadsheet's errors, such as #REF!
_UNIT = re.compile(r"(?<![0-9])%|\b(?:percent|pct|bps?)\b", re.IGNORECASE)
_CALENDAR_DATE = re.compile(r"[0-9]+([-/.])\w+\1[0-9]+|[0-9]+ ?[dwmy]$", re.IGNORECASE)
_WORKBOOK = ("PK\x03\x04", "\ufffd\ufffd\x11")  # how .xlsx and .xls begin


class Row(NamedTuple):
    """A row holds the cells of one line of a file."""

    line: int
    cells: tuple[str, ...]  # up to the last that is not empty

    @property
    def is_comment(self) -> bool:
        return bool(self.cells and _COMMENT.match(self.cells[0]))

    @property
    def is_numeric(self) -> bool:
        return all(is_number(cell) for cell in self.cells if cell)

    def after(self, count: int) -> "Row":
        return Row(self.line, self.cells[count:])

    def fault(self, cause: str) -> InputError:
        return InputError(f"row {self.line}: {cause}")


def _rows(lines: Iterable[str], delimiter: str) -> list[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            cells = [normalise(cell).removeprefix("'").removesuffix("'") for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, tuple(cells)))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"row {line}: is not CSV; check its quotes") from None
    return rows


def _delimiter(lines: Sequence[str]) -> str:
    """Returns the delimiter that gives the fewest rows with text, and then the most numbers."""
    telling = [line for line in lines if line.strip()][-_TELLING_LINES:]

    def merit(delimiter: str) -> tuple[int, int]:
        kinds = [[is_number(c) for c in row.cells if c] for row in _rows(telling, delimiter)]
        # Spaces also part the words of a title from its numbers, which do not count.
        counted = [row for row in kinds if delimiter != " " or 2 * sum(row) > len(row)]
        return -sum(not all(numeric) for numeric in kinds), sum(map(sum, counted))

    return max(_DELIMITERS, key=merit)


@dataclass(frozen=True, repr=False)
class Spreadsheet:
    """A spreadsheet holds a CSV file's text, so that a problem does not need the file again."""

    name: str
    lines: tuple[str, ...]

    def __repr__(self) -> str:
        return repr(self.name)

    @cached_property
    def rows(self) -> list[Row]:
        return _rows(self.lines, _delimiter(self.lines))

    def split(self, begins: Callable[[Row], bool] | None = None) -> tuple[list[Row], list[Row]]:
        """Returns the titles and headings, and the body.

        That `begins` by default with a row of numbers.
        """
        starts = (begins(row) if begins else row.is_numeric for row in self.rows)
        first = next((n for n, start in enumerate(starts) if start), len(self.rows))
        body = [row for row in self.rows[first:] if not row.is_comment]
        if not body:
            for row in self.rows[-1:]:
                if any(map(is_meant_as_number, row.cells)):
                    self.numbers(row)
            raise InputError("has no rows of numbers")
        margin = min(next(n for n, cell in enumerate(row.cells) if cell) for row in body)
        above = [row.after(margin) for row in self.rows[:first] if row.cells[margin:]]
        return above, [row.after(margin) for row in body]

    def check_headings(self, above: Sequence[Row], body: Sequence[Row]) -> None:
        """Checks that skipping the headings loses neither a faulty row of numbers
        nor the numbers' unit."""
        first = body[0].cells
        for row in above[-1:]:
            in_line = is_number(row.cells[0]) or len(row.cells) == len(first)
            if in_line and not row.is_comment and any(map(is_meant_as_number, row.cells)):
                self.numbers(row)
        for row in above:
            for title, cell in zip(row.cells, first, strict=False):
                if len(row.cells) == len(first) and _UNIT.search(title) and "%" not in cell:
                    raise row.fault(
                        f"'{title:.40}' names a unit that the numbers lack; write them as 0.05 "
                        "or 5%, and leave the unit out of the heading"
                    )

    @cached_property
    def _marks(self) -> set[str]:
        """Returns the decimal marks that the file uses beyond doubt."""
        cells = (cell for row in self.rows for cell in row.cells)
        return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}

    def _number(self, cell: str) -> float:
        if not cell:
            raise InputError("has a gap; fill in every cell")
        if not (values := readings(cell)):
            dated = "; write the time from the start" if _CALENDAR_DATE.match(cell) else ""
            raise InputError(f"'{cell:.40}' is not a number{dated}")
        if len(set(values.values())) > 1:  # 1,250 or 1.250
            marks = self._marks or (set() if "," in cell else {"."})
            if len(marks) != 1:
                raise InputError(
                    f"'{cell}' may be {values['.']:g} or {values[',']:g}; {numerals.NO_SEPARATORS}"
                )
            return values[min(marks)]
        return min(values.values())

    def numbers(self, row: Row, width: int = 0) -> list[float]:
        """Returns the numbers of a row, which must have at least `width` cells."""
        with blame(f"row {row.line}"):
            return [self._number(cell) for cell in row.cells + ("",) * (width - len(row.cells))]


def _spreadsheet(name: object, folder: Path) -> Spreadsheet:
    if isinstance(name, Spreadsheet):
        return name
    if not isinstance(name, str | PathLike):
        raise InputError("file: must be the name of a CSV file, in quotes")
    with blame(str(name)):
        # A legacy code page can only garble a title: a garbled number is refused.
        lines = lines_of(folder / name, errors="replace")
        if lines[0].startswith(_WORKBOOK):
            raise InputError("is a workbook; save it as CSV")
    return Spreadsheet(str(name), tuple(lines))


def self_contained(entry: Any, folder: Path = Path()) -> Any:
    """Returns a copy in plain lists and dicts, with a Spreadsheet in place of the
    name of a `file`."""
    if isinstance(entry, Mapping):
        return dict(
            ("file", _spreadsheet(value, folder))
            if str(key).casefold() == "file"
            else (key, self_contained(value, folder))
            for key, value in entry.items()
        )
    if isinstance(entry, list | tuple | range):
        return [self_contained(value, folder) for value in entry]
    return np.asarray(entry).tolist() if hasattr(entry, "__array__") else entry

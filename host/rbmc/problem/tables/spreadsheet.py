"""Reads CSV files as people save them. Whatever has two readings is refused, with its row."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple, cast

from rbmc.errors import InputError, suggestion
from rbmc.problem.expressions import numerals
from rbmc.problem.expressions.day_counts import DayCounter, day_orders, is_time
from rbmc.problem.expressions.scope import blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.tables.cells import is_meant_as_number, is_number, is_value, readings

_DELIMITERS = ",;\t| "
_TELLING_LINES = 40  # from the end, where no title is
_COMMENT = re.compile(r"#(?!\w\S*[!?]$|N/A$)")  # but for a spreadsheet's errors, such as #REF!
_COMPACT_DATE = re.compile("^((?:19|2[01])[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])$")


class Row(NamedTuple):
    """A row holds the cells of one line of a file."""

    line: int
    cells: tuple[str, ...]  # up to the last that is not empty

    @property
    def is_comment(self) -> bool:
        return bool(self.cells and _COMMENT.match(self.cells[0]))

    @property
    def is_data(self) -> bool:
        """Returns whether it has only numbers, dates and tenors."""
        return all(is_value(cell) for cell in self.cells if cell)

    def after(self, count: int) -> "Row":
        return Row(self.line, self.cells[count:])

    def fault(self, cause: str) -> InputError:
        return InputError(f"row {self.line}: {cause}")


def _trimmed(line: int, cells: list[str]) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, tuple(cells))


def _rows(lines: Iterable[str], delimiter: str) -> list[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            cells = [normalise(cell).removeprefix("'").removesuffix("'") for cell in record]
            if (row := _trimmed(line, cells)).cells:
                rows.append(row)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"row {line}: is not CSV; check its quotes") from None
    return rows


def _delimiter(lines: Sequence[str]) -> str:
    """Returns the delimiter that gives the fewest rows with text, and then the most numbers."""
    telling = [line for line in lines if line.strip()][-_TELLING_LINES:]

    def merit(delimiter: str) -> tuple[int, int]:
        kinds = [[is_value(c) for c in row.cells if c] for row in _rows(telling, delimiter)]
        # Spaces also part the words of a title from its numbers, which do not count.
        counted = [row for row in kinds if delimiter != " " or 2 * sum(row) > len(row)]
        return -sum(not all(numeric) for numeric in kinds), sum(map(sum, counted))

    return max(_DELIMITERS, key=merit)


def _begins(row: Row, following: Row | None) -> bool:
    """Returns whether the data begin here. A date is a title unless another follows below it, as it
    might else be a row that lacks its value."""
    if not row.is_data or following is None or any(map(is_number, row.cells)):
        return row.is_data
    return following.is_comment or any(map(is_time, following.cells))


def _as_date(cell: str) -> str:
    """Puts hyphens into a date such as 20270324."""
    return _COMPACT_DATE.sub(r"\1-\2-\3", cell)


def _heading(text: object) -> str:
    return " ".join(normalise(str(text)).lstrip("# ").casefold().split())


def _selected(rows: Sequence[Row], columns: Sequence[str | int]) -> list[Row]:
    """Returns these columns of the rows, from their headings on."""
    if not rows:
        return []
    named, first, headings = {_heading(c) for c in columns if isinstance(c, str)}, 0, list[str]()
    if named:
        shared = [len(named.intersection(map(_heading, row.cells))) for row in rows]
        first = shared.index(max(shared))
        headings = list(map(_heading, rows[first].cells))
    places, width = [], max(len(row.cells) for row in rows)
    for column in columns:
        if isinstance(column, int) and not 1 <= column <= width:
            raise InputError(f"columns: there is no column {column}; they count from 1 to {width}")
        if isinstance(column, str) and (count := headings.count(_heading(column))) != 1:
            fault = "several columns are" if count else "no column is"
            known = suggestion(column, filter(None, rows[first].cells))
            raise InputError(f"columns: {fault} headed '{column:.40}'; {known:.300}, or a number")
        places.append(column - 1 if isinstance(column, int) else headings.index(_heading(column)))
    if len(set(places)) < len(places):
        raise InputError("columns: names one column twice")
    kept = (row for row in rows[first:] if not row.is_comment or row is rows[first])
    chosen = (_trimmed(r.line, [r.cells[n] if r.cells[n:] else "" for n in places]) for r in kept)
    return [row for row in chosen if row.cells]


@dataclass(frozen=True, repr=False)
class Spreadsheet:
    """A spreadsheet holds a CSV file's text, so that a problem does not need the file again."""

    name: str
    lines: tuple[str, ...]
    columns: tuple[str | int, ...] = ()  # the only ones to be read, by heading or by number from 1

    def __repr__(self) -> str:
        return repr(self.name)

    @cached_property
    def rows(self) -> list[Row]:
        rows = _rows(self.lines, _delimiter(self.lines))
        return _selected(rows, self.columns) if self.columns else rows

    def respelled(self, spelling: Callable[[str], str]) -> "Spreadsheet":
        """Returns it with that function of each cell."""
        changed = replace(self)
        vars(changed)["rows"] = [Row(r.line, tuple(map(spelling, r.cells))) for r in self.rows]
        return changed

    def with_columns(self, columns: object, counts: Sequence[int]) -> "Spreadsheet":
        """Returns it with only these columns, of which there must be one of the `counts`."""
        if columns is None:
            return self
        listed = columns if isinstance(columns, list) else [columns]
        if len(listed) not in counts or not all(type(each) in (str, int) for each in listed):
            many = " or ".join(map(str, counts))
            raise InputError(
                f"columns: must be a list of {many}, each a heading or a number from 1"
            )
        return replace(self, columns=tuple(cast("list[str | int]", listed)))

    def choice_of_columns(self, count: int) -> InputError | None:
        """Returns the error for a file with more columns than the `count` that are wanted."""
        rows = [row for row in self.rows if not row.is_comment]
        last = rows[-1].cells if rows else ()
        if len(last) <= count or not any(map(is_value, last)) or self.columns:
            return None
        texts = (r.cells for r in rows if len(r.cells) >= len(last) and not is_value(r.cells[-1]))
        headings = next((cells for cells in texts if not any(map(is_value, cells[1:]))), ())
        names = [
            f'"{name:.30}"' if name else str(n)
            for n, (_, name) in enumerate(zip_longest(last, headings), 1)
        ]
        cells = {name: cell for name, cell in zip(names, last, strict=False) if is_value(cell)}
        # Times go first, and of plain numbers the last, as the first may count the rows.
        times = [name for name, cell in cells.items() if is_time(cell)][:1]
        usable = [
            *times,
            *[name for name in cells if name not in times][::-1][: count - len(times)][::-1],
        ]
        return InputError(
            f"has {len(names)} columns ({', '.join(names):.300}); say which to read, as in "
            f"columns = [{', '.join(usable)}]"
        )

    def split(self, begins: Callable[[Row], bool] | None = None) -> tuple[list[Row], list[Row]]:
        """Returns the titles and headings, and the body.

        That `begins` by default with a row of data.
        """
        starts = (
            map(begins, self.rows) if begins else map(_begins, self.rows, [*self.rows[1:], None])
        )
        first = next((n for n, start in enumerate(starts) if start), len(self.rows))
        body = [row for row in self.rows[first:] if not row.is_comment]
        if not body:
            for row in self.rows[-1:]:
                if any(map(is_meant_as_number, row.cells)):
                    self._refuse_text(row)
            raise InputError("has no rows of numbers")
        margin = min(next(n for n, cell in enumerate(row.cells) if cell) for row in body)
        above = [row.after(margin) for row in self.rows[:first] if row.cells[margin:]]
        return above, [row.after(margin) for row in body]

    def check_headings(self, above: Sequence[Row], body: Sequence[Row]) -> None:
        """Checks that skipping the headings loses no faulty row of numbers."""
        for row in above[-1:]:
            in_line = is_value(row.cells[0]) or len(row.cells) == len(body[0].cells)
            if in_line and not row.is_comment and any(map(is_meant_as_number, row.cells)):
                self._refuse_text(row)

    def _refuse_text(self, row: Row) -> None:
        self.numbers(Row(row.line, tuple(cell for cell in row.cells if not is_time(cell))))

    @cached_property
    def _marks(self) -> set[str]:
        """Returns the decimal marks that the file uses beyond doubt."""
        cells = (cell for row in self.rows for cell in row.cells)
        return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}

    def _number(self, cell: str) -> float:
        if not cell:
            raise InputError("has a gap; fill in every cell")
        if not (values := readings(cell)):
            raise InputError(f"'{cell:.40}' is not a number")
        if len(set(values.values())) > 1:  # 1,250 or 1.250
            marks = self._marks or (set() if "," in cell else {"."})
            if len(marks) != 1:
                raise InputError(
                    f"'{cell}' may be {values['.']:g} or {values[',']:g}; {numerals.NO_SEPARATORS}"
                )
            return values[min(marks)]
        return min(values.values())

    @cached_property
    def _day_orders(self) -> frozenset[str]:
        rows = _rows(self.lines, _delimiter(self.lines))  # other columns settle it too
        return day_orders(cell for row in rows for cell in row.cells)

    def times(self, row: Row, day_counter: DayCounter, width: int = 0) -> list[float]:
        """Does what `numbers` does, for cells that may also be dates and tenors."""
        cells = row.cells + ("",) * (width - len(row.cells))
        with blame(f"row {row.line}"):
            dated = (_as_date(cell) if day_counter.today else cell for cell in cells)
            times = [day_counter.years(cell, self._day_orders) for cell in dated]
            return [self._number(c) if t is None else t for c, t in zip(cells, times, strict=True)]

    def numbers(self, row: Row, width: int = 0) -> list[float]:
        """Returns the numbers of a row, which must have at least `width` cells."""
        with blame(f"row {row.line}"):
            return [self._number(cell) for cell in row.cells + ("",) * (width - len(row.cells))]

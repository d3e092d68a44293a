"""Reads a curve or a surface from a spreadsheet, in any of the layouts that people save."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.expressions.day_counts import TENOR, DayCounter, is_time
from rbmc.problem.tables.cells import is_number, is_value
from rbmc.problem.tables.spreadsheet import Row, Spreadsheet
from rbmc_model.formats import FloatArray

Axis = Sequence[tuple[float, str]]  # each point, and where it stands

_SERIAL_DATE = 25_000  # days since 1900; no curve begins after so many years
_NO_ROW = Row(0, ())
_TIME_WORDS = re.compile(r"t|ttm|yrs?|expiry|maturit(y|ies)|(time|date|year|tenor|point|term)s?")


class Table(NamedTuple):
    """This is a curve as a file has it."""

    axes: Sequence[Axis]
    values: FloatArray
    has_percent_sign: Sequence[bool] | FloatArray  # for each value
    headings: Row = _NO_ROW  # of the points, and last of the values
    by_tenor: bool = False


def words_of(heading: str) -> list[str]:
    """Splits a heading such as tenor_years or ZeroRate."""
    return [word.casefold() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)]


def _names_time(heading: str) -> bool:
    return any(map(_TIME_WORDS.fullmatch, words_of(heading)[:1]))


def _check_order(sheet: Spreadsheet, headings: Row, body: Sequence[Row]) -> None:
    """Refuses two columns of which only the second has times."""
    named = list(map(_names_time, headings.cells))
    dated = [any(is_time(row.cells[n]) for row in body if row.cells[n:]) for n in (0, 1)]
    if dated == [False, True] or (named == [False, True] and not dated[0] and not sheet.columns):
        first, second = (f'"{cell:.40}"' for cell in headings.cells) if headings.cells else "12"
        row = headings if headings.cells else body[0]
        raise row.fault(
            f"has '{row.cells[-1]:.40}' second, but the points come first, and then the values; "
            f"add columns = [{second}, {first}]"
        )


def _in_columns(
    sheet: Spreadsheet, above: Sequence[Row], body: Sequence[Row], day_counter: DayCounter
) -> Table:
    """Reads a row for each value, with one or two points before it."""
    width = len(sheet.columns) or 2
    sheet.check_headings(above, body)
    headings = next((row for row in reversed(above) if len(row.cells) == width), _NO_ROW)
    if width == 2:
        _check_order(sheet, headings, body)
    _check_width(body, width)
    points = [
        sheet.times(Row(row.line, row.cells[: width - 1]), day_counter, width - 1) for row in body
    ]
    values = [sheet.numbers(row.after(width - 1), 1)[0] for row in body]
    if (
        day_counter.today
        and _names_time("".join(headings.cells[:1]))
        and points[0][0] > _SERIAL_DATE
    ):
        raise body[0].fault("has a date as a spreadsheet counts it; save its column as dates")
    signs = ["%" in row.cells[-1] for row in body]
    by_tenor = any(TENOR.fullmatch(row.cells[0]) for row in body)
    if width == 2:
        axis = [(point, f"row {row.line}") for (point,), row in zip(points, body, strict=True)]
        return Table([axis], np.array(values), signs, headings, by_tenor)
    axes, order = _grid_of(points, body, day_counter)
    return Table(axes, np.array(values)[order], np.array(signs)[order], headings, by_tenor)


def _grid_of(
    points: Sequence[Sequence[float]], body: Sequence[Row], day_counter: DayCounter
) -> tuple[list[Axis], list[list[int]]]:
    """Returns the axes of some pairs of points, and the number of the pair at each place."""
    numbers: dict[tuple[float, ...], int] = {}
    for number, (pair, row) in enumerate(zip(points, body, strict=True)):
        if numbers.setdefault(tuple(pair), number) != number:
            raise row.fault("repeats both points of an earlier row; give each pair once")
    firsts, seconds = (sorted(set(axis)) for axis in zip(*numbers, strict=True))
    pairs = ((first, second) for first in firsts for second in seconds)
    if gap := next((pair for pair in pairs if pair not in numbers), None):
        place = " and ".join(map(day_counter.written, gap))
        raise InputError(f"has no row for the points {place}; a surface has no gaps")
    axes: list[Axis] = [[(point, "points") for point in axis] for axis in (firsts, seconds)]
    return axes, [[numbers[first, second] for second in seconds] for first in firsts]


def _check_width(body: Sequence[Row], width: int) -> None:
    for row in body:
        if len(row.cells) > width:
            raise row.fault(f"has {len(row.cells)} cells, where the rows above have {width}")


def _as_grid(sheet: Spreadsheet, top: Row, body: Sequence[Row], day_counter: DayCounter) -> Table:
    """Reads a row for each first point. `top` has the second points."""
    seconds = sheet.times(top, day_counter, len(body[0].cells) - 1)
    _check_width(body, 1 + len(seconds))
    firsts = [sheet.times(Row(row.line, row.cells[:1]), day_counter)[0] for row in body]
    axes = (
        [(point, f"row {row.line}") for point, row in zip(firsts, body, strict=True)],
        [(point, f"row {top.line}") for point in seconds],
    )
    values = np.array([sheet.numbers(row.after(1), len(seconds)) for row in body])
    signs = np.array([["%" in cell for cell in row.cells[1:]] for row in body])
    return Table(axes, values, signs, by_tenor=any(TENOR.fullmatch(row.cells[0]) for row in body))


def _across(sheet: Spreadsheet, day_counter: DayCounter) -> Table | None:
    """Reads a last row of values under one of tenors or dates. Each may begin with a label."""
    if len(rows := [row for row in sheet.rows if not row.is_comment][-2:]) < 2 or sheet.columns:
        return None
    labelled = not is_value(rows[0].cells[0]) and not is_number(rows[1].cells[0])
    top, bottom = (row.after(labelled) for row in rows)
    if len(top.cells) < 2 or not all(map(is_time, top.cells)) or len(bottom.cells) > len(top.cells):
        return None
    axis = [(point, f"row {top.line}") for point in sheet.times(top, day_counter)]
    values = np.array(sheet.numbers(bottom, len(axis)))
    signs = ["%" in cell for cell in bottom.cells]
    labels = Row(bottom.line, tuple(row.cells[0] for row in rows)) if labelled else _NO_ROW
    return Table([axis], values, signs, labels, bool(TENOR.fullmatch(top.cells[0])))


def read_table(sheet: Spreadsheet, day_counter: DayCounter) -> Table:
    if table := _across(sheet, day_counter):
        return table
    has_data = any(row.is_data and row.cells[1:] for row in sheet.rows)
    if not has_data and (error := sheet.choice_of_columns(2)):
        raise error
    above, body = sheet.split()
    if sheet.columns:
        return _in_columns(sheet, above, body, day_counter)
    if len(body) > 1 and len(body[0].cells) > 2 and not body[0].cells[0]:  # a grid's empty corner
        above, body = body[:1], body[1:]
    if (width := len(body[0].cells)) < 2:
        raise body[0].fault("needs both a point and its value")
    # Above two columns, a lone number is rather part of a title, or of a faulty row.
    top = above[-1].after(1) if above else _NO_ROW
    if sum(map(is_value, top.cells)) > (width == 2):
        return _as_grid(sheet, top, body, day_counter)
    if width == 2:
        return _in_columns(sheet, above, body, day_counter)
    raise body[0].fault(
        f"{sheet.choice_of_columns(2) or f'has {width} columns'}. Three make a surface, as does a "
        "grid, whose first row has a name or nothing, and then the points of the second argument"
    )

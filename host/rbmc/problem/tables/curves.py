"""Reads the entries of [curves]."""

import re
import statistics
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from rbmc.errors import InputError, suggestion
from rbmc.graph.tracing import stacked
from rbmc.problem.expressions.curves import Pieces
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.tables.curve_files import Axis, Table, read_table, words_of
from rbmc.problem.tables.spreadsheet import Spreadsheet
from rbmc_model.formats import FloatArray

MAX_VALUES = 1 << 16

_KEYS = ("points", "values", "file", "columns", "percent", "interpolation")
_INTERPOLATIONS = ("linear", "step")
_UNIT = re.compile(r"(?<![0-9])%|\b(?:percent|pct|bps?)\b", re.IGNORECASE)
_RATE_WORDS = re.compile("r|q|iv|ois|sofr|sigma|(rate|yield|zero|spread|vol)s?|volatilit(y|ies)")
_FORMS = 'write { points = [0, 1], values = [0.02, 0.03] } or { file = "curve.csv" }'


def _check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"has {count:,} values; the limit is {MAX_VALUES:,}")


def _pieces(key: str, axes: Sequence[Axis], table: FloatArray, steps: bool, scope: Scope) -> Pieces:
    name, sorted_axes = normalise(key.partition(".")[2]), list[FloatArray]()
    scope.curve_values[name] = table = scope.substitute(name, table)
    for number, axis in enumerate(axes):
        points, order = np.unique([point for point, _ in axis], return_index=True)
        if repeats := set(range(len(axis))) - set(order.tolist()):
            point, place = axis[min(repeats)]
            raise InputError(
                f"{place}: repeats the point {scope.day_counter.written(point)}; give each once. "
                'For a jump, use interpolation = "step"'
            )
        table = table.take(order, number)
        sorted_axes.append(points)
    with np.errstate(all="ignore"):
        pieces = Pieces.through(sorted_axes, table, steps)
    if not np.isfinite(pieces.coefficients).all():
        raise InputError("is too steep for floating point; use other units")
    return pieces


def _in_percent(values: FloatArray) -> FloatArray:
    """Moves the point, which gives 7 the very bits of 0.07, as a division would not."""
    return np.vectorize(lambda value: float(Decimal(repr(float(value))).scaleb(-2)))(values)


def _check_headings(sheet: Spreadsheet, table: Table, percent: bool | None) -> None:
    """Refuses numbers that lack the unit of their heading, unless `percent` says what they are."""
    headings, last = table.headings.cells, sheet.rows[-1].cells
    signs = [*("%" in cell for cell in last[: len(headings) - 1]), np.any(table.has_percent_sign)]
    for place, (heading, has_sign) in enumerate(zip(headings, signs, strict=False), 1):
        if not (unit := _UNIT.search(heading)) or has_sign or percent is False:
            continue
        percent_helps = place == len(headings) and "bp" not in unit[0].lower()
        if not (percent and percent_helps):
            remedy = "add percent = true, or " * percent_helps
            raise table.headings.fault(
                f"'{heading:.40}' names a unit that the numbers lack; {remedy}write them as 5%. "
                "If they are plain numbers, add percent = false"
            )


def _note_units(key: str, table: Table, percent: bool | None, scope: Scope) -> None:
    name, (*of_points, of_values) = key.partition(".")[2], table.headings.cells or ("",)
    typical = float(statistics.median_high(np.abs(table.values).flat))
    if percent is None and not np.any(table.has_percent_sign) and 1 < typical < 100:
        is_named = any(map(_RATE_WORDS.fullmatch, words_of(f"{name} {of_values}")))
        scope.perhaps_in_percent[normalise(name)] = typical, table.by_tenor or is_named
    for heading in of_points if scope.day_counter.today and not table.by_tenor else ():
        if {"days", "weeks", "months"} & set(words_of(heading)):
            scope.notes.append(f"{key}: the points under '{heading:.40}' are read as years")


def _from_file(
    key: str, sheet: Spreadsheet, percent: bool | None, scope: Scope
) -> tuple[Sequence[Axis], FloatArray]:
    table = read_table(sheet, scope.day_counter)
    _check_size(table.values.size)
    _check_headings(sheet, table, percent)
    _note_units(key, table, percent, scope)
    if not percent:
        return table.axes, table.values
    return table.axes, np.where(table.has_percent_sign, table.values, _in_percent(table.values))


def _from_lists(
    key: str, points: Any, values: Any, scope: Scope
) -> tuple[Sequence[Axis], FloatArray]:
    is_grid = isinstance(points, list) and len(points) == 2 and isinstance(points[0], list)
    axes = [
        scope.numbers(f"{key}.points", axis, times=True)
        for axis in (points if is_grid else [points])
    ]
    with blame(key):
        _check_size(int(np.prod([len(axis) for axis in axes])))
        if not isinstance(values, list) or len(values) != len(axes[0]):
            each = "a row for each point of the first argument" if is_grid else "one for each point"
            raise InputError(f"values must be a list of {len(axes[0])}, {each}")
    table: list[Any] = []
    for number, row in enumerate(values if is_grid else [values], 1):
        table.append(scope.numbers(f"{key}.values", row))
        if len(row) != len(axes[-1]):
            raise InputError(
                f"{key}: row {number} of values has {len(row)} for the {len(axes[-1])} points of "
                "the second argument; a grid has no gaps"
            )
    placed = [[(point, "points") for point in axis] for axis in axes]
    return placed, stacked(map(stacked, table) if is_grid else table[0])


def read_curve(key: str, entry: object, scope: Scope) -> Pieces:
    """Reads one curve, from its lists or from its file."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{key}: is not a curve; {_FORMS}")
    given = {str(name).casefold(): value for name, value in entry.items()}
    if unknown := [name for name in given if name not in _KEYS]:
        raise InputError(f"{key}.{unknown[0]:.60}: unknown key; {suggestion(unknown[0], _KEYS)}")
    interpolation = str(given.pop("interpolation", "linear")).strip().casefold()
    if interpolation not in _INTERPOLATIONS:
        raise InputError(f'{key}.interpolation: is "linear" or "step", not "{interpolation:.60}"')
    steps = interpolation == "step"
    if not isinstance(percent := given.pop("percent", None), bool | None):
        raise InputError(f"{key}.percent: must be true or false")
    if given.keys() == {"points", "values"}:
        axes, values = _from_lists(key, given["points"], given["values"], scope)
        with blame(key):
            return _pieces(key, axes, _in_percent(values) if percent else values, steps, scope)
    if given.keys() - {"columns"} != {"file"}:
        raise InputError(f"{key}: needs either points and values, or a file; {_FORMS}")
    with blame(f"{key}: {given['file'].name}"):
        sheet = given["file"].with_columns(given.get("columns"), (2, 3))
        return _pieces(key, *_from_file(key, sheet, percent, scope), steps, scope)

"""Reads the entries of [curves]."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rbmc.errors import InputError, suggestion
from rbmc.problem.expressions.curves import Pieces
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.tables.cells import is_number
from rbmc.problem.tables.spreadsheet import Row, Spreadsheet
from rbmc_model.formats import FloatArray

MAX_VALUES = 1 << 16

_KEYS = ("points", "values", "file", "interpolation")
_INTERPOLATIONS = ("linear", "step")
_ARGUMENT = re.compile(r"(?:t|time|date|year|maturity|tenor|point)s?\b", re.IGNORECASE)
_FORMS = 'write { points = [0, 1], values = [0.02, 0.03] } or { file = "curve.csv" }'

_Axis = Sequence[tuple[float, str]]  # each point, and where it stands


def _check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"has {count:,} values; the limit is {MAX_VALUES:,}")


def _pieces(axes: Sequence[_Axis], values: Sequence[Any], steps: bool) -> Pieces:
    table, sorted_axes = np.array(values), list[FloatArray]()
    for number, axis in enumerate(axes):
        points, order = np.unique([point for point, _ in axis], return_index=True)
        if repeats := set(range(len(axis))) - set(order.tolist()):
            point, place = axis[min(repeats)]
            raise InputError(
                f"{place}: repeats the point {point:.12g}; give each once. For a jump, use "
                'interpolation = "step"'
            )
        table = table.take(order, number)
        sorted_axes.append(points)
    with np.errstate(all="ignore"):
        pieces = Pieces.through(sorted_axes, table, steps)
    if not np.isfinite(pieces.coefficients).all():
        raise InputError("is too steep for floating point; use other units")
    return pieces


def _check_order(above: Sequence[Row]) -> None:
    for row in above:
        if [bool(_ARGUMENT.match(cell)) for cell in row.cells] == [False, True]:
            raise row.fault(
                f"has '{row.cells[1]:.40}' second; the points come first, and then the values"
            )


def _from_file(sheet: Spreadsheet, steps: bool) -> Pieces:
    above, body = sheet.split()
    if len(body) > 1 and len(body[0].cells) > 2 and not body[0].cells[0]:  # a grid's empty corner
        above, body = body[:1], body[1:]
    _check_size(sum(len(row.cells) - 1 for row in body))
    width, second = len(body[0].cells), []
    if width < 2:
        raise body[0].fault("needs both a point and its value")
    # Above two columns, a lone number is rather part of a title, or of a faulty row.
    top = above[-1].after(1) if above else Row(0, ())
    if sum(map(is_number, top.cells)) > (width == 2):
        points = sheet.numbers(top, width - 1)
        width, second = 1 + len(points), [[(point, f"row {top.line}") for point in points]]
    elif width == 2:
        sheet.check_headings(above, body)
        _check_order(above)
    else:
        raise body[0].fault(
            f"has {width} columns, and a curve has two. A grid begins with a row that has a name "
            "or nothing in its first cell, and then the points of the second argument"
        )
    for row in body:
        if len(row.cells) > width:
            raise row.fault(f"has {len(row.cells)} cells, where the rows above have {width}")
    table = np.array([sheet.numbers(row, width) for row in body])
    first = [(point, f"row {row.line}") for point, row in zip(table[:, 0], body, strict=True)]
    return _pieces([first, *second], list(table[:, 1:] if second else table[:, 1]), steps)


def _from_lists(key: str, points: Any, values: Any, steps: bool, scope: Scope) -> Pieces:
    is_grid = isinstance(points, list) and len(points) == 2 and isinstance(points[0], list)
    axes = [scope.numbers(f"{key}.points", axis) for axis in (points if is_grid else [points])]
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
    with blame(key):
        placed = [[(point, "points") for point in axis] for axis in axes]
        return _pieces(placed, table if is_grid else table[0], steps)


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
    if given.keys() == {"points", "values"}:
        return _from_lists(key, given["points"], given["values"], steps, scope)
    if given.keys() != {"file"}:
        raise InputError(f"{key}: needs either points and values, or a file; {_FORMS}")
    with blame(f"{key}: {given['file'].name}"):
        return _from_file(given["file"], steps)

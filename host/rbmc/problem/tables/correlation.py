"""Reads the correlation matrix of a system's noises."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.tracing import stacked, traced_call
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.tables.cells import is_number
from rbmc.problem.tables.spreadsheet import Row, Spreadsheet
from rbmc_model.formats import FloatArray

_KEY = "process.correlation"
_ROUNDING = 1e-10  # in an entry or an eigenvalue; a spreadsheet keeps 15 digits
_FORMS = 'write W1.W2 = 0.5, or in Python {("W1", "W2"): 0.5}'


class _Entry(NamedTuple):
    first: str
    second: str
    value: float
    place: str


def _name(label: object) -> str:
    """Returns a noise's name without its d, so W1 for both W1 and dW1."""
    return normalise(str(label)).lstrip("# ").removeprefix("d")


def _from_pairs(table: Mapping[Any, Any], scope: Scope, *outer: str) -> Iterator[_Entry]:
    for label, value in table.items():
        labels = (*outer, *map(str, label if isinstance(label, tuple) else str(label).split(".")))
        key = ".".join([_KEY, *labels])
        if isinstance(value, Mapping) and len(labels) == 1:
            yield from _from_pairs(value, scope, *labels)
        elif len(labels) == 2:
            yield _Entry(_name(labels[0]), _name(labels[1]), scope.traced_number(key, value), key)
        else:
            raise InputError(f"{key}: is not a pair of noises; {_FORMS}")


def pairs_of(table: object, *outer: str) -> dict[tuple[str, ...], Any]:
    """Returns what a table of pairs has for each, as it is written. A matrix in a file has none."""
    pairs: dict[tuple[str, ...], Any] = {}
    for label, value in table.items() if isinstance(table, Mapping) else ():
        names = (*outer, *map(_name, label if isinstance(label, tuple) else str(label).split(".")))
        pairs |= {names: value} if len(names) > 1 else pairs_of(value, *names)
    return pairs


def with_pair(table: object, name: str, value: object) -> dict[tuple[str, ...], Any]:
    """Returns the table's pairs with a new value for `name`, such as W1.W2."""
    pair, pairs = tuple(map(_name, name.split("."))), pairs_of(table)
    if table and not pairs:
        raise InputError("the correlations are not written as pairs; change their file instead")
    return {other: old for other, old in pairs.items() if other != pair[::-1]} | {pair: value}


def _unnamed_order(noises: Sequence[str], body: Sequence[Row]) -> Sequence[str]:
    """Returns the noises of a matrix without names.

    Their order must be the equations' and the alphabet's.
    """

    def naturally(name: str) -> str:
        return re.sub("[0-9]+", lambda digits: digits[0].zfill(9), name)

    if len(body) != len(noises) or list(noises) != sorted(noises, key=naturally):
        raise body[0].fault(f"needs a row above it with the noises' names: {', '.join(noises)}")
    return noises


def _columns(
    above: Sequence[Row], count: int, labelled: bool, noises: Sequence[str]
) -> list[str] | None:
    """Returns the columns' names, if a heading has any."""
    naming = [row for row in above if any(_name(cell) in noises for cell in row.cells)]
    fitting = [row for row in above[-1:] if len(row.cells) - labelled == count > 1]
    for row in (naming or fitting)[-1:]:
        has_corner = labelled and _name(row.cells[0]) not in noises
        names = [_name(cell) for cell in row.cells[has_corner:]]
        for name in names:
            _check_known(name, noises, f"row {row.line}")
        if not len(set(names)) == len(names) == count:
            raise row.fault(f"must name each of the {count} rows of numbers once")
        return names
    return None


def _from_file(sheet: Spreadsheet, noises: Sequence[str]) -> Iterator[_Entry]:
    """Yields a matrix's entries.

    The names head the columns, the rows or both. One triangle may be empty.
    """

    spellings = {name.casefold(): name for name in noises}
    if len(spellings) == len(noises):  # so a heading's case does not matter
        sheet = sheet.respelled(lambda cell: spellings.get(_name(cell.casefold()), cell))

    def begins(row: Row) -> bool:
        numbers = sum(map(is_number, row.cells))
        return 2 * numbers > len(row.cells) or bool(numbers and _name(row.cells[0]) in noises)

    above, body = sheet.split(begins)
    labelled = all(row.cells[0] and not is_number(row.cells[0]) for row in body[:2])
    for row in body if labelled else ():
        _check_known(_name(row.cells[0]), noises, f"row {row.line}")
    values = [
        {n: sheet.numbers(Row(row.line, (cell,)))[0] for n, cell in enumerate(row.cells) if cell}
        for row in (row.after(labelled) for row in body)
    ]
    labels = [_name(row.cells[0]) for row in body] if labelled else None
    columns = _columns(above, len(body), labelled, noises) or labels or _unnamed_order(noises, body)
    rows = list(zip(labels or columns, body, values, strict=True))

    given = set()
    for first, row, cells in rows:
        if max(cells, default=0) >= len(columns):
            raise row.fault(f"has {max(cells) + 1} numbers, but the matrix has {len(columns)} rows")
        for n, value in cells.items():
            given.add(frozenset((first, columns[n])))
            yield _Entry(first, columns[n], value, f"row {row.line}")
    for first, row, _ in rows:
        for second in columns:
            if frozenset((first, second)) not in given:
                raise row.fault(f"has a gap, where {first} meets {second}; fill it in")


def _check_known(name: str, noises: Sequence[str], place: str) -> None:
    if name not in noises:
        known = ", ".join(noises) or "none"
        raise InputError(f"{place}: unknown noise '{name:.60}'; the equations have {known}")


def pair_name(name: str) -> str:
    """Returns the one spelling of a pair such as W2.W1."""
    return ".".join(sorted(map(_name, name.split("."))))


def _symmetric(size: int, places: list[tuple[int, int]], values: FloatArray) -> FloatArray:
    matrix = np.eye(size)
    for (i, j), value in zip(places, values, strict=True):
        matrix[i, j] = matrix[j, i] = min(max(value, -1), 1)
    return matrix


def _matrix(entries: Iterator[_Entry], noises: Sequence[str], scope: Scope) -> FloatArray:
    pairs, given = {}, dict[frozenset[str], _Entry]()
    for first, second, written, place in entries:
        pair = f"{first}.{second}"
        value = written if first == second else scope.substitute(pair_name(pair), written)
        entry = _Entry(first, second, value, place)
        for name in (first, second):
            _check_known(name, noises, place)
        if first == second and abs(value - 1) > _ROUNDING:
            raise InputError(f"{place}: {first} has the correlation 1 with itself, not {value:g}")
        if abs(value) > 1 + _ROUNDING:
            raise InputError(
                f"{place}: a correlation lies between -1 and 1, and {value:g} does not"
            )
        mirror = given.setdefault(frozenset((first, second)), entry)
        if mirror is not entry and abs(float(mirror.value) - float(value)) > _ROUNDING:
            raise InputError(
                f"{place}: the matrix is not symmetric: {first}.{second} is {value:.12g}, but "
                f"{mirror.first}.{mirror.second} is {mirror.value:.12g}"
            )
        if first != second:
            pairs[noises.index(first), noises.index(second)] = mirror.value
            scope.correlations[f"{mirror.first}.{mirror.second}"] = mirror.value
    matrix: FloatArray = traced_call(_symmetric, len(noises), list(pairs), stacked(pairs.values()))
    return matrix


def _check_semi_definite(matrix: FloatArray, noises: Sequence[str]) -> None:
    for size in range(3, len(noises) + 1):
        if (least := np.linalg.eigvalsh(matrix[:size, :size])[0]) < -_ROUNDING:
            raise InputError(
                f"is not positive semi-definite: the correlations of {noises[0]} to "
                f"{noises[size - 1]} contradict each other, with an eigenvalue of {least:.2g}. "
                "Pairs left out count as 0"
            )


def read_correlation(table: object, noises: Sequence[str], scope: Scope) -> FloatArray:
    """Reads and checks [process.correlation]. `noises` are named without their d."""
    if not isinstance(table, Mapping):
        raise InputError(f"{_KEY}: must be a table, headed [{_KEY}]; {_FORMS}")
    if "file" not in table:
        key, matrix = _KEY, _matrix(_from_pairs(table, scope), noises, scope)
    elif len(table) > 1:
        raise InputError(f"{_KEY}: has both a file and pairs; give only one of them")
    else:
        with blame(key := f"{_KEY}: {table['file'].name}"):
            matrix = _matrix(_from_file(table["file"], noises), noises, scope)
    with blame(key):
        _check_semi_definite(matrix, noises)
    return matrix

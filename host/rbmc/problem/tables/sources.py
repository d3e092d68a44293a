"""Takes tables from files, arrays and pandas into plain data, which needs none of them again."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.expressions.scope import blame
from rbmc.problem.tables.spreadsheet import Spreadsheet
from rbmc.problem.text import lines_of

_WORKBOOK = ("PK\x03\x04", "\ufffd\ufffd\x11")  # how .xlsx and .xls begin


def _is_pandas(value: object, dimensions: tuple[int, ...] = (1, 2)) -> bool:
    """Knows a Series and a DataFrame without importing pandas."""
    return hasattr(value, "to_csv") and getattr(value, "ndim", 0) in dimensions


def _is_default(labels: Any) -> bool:
    return labels.name is None and list(labels) == list(range(len(labels)))


def _from_pandas(table: Any) -> Spreadsheet:
    """Returns a table as it would be saved, without labels that merely count."""
    if table.ndim == 1:
        text = table.to_csv(header=isinstance(table.name, str))
        return Spreadsheet("the Series", tuple(text.splitlines()))
    # Rows that were filtered or sorted keep their old numbers.
    counts = table.index.name is None and table.index.dtype.kind == "i"
    is_grid = table.columns.dtype.kind in "if" and not _is_default(table.columns)
    has_index = is_grid or not ((counts and table.shape[1] > 1) or _is_default(table.index))
    text = table.to_csv(header=not _is_default(table.columns), index=has_index)
    return Spreadsheet("the DataFrame", tuple(text.splitlines()))


def as_mapping(table: Any) -> Any:
    return dict(table.items()) if _is_pandas(table, (1,)) else table


def as_table(entry: Any, heading: str) -> Any:
    """Returns an entry of curves or dates, with a pandas table in the place of a file."""
    dimensions = {"curves": (1, 2), "dates": (2,)}.get(heading, ())
    return {"file": entry} if _is_pandas(entry, dimensions) else entry


def as_matrix(correlation: Any) -> Any:
    """Returns a correlation, with a matrix in the place of a file."""
    if _is_pandas(correlation, (2,)):
        return {"file": correlation}
    rows = None if isinstance(correlation, Mapping) else self_contained(correlation)
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        return correlation
    return {"file": Spreadsheet("the matrix", tuple(";".join(map(str, row)) for row in rows))}


def _spreadsheet(name: object, folder: Path) -> Spreadsheet:
    if isinstance(name, Spreadsheet):
        return name
    if _is_pandas(name):
        return _from_pandas(name)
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
    if not hasattr(entry, "__array__"):
        return entry
    array = np.asarray(entry)
    # With nanoseconds, these would become whole numbers.
    units = {"M": "datetime64[us]", "m": "timedelta64[us]"}
    return array.astype(units.get(array.dtype.kind, array.dtype)).tolist()

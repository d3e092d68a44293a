"""Writes a result as a table or a plot."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rbmc.api.result import Result, rows_of
from rbmc.cli.arguments import writing
from rbmc.errors import InputError, missing_extra
from rbmc.problem.definition import Problem
from rbmc.problem.tables.spreadsheet import Spreadsheet

_PLOT_FORMATS = (".png", ".svg", ".pdf")
# A spreadsheet would take these for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d].*|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ .-]?\d.*|true|false",
    re.IGNORECASE,
)


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.fullmatch(value) else value


def _write_table(path: Path, result: Result) -> None:
    rows = rows_of(result)
    # A spreadsheet needs the byte order mark to show letters beyond ASCII.
    is_plain = all(str(text).isascii() for row in rows for text in (*row, *row.values()))
    encoding = "utf-8" if is_plain else "utf-8-sig"
    with writing("csv", path), path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, rows[0]))
        writer.writerows(map(_cell, row.values()) for row in rows)


def _plotter(problem: Problem, path: Path) -> Callable[[Result], None]:
    if not problem.sweeps:
        raise InputError("plot: draws outputs against a sweep; add one, as in --sweep K=80:120:41")
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"plot: the file's name must end in one of {', '.join(_PLOT_FORMATS)}")
    try:
        from rbmc.report.sweeps import figure_of
    except ImportError as error:
        raise missing_extra(error, "--plot", "plot") from None

    def write(result: Result) -> None:
        with writing("plot", path):
            figure_of(result).savefig(path, dpi=150)

    return write


def files_of(problem: Problem, file: Path) -> Iterator[Path]:
    """Yields the problem's `file`, and the CSV files that it names."""
    yield file
    entries: list[Any] = [problem.curves, problem.dates, problem.events, vars(problem.process)]
    for entry in entries:
        if isinstance(entry, Mapping):
            entries += entry.values()
        elif isinstance(entry, Spreadsheet):
            yield file.parent / entry.name


def writers(
    problem: Problem, table: Path | None, plot: Path | None, kept: Iterable[Path]
) -> list[Callable[[Result], None]]:
    """Checks the files before the run, and returns what writes each of them after it. None may be
    among those that must be `kept`."""
    taken = {os.path.realpath(path) for path in kept}
    for option, path in (("csv", table), ("plot", plot)):
        if path and os.path.realpath(path) in taken:
            raise InputError(f"{option}: this run reads {path}; name another file")
        if path and (
            path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)
        ):
            raise InputError(f"{option}: cannot write {path}; name a file in a folder that exists")
    found: list[Callable[[Result], None]] = [partial(_write_table, table)] if table else []
    return found + ([_plotter(problem, plot)] if plot else [])

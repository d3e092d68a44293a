"""How numbers, tables and messages are put for a reader."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

from rbmc.errors import DeviceError, InputError, printable

_WIDTH, _MOST_ENTRIES = 60, 8  # of an entry in a repr, and of those
_LONGEST_CELL = 200
# What a message says of the command's options, and the same of Python's arguments.
_ARGUMENTS = {
    r"--rmse (\S+)=([\w.+-]*\w)": r'rmse={"\1": \2}',
    r"\} rmse=\{": ", ",
    r"--rmse (\S+) rmse=\{": r'rmse={"": \1, ',  # the empty name stands for all outputs
    r"--rmse ([\d.]+%)": r'rmse="\1"',
    r"--rmse (\d[\w.+-]*\w|\d)": r"rmse=\1",
    r"--set (\w[\w.]*)": r'overrides["\1"]',
    r"--set\b": "overrides",
    r"--max-time": "max_time",
    r"--(rmse|tailored|baud|port)\b": r"`\1`",
}


def with_error(value: float, error: float) -> str:
    """Formats the value down to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.12g} ± {error:g}"
    places = 1 - math.floor(math.log10(error))
    if 0 <= places <= 8:
        return f"{value:.{places}f} ± {error:.{places}f}"
    digits = places + math.floor(math.log10(abs(value) or error))
    return f"{value:.{min(16, max(digits, 0))}e} ± {error:.1e}"


def flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yields the start of each entry in nested tables, under its dotted key."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", str(getattr(value, "__name__", value))[:_LONGEST_CELL]


def brief(name: str, rows: Sequence[tuple[str, str]]) -> str:
    """Returns a repr of one line, with only the start of what is long."""
    entries = [f"{key}: {text[:_WIDTH]}{'...' * (len(text) > _WIDTH)}" for key, text in rows]
    more = [f"and {len(entries) - _MOST_ENTRIES} more"] * (len(entries) > _MOST_ENTRIES)
    return printable(f"<{name} {'; '.join(entries[:_MOST_ENTRIES] + more)}>")


def html_table(rows: Iterable[Sequence[str]], headers: Sequence[str] = ()) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(printable(c))}</{tag}>' for c in cells)}</tr>"

    head = f"<thead>{row('th', headers)}</thead>" if headers else ""
    return f"<table>{head}<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"


def with_arguments(message: str) -> str:
    """Words a message for a caller from Python. Whole commands, in backticks, stay as they are."""
    parts = message.split("`")
    for pattern, argument in _ARGUMENTS.items():
        parts[::2] = [re.sub(pattern, argument, part) for part in parts[::2]]
    return "`".join(parts)


@contextmanager
def in_python_terms() -> Iterator[None]:
    """Words the errors of a public function so."""
    try:
        yield
    except (InputError, DeviceError) as error:
        error.args = tuple(with_arguments(a) if isinstance(a, str) else a for a in error.args)
        raise

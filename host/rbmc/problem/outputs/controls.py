"""Reads the table [controls]: payoffs whose means the user knows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from rbmc.errors import InputError

MAX_CONTROLS = 32


class Control(NamedTuple):
    """A control variate."""

    key: str  # in the problem file
    of: sympy.Expr
    mean: float


def copied_controls(table: object) -> dict[str, dict[str, Any]]:
    if not isinstance(table := {} if table is None else table, Mapping):
        raise InputError("controls: must be a table of names, headed [controls]")
    if len(table) > MAX_CONTROLS:
        raise InputError(f"controls: has {len(table):,} entries; the limit is {MAX_CONTROLS}")
    for name, entry in table.items():
        if not isinstance(entry, Mapping) or entry.keys() != {"of", "mean"}:
            raise InputError(
                f"controls.{name!s:.60}: needs a payoff and its mean, as in "
                '{ of = "final(x)", mean = "100 * exp(r * T)" }'
            )
    return {name: dict(entry) for name, entry in table.items()}

"""Reads the table [sweeps], and names the entries of the outputs that depend on it."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.expressions.day_counts import DayCounter
from rbmc.problem.expressions.scope import Scope
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.processes import Process

MAX_SWEPT_ENTRIES = 16_384  # of all outputs together

_FORMS = "write K = [90, 100] or K = { from = 80, to = 120, count = 41 }"
_BEFORE_OUTPUTS = ("process.", "events.", "curves.", "dates.")

Point = tuple[tuple[str, float], ...]  # the numbers that differ from the problem's own


def check_entries(count: float) -> None:
    if count > MAX_SWEPT_ENTRIES:
        raise InputError(
            f"sweeps: give {count:,.0f} entries; the limit is {MAX_SWEPT_ENTRIES:,} for all "
            "outputs and their sensitivities"
        )


def copied_sweeps(table: object) -> dict[str, Any]:
    if not isinstance(table := {} if table is None else table, Mapping):
        raise InputError(f"sweeps: must be a table, headed [sweeps]; {_FORMS}")
    is_plain = (Mapping, str, list)
    return {
        name: entry if isinstance(entry, is_plain) or not np.iterable(entry) else list(entry)
        for name, entry in table.items()
    }


def _values(key: str, entry: object, scope: Scope) -> list[float]:
    if isinstance(entry, list):
        check_entries(len(entry))
        return scope.numbers(key, entry, times=True)
    if not isinstance(entry, Mapping) or entry.keys() != {"from", "to", "count"}:
        raise InputError(f"{key}: is neither a list nor a range; {_FORMS}")
    first, last = (scope.time(f"{key}.{end}", entry[end]) for end in ("from", "to"))
    if (count := scope.number(f"{key}.count", entry["count"])) < 2 or count % 1:
        raise InputError(f"{key}.count: must be a whole number of at least 2, not {count:g}")
    check_entries(count)
    # So that a tenth is the 0.1 that a user types.
    unit = math.floor(math.log10(max(abs(first), abs(last)) or 1))
    return [
        round(value, 14 - unit) + 0.0 for value in np.linspace(first, last, int(count)).tolist()
    ]


def _middle_first(items: list[Any]) -> list[Any]:
    """The first entry sets the levels for all, so it should be a typical one."""
    return items[len(items) // 2 :] + items[: len(items) // 2]


def is_new(name: str, known: Iterable[object]) -> bool:
    """Returns whether a swept name is none of the `known` ones, nor the horizon or a pair."""
    return name != "T" and "." not in name and name not in (normalise(str(n)) for n in known)


class Sweeps(NamedTuple):
    """These are the values of each swept name. A `new` name becomes a parameter."""

    values: Mapping[str, list[float]]
    new: Mapping[str, float]

    @classmethod
    def read(
        cls, table: Mapping[str, Any], parameters: Mapping[str, Any], process: Process
    ) -> "Sweeps":
        if not table:
            return cls({}, {})
        day_counter = DayCounter(process.today, process.day_count)
        try:
            scope = Scope(parameters, process.horizon, day_counter)
        except InputError:  # they use a new name, or have a fault that is reported later
            scope = Scope({}, 1, day_counter)
        values = {
            normalise(str(n)): _values(f"sweeps.{n}", each, scope) for n, each in table.items()
        }
        check_entries(math.prod(map(len, values.values())))
        for name, numbers in values.items():
            if len(set(numbers)) < len(numbers):
                raise InputError(f"sweeps.{name}: has a value twice; give each once")
        keys = (field.name for field in dataclasses.fields(process))
        known = [*keys, *parameters, *getattr(process, "initial", ())]
        new = (name for name in values if is_new(name, known))
        return cls(values, {name: _middle_first(values[name])[0] for name in new})

    def of_process(self, scope: Scope) -> list[str]:
        """Returns the names for whose values the paths differ."""
        used = scope.used_names(*scope.keys_read(_BEFORE_OUTPUTS)) if self.values else set()
        return [n for n in self.values if n in used or n == "T" or n not in scope.parameters]

    def of_output(self, scope: Scope, key: str) -> list[str]:
        """Returns the other names on which the output under that key depends."""
        used = scope.used_names(key) - {*self.of_process(scope)} if self.values else set()
        return [name for name in self.values if name in used]

    def points(self, names: list[str]) -> Iterator[Point]:
        """Yields all combinations of these names' values."""
        axes = ([(name, value) for value in _middle_first(self.values[name])] for name in names)
        return product(*axes)


def entry_name(output: str, point: Point) -> str:
    """Returns a name such as call[K=90]."""
    values = ", ".join(f"{name}={value!r}".removesuffix(".0") for name, value in point)
    return f"{output}[{values}]" if point else output

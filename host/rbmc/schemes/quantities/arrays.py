"""Lays out what a run is asked for. A sweep or a curve makes an array of quantities."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.definition import Problem, key_of, output_names, scope_of, sweeps_of
from rbmc.problem.shifting import number_named, numbers_of, shifted
from rbmc.problem.sweeps import check_entries, entry_name
from rbmc.schemes.quantities.differences import nudges
from rbmc.schemes.quantities.quantity import Quantity, names_in

ALL = "all"
MAX_SENSITIVITIES = 4096


class QuantityArray(NamedTuple):
    """An output or a sensitivity has an axis for each sweep, and then those of a curve."""

    quantities: list[Quantity]  # in C order
    shape: tuple[int, ...]
    sweeps: Mapping[str, list[float]]


def _is_count(problem: Problem, name: str, value: float) -> bool:
    for point in nudges({name: value}) if value % 1 == 0 else ():
        with suppress(InputError):
            shifted(problem, dict(point))
            return False
    return value % 1 == 0


def _all_names(problem: Problem) -> list[str]:
    """Lists the parameters but for counts, the initial values, and the correlations."""
    if "_all_names" not in vars(problem):
        scope, numbers = scope_of(problem), numbers_of(problem)
        starts = scope.states or [name for name in ["x0"] if name in numbers]
        kept = (n for n, value in scope.parameters.items() if not _is_count(problem, n, value))
        vars(problem)["_all_names"] = [*kept, *starts, *scope.correlations]
    return list(vars(problem)["_all_names"])


def _entries(problem: Problem, sensitivity: str) -> tuple[list[str], tuple[int, ...]]:
    shapes = [np.shape(number_named(problem, name)) for name in names_in(sensitivity)]
    if not any(shapes):
        return [sensitivity], ()
    if shapes[1:]:
        raise InputError(
            f"sensitivity: {sensitivity:.60} is a second derivative by a whole curve; name one of "
            "its values, as in vol[2]"
        )
    indices = ("".join(f"[{n}]" for n in index) for index in np.ndindex(shapes[0]))
    return [sensitivity.strip() + index for index in indices], shapes[0]


def sensitivities_of(
    problem: Problem, asked: Sequence[str]
) -> dict[str, tuple[list[str], tuple[int, ...]]]:
    """Returns the entries and the shape of each sensitivity, with `all` written out."""

    def written_out() -> Iterator[str]:
        for name in asked:
            yield from _all_names(problem) if name == ALL and ALL not in numbers else [name]

    numbers = numbers_of(problem) if asked else {}
    found = {name: _entries(problem, name) for name in written_out()}
    if (count := sum(math.prod(shape) for _, shape in found.values())) > MAX_SENSITIVITIES:
        raise InputError(
            f"sensitivity: these are {count:,}, and a run has {MAX_SENSITIVITIES:,} at most"
        )
    return found


def arrays_of(problem: Problem, sensitivities: Sequence[str]) -> dict[Quantity, QuantityArray]:
    """Returns the quantities behind each output and each of its sensitivities."""
    sweeps, scope, arrays = sweeps_of(problem), scope_of(problem), {}
    by = {"": ([""], ()), **sensitivities_of(problem, sensitivities)}
    of_process = sweeps.of_process(scope)
    for name in of_process:
        if np.ndim(number_named(problem, name, "sweeps")):
            raise InputError(f"sweeps.{name}: is a curve; sweep a parameter that scales it")
    for output in output_names(problem):
        own = sweeps.of_output(scope, key_of(problem, output))
        axes = {name: values for name, values in sweeps.values.items() if name in own + of_process}
        sizes = tuple(map(len, axes.values()))
        if axes:
            check_entries(math.prod(sizes) * sum(len(entries) for entries, _ in by.values()))
        points = list(product(*([(name, value) for value in axes[name]] for name in axes)))
        places = [
            (
                entry_name(output, tuple(p for p in point if p[0] in own)),
                tuple(p for p in point if p[0] not in own),
            )
            for point in points
        ]
        for sensitivity, (entries, shape) in by.items():
            quantities = [
                Quantity(name, entry, point) for name, point in places for entry in entries
            ]
            arrays[Quantity(output, sensitivity)] = QuantityArray(quantities, sizes + shape, axes)
    return arrays

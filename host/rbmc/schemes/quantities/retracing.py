"""Finds the numbers that a tape does not follow, by tracing a problem again with them moved.

Some numbers leave the tape, such as a date, from which the grid is made, or an exponent.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.listing import Listing
from rbmc.graph.tracing import Replay, Tape
from rbmc.problem.definition import Problem, scope_of, sweeps_of
from rbmc.problem.shifting import HORIZON, numbers_of
from rbmc.schemes.scheme import Scheme

_ROUNDING = 1e-9  # and the error of a quadrature in time
_NEVER_TRACED = (HORIZON, "horizon", "drift", "diffusion")  # a constant one decides the scheme

# Makes schemes for other values of some numbers, and traces them on a tape.
Tracer = Callable[[Mapping[str, Any], Tape], Sequence[Scheme]]


def traceable(problem: Problem) -> set[str]:
    """Returns the numbers that are worth tracing."""
    scope, swept = scope_of(problem), sweeps_of(problem).of_process(scope_of(problem))
    of_grid = scope.used_parameters(*scope.keys_read(("dates.",)))
    hidden = (name for name in _NEVER_TRACED if name not in scope.parameters or name == HORIZON)
    return numbers_of(problem).keys() - {*hidden, *of_grid, *swept}


def _listings(schemes: Sequence[Scheme]) -> list[Listing]:
    return [Listing(scheme.graph(min(scheme.finest, 1), scheme.finest > 0)) for scheme in schemes]


def _agree(replayed: Listing, slots: Sequence[Any], traced: Listing) -> bool:
    if (replayed.structure, replayed.graph.steps) != (traced.structure, traced.graph.steps):
        return False
    (*first, tables), (*second, other_tables) = replayed.inputs(slots), traced.inputs()
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, _ROUNDING, 0, equal_nan=True)
        for a, b in zip([*first, *tables], [*second, *other_tables], strict=True)
    )


def lost_variables(tape: Tape, schemes: Sequence[Scheme], tracer: Tracer) -> set[str]:
    """Returns the variables for whose other values the tape does not give the schemes' inputs."""
    listings = _listings(schemes)
    replay = Replay(tape, (value for listing in listings for value in listing.traced))

    def follows(names: list[str]) -> bool:
        values = {name: tape.nearby[tape.variables[name]] for name in names}
        if (slots := replay(values)) is None:
            return False
        try:
            others = _listings(tracer(values, Tape(tape.names)))
        except InputError:
            return False
        return all(_agree(a, slots, b) for a, b in zip(listings, others, strict=True))

    def lost(names: list[str]) -> set[str]:
        if not names or follows(names):
            return set()
        half = len(names) // 2
        return lost(names[:half]) | lost(names[half:]) if half else set(names)

    found = lost(list(tape.variables))
    # Each may keep the guards alone, and all of them together still break one.
    rest = [name for name in tape.variables if name not in found]
    return (
        found
        | (tape.names - tape.variables.keys())
        | (set() if not found or follows(rest) else {*rest})
    )

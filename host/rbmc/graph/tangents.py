"""The derivatives of traced values by the tape's variables, in forward mode."""

from collections.abc import Iterator, Sequence
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.partials import CHOICES, FLAT, PARTIALS
from rbmc.graph.tracing import Tape, Traced
from rbmc_model.formats import FloatArray

_MOST_AT_ONCE, _MOST_VALUES = 128, 1 << 23  # of directions, whose tangents lie along a last axis
_STEP = 2.0**-17  # of the largest operand, for the difference of a function of arrays


class Direction(NamedTuple):
    """This names a variable, or one entry of it."""

    name: str
    entry: tuple[int, ...] = ()


def _differenced(function: Any, operands: list[Any], tangents: dict[int, FloatArray]) -> FloatArray:
    """Differences a function of whole arrays. All but a matrix's root are linear in each."""
    size = max(np.abs(np.nan_to_num(operands[n], posinf=0, neginf=0)).max() for n in tangents) or 1
    lengths = np.max([abs(t).reshape(-1, t.shape[-1]).max(axis=0) for t in tangents.values()], 0)
    found = np.zeros((*np.shape(function(*operands)), len(lengths)))
    for direction in np.flatnonzero(lengths):
        step = _STEP * size / lengths[direction]
        moves = {n: step * tangent[..., direction] for n, tangent in tangents.items()}
        high, low = (
            np.asarray(
                function(
                    *(a + side * moves[n] if n in moves else a for n, a in enumerate(operands))
                )
            )
            for side in (1, -1)
        )
        is_alike = high.shape == low.shape == found.shape[:-1]
        found[..., direction] = (
            np.where(high == low, 0, high - low) / (2 * step) if is_alike else np.nan
        )
    return found


def _tangent(
    function: Any, result: Any, operands: list[Any], tangents: dict[int, FloatArray]
) -> Any:
    name = getattr(function, "__name__", "")
    if function is getitem:
        return tangents[0][operands[1]] if 0 in tangents else None
    if name in FLAT or np.asarray(result).dtype.kind != "f":
        return None
    if name in CHOICES:
        first, second = (tangents.get(len(operands) - n, 0.0) for n in (2, 1))
        return np.where(np.asarray(CHOICES[name](*operands))[..., None], first, second)
    if name not in PARTIALS:
        return _differenced(function, operands, tangents)
    arrays = list(map(np.float64, operands))
    slopes = {n: np.asarray(PARTIALS[name][n](result, *arrays))[..., None] for n in tangents}
    return sum(np.where(tangents[n], slope * tangents[n], 0.0) for n, slope in slopes.items())


def jacobian(
    tape: Tape, wanted: Sequence[Traced], directions: Sequence[Direction], values: Sequence[Any]
) -> Iterator[FloatArray]:
    """Yields the derivatives of all entries of the `wanted` values, as [direction, entry], some
    directions at a time. The tape's slots have these `values`."""
    operations = tape.needed_by(each.slot for each in wanted)
    size = sum(np.size(values[slot]) for slot in operations)
    at_once = min(max(_MOST_VALUES // (size + 1), 1), _MOST_AT_ONCE)
    for first in range(0, len(directions), at_once):
        some, tangents = directions[first : first + at_once], dict[int, FloatArray]()
        for slot, (function, operands) in operations.items():
            shape = *np.shape(values[slot]), len(some)
            known = {n: tangents[a] for n, a in enumerate(operands) if a in tangents}
            tangent = None
            if isinstance(function, str):
                tangent = known.get(0, 0.0) + np.zeros(shape)
                for number, (name, index) in enumerate(some):
                    if name == function:
                        tangent[*index, number] += 1
            elif known:
                with np.errstate(all="ignore"):
                    tangent = _tangent(function, values[slot], [values[a] for a in operands], known)
            if tangent is not None and tangent.any():
                tangents[slot] = np.broadcast_to(tangent, shape)
        zeros = (np.zeros((each.size, len(some))) for each in wanted)
        rows = (tangents.get(each.slot, zero) for each, zero in zip(wanted, zeros, strict=True))
        yield np.vstack([np.empty((0, len(some))), *(row.reshape(-1, len(some)) for row in rows)]).T

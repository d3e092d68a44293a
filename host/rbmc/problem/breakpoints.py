"""Finds where an expression in one variable may have a jump, a kink or a spike, however thin.

Sampling alone misses a narrow feature. But a feature sits where something within the expression
vanishes, as t - 0.3 does in exp(-((t - 0.3) / 1e-9)^2), and that can be seen from afar.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import FUNCTIONS, STEPS
from rbmc_model.formats import FloatArray

Function = Callable[[FloatArray], FloatArray]

_JUMPING = (*STEPS, FUNCTIONS["sign"])
_KINKED = tuple(FUNCTIONS[name] for name in ("abs", "max", "min"))
_MAGNITUDE = np.iinfo(np.int64).max  # the bits of a float but its sign
_DIP_ROUNDS, _DIP_POINTS = 14, 33  # each round narrows a dip 16 times, down to rounding


class Breakpoints(NamedTuple):
    """These are the places of an expression's jumps, and of all its features."""

    jumps: FloatArray
    all: FloatArray


def compound_parts(expressions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Returns each function call and power, once, and after those within it."""
    seen: dict[sympy.Expr, None] = {}

    def visit(node: sympy.Expr) -> None:
        if node.args and node not in seen:
            for argument in node.args:
                visit(argument)
            seen[node] = None

    for expression in expressions:
        visit(expression)
    return [node for node in seen if not (node.is_Add or node.is_Mul)]


def jumps(part: sympy.Expr) -> bool:
    """Returns whether `part` calls a function that jumps: a comparison, the sign,
    or a stepped curve."""
    return part.func in _JUMPING or getattr(getattr(part, "body", None), "jumps", False)


def hides_a_jump(parts: Sequence[sympy.Expr]) -> bool:
    """Returns whether some compound parts may jump without a comparison, as u / abs(u), u /
    sqrt(u^2) and atan(1 / u) do."""
    kinks = [part for part in parts if part.func in _KINKED]
    divisors = [part for part in parts if part.is_Pow and part.exp.is_negative]
    if not divisors:
        return False
    gaps = (kink.args[0] - sum(kink.args[1:]) for kink in kinks)
    vanishing = {form for u in gaps for form in (u, -u, FUNCTIONS["abs"](u))}
    saturating = (part for part in parts if part.func in (FUNCTIONS["atan"], FUNCTIONS["tanh"]))
    return any(d.base in vanishing or d.base.is_Pow for d in divisors) or any(
        part.has(*divisors) for part in saturating
    )


def triggers(expressions: Iterable[sympy.Expr]) -> Iterator[tuple[sympy.Expr, bool]]:
    """Yields what may make a feature by vanishing, and whether that feature is a jump."""
    for part in compound_parts(expressions):
        first, *others = part.args
        if part.func in (FUNCTIONS["max"], FUNCTIONS["min"]):
            first -= others[0]
        elif part.func is FUNCTIONS["tan"]:
            first = FUNCTIONS["cos"](first)
        yield first, part.func in _JUMPING


def _ranks(bits: np.ndarray) -> np.ndarray:
    """Maps floats' bits to integers in the same order, and back."""
    return bits ^ (bits >> 63) & _MAGNITUDE


def last_before_change(test: Function, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """Returns, on each way from a start to an end, the last float at which `test`
    is as at the start."""
    at_start = test(starts)
    near, far = (_ranks(np.array(side, np.float64).view(np.int64)) for side in (starts, ends))
    while ((near + 1 < far) | (far + 1 < near)).any():
        middle = (near >> 1) + (far >> 1) + (near & far & 1)
        same = test(_ranks(middle).view(np.float64)) == at_start
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    return np.asarray(_ranks(near).view(np.float64))


def _dips(function: Function, points: FloatArray) -> FloatArray:
    """Returns where the function comes close to zero between points at which it has one sign."""
    values = function(points)
    before, here, after = (
        values[n : n + len(values) - 2] * np.sign(values[1:-1]) for n in range(3)
    )
    # A parabola that touches zero is several times higher at one neighbour than at the nearest.
    deep = (here < before) & (here <= after) & (2 * here < np.maximum(before, after))
    (places,) = np.nonzero(deep)
    low, high, side = points[places], points[places + 2], np.sign(values[places + 1])
    columns = np.arange(len(places))
    for _ in range(_DIP_ROUNDS if len(places) else 0):
        grid = np.linspace(low, high, _DIP_POINTS)
        best = (side * function(grid)).argmin(axis=0).clip(1, _DIP_POINTS - 2)
        low, high = grid[best - 1, columns], grid[best + 1, columns]
    return (low + high) / 2


def _crossings(function: Function, points: FloatArray) -> FloatArray:
    """Returns the floats on both sides of where the sign changes, or the function ceases to be
    defined. The first row has those at which the function is closer to zero."""

    def sign(places: FloatArray) -> FloatArray:
        return np.nan_to_num(np.sign(function(places)), nan=2.0)

    (changes,) = np.nonzero(np.diff(sign(points)))
    if not changes.size:
        return np.empty((2, 0))
    before = last_before_change(sign, points[changes], points[changes + 1])
    after = np.nextafter(before, np.inf)
    sizes = (np.nan_to_num(np.abs(function(side)), nan=np.inf) for side in (before, after))
    return np.where(next(sizes) <= next(sizes), [before, after], [after, before])


@np.errstate(all="ignore")
def breakpoints(
    expressions: Iterable[sympy.Expr], variable: sympy.Symbol, points: FloatArray
) -> Breakpoints:
    """Finds the breakpoints between the first and last of the ascending `points`,
    where it starts to search."""
    breaks = found = beside = np.empty(0)
    for trigger, jumping in dict.fromkeys(triggers(expressions)):
        if trigger.free_symbols == {variable}:
            function = numerical(trigger, variable)
            known = np.union1d(points, found)
            dips = _dips(function, known)
            # Nested calls often share a crossing, which then needs no second bisection.
            crossings, others = _crossings(function, np.unique(np.r_[known, dips, beside]))
            beside = np.union1d(beside, others)
            found = np.unique(np.concatenate([found, dips, crossings]))
            breaks = np.union1d(breaks, crossings) if jumping else breaks
    return Breakpoints(breaks + 0.0, found + 0.0)  # without negative zeros

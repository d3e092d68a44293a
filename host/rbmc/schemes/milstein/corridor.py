"""Recognises barriers and digitals: payoffs that switch on whether a path stays in an interval."""

import math
from itertools import pairwise
from typing import NamedTuple

import sympy

from rbmc.problem.expressions.functions import STEPS, NonNegative
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional, Threshold, threshold_of


class Corridor(NamedTuple):
    """A payoff that depends on whether the path stays between `low` and `high`."""

    low: float
    high: float
    # The payoff, an expression in the end value, if the path stays inside, and if it does not.
    inside: sympy.Expr
    outside: sympy.Expr


def _thresholds(functional: Functional, *symbols: sympy.Symbol) -> dict[sympy.Expr, Threshold]:
    steps = {step: threshold_of(step) for step in functional.outer.atoms(*STEPS)}
    return {step: found for step, found in steps.items() if found and found.statistic in symbols}


def _decided(
    functional: Functional, thresholds: dict[sympy.Expr, Threshold], at: dict[sympy.Symbol, float]
) -> sympy.Expr:
    """Decides the payoff's comparisons for statistics that have the values `at`."""
    return functional.outer.xreplace(
        {
            step: sympy.Integer(int(direction * (at[statistic] - value) > 0))
            for step, (statistic, value, direction) in thresholds.items()
        }
    )


def without_decided_barriers(functional: Functional, x0: float) -> Functional:
    """Removes the comparisons that x0 decides: a minimum is at most x0, a maximum at least."""
    decided = {}
    for step, (statistic, value, direction) in _thresholds(functional, MINIMUM, MAXIMUM).items():
        side = -1 if statistic == MINIMUM else 1
        holds_far_out, holds_on_equality = direction == side, step.func is NonNegative
        if side * (x0 - value) > 0 or (value == x0 and holds_on_equality == holds_far_out):
            decided[step] = sympy.Integer(int(holds_far_out))
    outer = functional.outer.xreplace(decided)
    return Functional(outer, {key: g for key, g in functional.integrands.items() if outer.has(key)})


def barrier_of(functional: Functional, x0: float) -> Corridor | None:
    thresholds = _thresholds(functional, MINIMUM, MAXIMUM)
    lows, highs = (
        {threshold.value for threshold in thresholds.values() if threshold.statistic == symbol}
        for symbol in (MINIMUM, MAXIMUM)
    )
    if not thresholds or len(lows) > 1 or len(highs) > 1 or x0 in lows | highs:
        return None
    minima = [x0, *(-math.inf for _ in lows)]
    maxima = [x0, *(math.inf for _ in highs)]
    inside, *outsides = (
        _decided(functional, thresholds, {MINIMUM: minimum, MAXIMUM: maximum})
        for minimum in minima
        for maximum in maxima
    )
    if len(set(outsides)) > 1 or (inside.free_symbols | outsides[0].free_symbols) - {FINAL}:
        return None
    return Corridor(max(lows, default=-math.inf), min(highs, default=math.inf), inside, outsides[0])


def digital_of(functional: Functional) -> Corridor | None:
    thresholds = _thresholds(functional, FINAL)
    walls = [-math.inf, *sorted({threshold.value for threshold in thresholds.values()}), math.inf]
    if len(walls) not in (3, 4):
        return None
    below, inside, *above = (
        _decided(functional, thresholds, {FINAL: (low + high) / 2}) for low, high in pairwise(walls)
    )
    if any(part.free_symbols for part in (below, inside)) or above not in ([], [below]):
        return None
    return Corridor(walls[1], walls[2], inside, below)

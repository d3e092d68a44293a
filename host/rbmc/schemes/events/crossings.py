"""Finds where within a step a condition becomes true.

Each comparison of moving states has a gap, the difference of its sides, which within a step is
taken to be a Brownian bridge. Whether that touches zero is drawn, so the bias falls with the step,
where watching the nodes alone would leave its root.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.nodes import Value, apply, choose, is_number, where
from rbmc.problem.expressions.functions import STEPS, TIME, NonNegative
from rbmc.problem.functional import threshold_of
from rbmc.schemes.events.variates import EventNoises
from rbmc.schemes.probing.boundaries import Boundary
from rbmc.schemes.structured.extremes import JUST_WITHIN, slopes_of, spreads_of
from rbmc.schemes.structured.factors import Factor
from rbmc.schemes.structured.mixing import dot, variance_of
from rbmc.schemes.structured.step import Point, SystemStep, at, clipped, or_zero
from rbmc_model.formats import FloatArray

NEVER = 2.0  # stands for the share of a step in which nothing is crossed
# Of the variables' size: so far beyond zero a gap is left, that its comparison survives rounding.
_DOUBLE_MARGIN, _SINGLE_MARGIN = 2.0**-44, 2.0**-20
_FLIPPED = sympy.Symbol("the comparison that is crossed")

Factors = Mapping[sympy.Symbol, Factor]


def comparisons_in(condition: sympy.Expr, factors: Factors) -> Iterator[sympy.Expr]:
    """Yields the outermost comparisons that read a state that moves."""
    if condition.func not in STEPS:
        for part in condition.args:
            yield from comparisons_in(part, factors)
    elif any(not factors[state].rests for state in condition.free_symbols & factors.keys()):
        yield condition


def boundary_at(comparison: sympy.Expr, factors: Factors) -> Boundary | None:
    """Returns the boundary of a state's domain, if that is what the state is compared with."""
    if not (threshold := threshold_of(comparison)):
        return None
    boundaries = factors[threshold.statistic].boundaries
    return next((boundary for boundary in boundaries if boundary.place == threshold.value), None)


def bridged_gap(comparison: sympy.Expr, factors: Factors) -> sympy.Expr | None:
    """Returns the gap up to its sign, if noise may take it to zero and back within a step."""
    (gap,), boundary = comparison.args, boundary_at(comparison, factors)
    if boundary and not (boundary.inflow and boundary.dimension < 2):
        return None  # only a path that stays there can have reached it
    noisy = any(factors[state].loadings for state in gap.free_symbols & factors.keys())
    return (-gap if gap.could_extract_minus_sign() else gap) if noisy else None


def holds(condition: sympy.Expr, point: Point) -> Value:
    value = at(condition, point)
    is_binary = all(part.func in STEPS for part in sympy.Mul.make_args(condition))
    return value if is_binary else apply("less", 0.0, abs(value))


class Crossing(NamedTuple):
    share: Value  # of the step, or NEVER
    variables: Point  # just beyond the crossing
    in_first_half: Value  # whether the first of two fine steps has it too, if that is known

    def or_earlier(self, other: "Crossing") -> "Crossing":
        earlier = apply("less", other.share, self.share)
        variables = {s: choose(earlier, other.variables[s], x) for s, x in self.variables.items()}
        half = self.in_first_half if other.in_first_half is None else other.in_first_half
        return Crossing(where(earlier, other.share, self.share), variables, half)


class _Gap:
    """One comparison over a step. A state against a number is compared in the variable that steps,
    which is closest to a bridge."""

    def __init__(self, comparison: sympy.Expr, step: SystemStep, start: Value) -> None:
        self._step, (self._gap,), line = step, comparison.args, threshold_of(comparison)
        if line and (factor := step.factors[line.statistic]).logarithmic:
            ratio = line.value / factor.start
            line = line._replace(value=math.log(ratio)) if ratio > 0 else None
        self.threshold = line
        slopes = slopes_of(self._gap, step, {**step.start, TIME: start})
        self.slopes: Mapping[sympy.Symbol, Value] = (
            {line.statistic: float(line.direction)}
            if line
            else {state: or_zero(slope) for state, slope in slopes.items()}
        )
        self._relation = "less_equal" if comparison.func is NonNegative else "less"

    def __call__(self, variables: Point, time: Value) -> Value:
        if self.threshold:
            state, wall, direction = self.threshold
            return (variables[state] - wall) * direction
        return at(self._gap, {**self._step.point(variables), TIME: time})

    def holds(self, gap: Value) -> Value:
        return apply(self._relation, 0.0, gap)


class Segment:
    """The path of one step, as the equations alone take it to `ends`."""

    def __init__(
        self,
        step: SystemStep,
        ends: Point,
        nodes: FloatArray,
        noises: EventNoises,
        parts: int,
        tilts: Sequence[Value] | None,
    ) -> None:
        """With `tilts`, the noises' standard bridges at its midpoint, the step has two bridges."""
        self._step, self._ends, self._nodes = step, ends, nodes
        self._noises, self._parts, self._tilts = noises, parts, tilts
        self._moving = [state for state, factor in step.factors.items() if not factor.rests]

    def time(self, share: Value) -> Value:
        if is_number(share, 1):
            return self._nodes[1:]
        return self._nodes[:-1] + share * np.diff(self._nodes)

    def first_crossing(self, condition: sympy.Expr) -> Crossing:
        """Finds the first place where a condition that did not hold before the step does."""
        step = self._step
        comparisons = dict.fromkeys(comparisons_in(condition, step.factors))
        crossings = [self._crossing(comparison, condition) for comparison in comparisons]
        if condition.has(TIME) or not crossings:  # it may hold from just after the node
            at_once = holds(condition, {**step.start, TIME: self.time(JUST_WITHIN)})
            crossings.insert(0, Crossing(where(at_once, 0.0, NEVER), step.variables, None))
        return reduce(Crossing.or_earlier, crossings)

    def _crossing(self, comparison: sympy.Expr, condition: sympy.Expr) -> Crossing:
        step, gap = self._step, _Gap(comparison, self._step, self.time(JUST_WITHIN))
        first = gap(step.variables, self.time(JUST_WITHIN))
        last = gap(self._ends, self.time(1 - JUST_WITHIN))
        held, spreads = gap.holds(first), spreads_of(gap.slopes, step)
        variance = variance_of(step.root, spreads)
        touches = self._touches(comparison, first, last, spreads, variance)
        crosses = reduce(np.maximum, touches, abs(gap.holds(last) - held))
        share = or_zero(abs(first) / (abs(first) + abs(last))) * (1 - 2 * JUST_WITHIN)
        time = self.time(share + JUST_WITHIN)

        # The states follow the gap to zero, as the noises and the step's own move tie them to it.
        moves = {state: self._ends[state] - step.variables[state] for state in self._moving}
        change = last - first
        size = or_zero(1 / (variance + change * change))
        ties = {
            state: dot([(change, move)], self._covariance(step.spreads[state], spreads)) * size
            for state, move in moves.items()
        }
        place = {**step.variables, **{s: step.variables[s] + share * moves[s] for s in moves}}
        miss = gap(place, time)
        place |= {state: place[state] - miss * ties[state] for state in ties}
        side, beyond = 1 - 2 * held, self._margin(gap.slopes)
        if not gap.threshold:
            beyond = beyond + 2 * np.maximum(-side * gap(place, time), 0)
        place |= {s: clipped(step.factors[s], place[s] + side * beyond * ties[s]) for s in ties}

        point = {**step.point(place), TIME: time, _FLIPPED: 1 - held}
        counts = crosses * holds(condition.xreplace({comparison: _FLIPPED}), point)
        return Crossing(where(counts, share, NEVER), place, touches[0] if touches[1:] else None)

    def _touches(
        self,
        comparison: sympy.Expr,
        first: Value,
        last: Value,
        spreads: Mapping[int, Value],
        variance: Value,
    ) -> list[Value]:
        """Draws for each of the step's bridges whether it reaches zero."""
        if (key := bridged_gap(comparison, self._step.factors)) is None:
            return []
        ends = [first, last]
        if self._tilts is not None:
            bulges = ((spread, self._tilts[noise]) for noise, spread in spreads.items())
            ends.insert(1, dot(bulges, (first + last) * 0.5))
        rayleighs = self._noises.rayleighs(key, self._parts, len(ends) - 1)
        return [
            apply("less", a * b * (4 * len(rayleighs)), variance * rayleigh * rayleigh)
            for (a, b), rayleigh in zip(pairwise(ends), rayleighs, strict=True)
        ]

    def _covariance(self, first: Mapping[int, Value], second: Mapping[int, Value]) -> Value:
        correlation = self._step.root @ self._step.root.T
        shared = {j: dot((correlation[j, k], b) for k, b in second.items()) for j in first}
        return dot((a, shared[j]) for j, a in first.items())

    def _margin(self, slopes: Mapping[sympy.Symbol, Value]) -> Value:
        step = self._step
        sizes = (
            (abs(slope), abs(step.variables[s]) + abs(self._ends[s]) + step.factors[s].logarithmic)
            for s, slope in slopes.items()
        )
        return dot(sizes) * (_SINGLE_MARGIN if step.arithmetic.single else _DOUBLE_MARGIN)

"""Finds where within a step a condition becomes true.

Each comparison of moving states has a gap, the difference of its sides, which within a step is
taken to be a Brownian bridge. Whether that touches zero is drawn, so the bias falls with the step,
where watching the nodes alone would leave its root.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.flags import all_of, any_of, not_
from rbmc.graph.nodes import Value, apply, choose, is_number, where
from rbmc.graph.tracing import traced_call
from rbmc.problem.expressions.functions import STEPS, TIME, NonNegative
from rbmc.problem.functional import threshold_of
from rbmc.schemes.probing.boundaries import Boundary
from rbmc.schemes.structured.extremes import JUST_WITHIN, doubled_tops, slopes_of, spreads_of
from rbmc.schemes.structured.factors import Factor
from rbmc.schemes.structured.mixing import dot, variance_of
from rbmc.schemes.structured.step import Point, SystemStep, at, clipped, or_zero
from rbmc_model.formats import FloatArray

NEVER = 2.0  # stands for the share of a step in which nothing is crossed
# Of the variables' size: so far beyond zero a gap is left, that its comparison survives rounding.
_DOUBLE_MARGIN, _SINGLE_MARGIN = 2.0**-44, 2.0**-20
_FIXED_POINT_MARGIN = 2.0**-8  # of the gap's deviation in a step, by which its bits are chosen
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


def is_bridged(comparison: sympy.Expr, factors: Factors) -> bool:
    """Whether noise may take the gap to zero and back within a step."""
    boundary = boundary_at(comparison, factors)
    if boundary and not (boundary.inflow and boundary.dimension < 2):
        return False  # only a path that stays there can have reached it
    return any(factors[state].loadings for state in comparison.free_symbols & factors.keys())


def _compared(comparison: sympy.Expr, gap: Value) -> Value:
    return apply("less_equal" if comparison.func is NonNegative else "less", 0.0, gap)


def holds(condition: sympy.Expr, point: Point) -> Value:
    """Returns 1 where the condition is defined and not zero, and else 0."""
    if condition.func in STEPS:
        return _compared(condition, at(condition.args[0], point))
    return apply("less", 0.0, abs(at(condition, point)))


class Crossing(NamedTuple):
    share: Value  # of the step, or NEVER
    variables: Point  # just beyond the crossing
    normals: Sequence[Value]  # what each noise's normal has added up to by then
    in_first_half: Value = None  # whether the first of two fine steps has it too, if that is known

    def or_earlier(self, other: "Crossing") -> "Crossing":
        pick = partial(choose, apply("less", other.share, self.share))
        return Crossing(
            pick(other.share, self.share),
            {state: pick(other.variables[state], x) for state, x in self.variables.items()},
            list(map(pick, other.normals, self.normals)),
            self.in_first_half if other.in_first_half is None else other.in_first_half,
        )


class _Gap:
    """One comparison over a step. A state against a number is compared in the variable that steps,
    which is closest to a bridge."""

    def __init__(self, comparison: sympy.Expr, step: SystemStep, start: Value) -> None:
        self._step, (self._gap,), line = step, comparison.args, threshold_of(comparison)
        if line and (factor := step.factors[line.statistic]).logarithmic:
            ratio = line.value / factor.start
            line = line._replace(value=traced_call(math.log, ratio)) if ratio > 0 else None
        self.threshold = line
        slopes = slopes_of(self._gap, step, {**step.start, TIME: start})
        self.slopes: Mapping[sympy.Symbol, Value] = (
            {line.statistic: float(line.direction)}
            if line
            else {state: or_zero(slope) for state, slope in slopes.items()}
        )
        self.holds = partial(_compared, comparison)

    def __call__(self, variables: Point, time: Value) -> Value:
        if self.threshold:
            state, wall, direction = self.threshold
            return (variables[state] - wall) * direction
        return at(self._gap, {**self._step.point(variables), TIME: time})


class Segment:
    """The path of one step, as the equations alone take it to `ends`."""

    def __init__(
        self,
        step: SystemStep,
        ends: Point,
        nodes: FloatArray,
        rayleighs: Sequence[Value],
        tilts: Sequence[Value] | None,
    ) -> None:
        """With `tilts`, the noises' standard bridges at its midpoint, the step has two bridges."""
        self._step, self._ends, self._nodes = step, ends, nodes
        self._rayleighs, self._tilts = rayleighs, tilts
        self._moving = [state for state, factor in step.factors.items() if not factor.rests]

    def time(self, share: Value) -> Value:
        if is_number(share, 1):
            return self._nodes[1:]
        return self._nodes[:-1] + share * np.diff(self._nodes)

    def first_crossing(self, condition: sympy.Expr, is_armed: Value) -> Crossing:
        """Finds the first place where a condition holds. A path `is_armed` if it moves, and the
        condition did not hold before the step."""
        step = self._step
        comparisons = dict.fromkeys(comparisons_in(condition, step.factors))
        crossings = [self._crossing(part, condition, is_armed) for part in comparisons]
        if condition.has(TIME) or not crossings:  # it may hold from just after the node
            at_once = holds(condition, {**step.start, TIME: self.time(JUST_WITHIN)})
            share, zeros = where(all_of(is_armed, at_once), 0.0, NEVER), [0.0] * len(step.normals)
            crossings.insert(0, Crossing(share, step.variables, zeros))
        return reduce(Crossing.or_earlier, crossings)

    def _crossing(self, comparison: sympy.Expr, condition: sympy.Expr, is_armed: Value) -> Crossing:
        step, gap = self._step, _Gap(comparison, self._step, self.time(JUST_WITHIN))
        first = gap(step.variables, self.time(JUST_WITHIN))
        last = gap(self._ends, self.time(1 - JUST_WITHIN))
        is_whole = condition == comparison and not condition.has(TIME)
        held, spreads = 0.0 if is_whole else gap.holds(first), spreads_of(gap.slopes, step)
        side, variance = 1 - 2 * held, variance_of(step.root, spreads)
        crosses = any_of(all_of(held, not_(gap.holds(last))), all_of(not_(held), gap.holds(last)))
        length, in_first_half = abs(last - first), None
        if is_bridged(comparison, step.factors):
            tops = self._doubled_tops(first, last, side, spreads, variance)
            top = reduce(np.maximum, tops)
            crosses, length = any_of(crosses, top > 0), top - side * (first + last)
            in_first_half = tops[0] > 0 if tops[1:] else None
        crosses = all_of(is_armed, crosses)
        # As if it went evenly to the bridge's top and then to the end: near levels come first.
        share = np.minimum(abs(first) * self._inverse(length, crosses), 1 - 2 * JUST_WITHIN)
        place, normals = self._onto(gap, crosses, share, last - first, side)
        if not is_whole:
            point = {**step.point(place), TIME: self.time(share + JUST_WITHIN), _FLIPPED: 1 - held}
            crosses = all_of(crosses, holds(condition.xreplace({comparison: _FLIPPED}), point))
        return Crossing(where(crosses, share, NEVER), place, normals, in_first_half)

    def _inverse(self, value: Value, crosses: Value) -> Value:
        """Returns 1 / value, or 0. On a lane, paths that do not cross must not set its range."""
        is_tabular = self._step.arithmetic.tabular
        return or_zero(1 / (where(crosses, value, np.inf) if is_tabular else value))

    def _onto(
        self, gap: _Gap, crosses: Value, share: Value, change: Value, side: Value
    ) -> tuple[Point, list[Value]]:
        """Returns the variables and the normals at that share of the step, given that the gap has
        just passed zero towards that `side`. Over the whole step it has that `change`."""
        step, time = self._step, self.time(share + JUST_WITHIN)
        spreads = spreads_of(gap.slopes, step)
        variance = variance_of(step.root, spreads)
        size = self._inverse(variance + change * change, crosses)

        def tie(move: Value, its_spreads: Mapping[int, Value]) -> Value:
            """How much a quantity follows the gap, by the noises and by the step's own move."""
            return dot([(change, move)], self._covariance(its_spreads, spreads)) * size

        moves = {state: self._ends[state] - step.variables[state] for state in self._moving}
        tied = (state for state in moves if state in gap.slopes or step.factors[state].loadings)
        ties = {state: tie(moves[state], step.spreads[state]) for state in tied}
        place = {**step.variables, **{s: step.variables[s] + share * moves[s] for s in moves}}
        miss, beyond = gap(place, time), self._margin(gap.slopes, variance)
        place |= {state: place[state] - miss * ties[state] for state in ties}
        if gap.threshold:
            state, wall, direction = gap.threshold
            place[state], ties[state] = wall, float(direction)
        else:
            beyond = beyond + 2 * np.maximum(-side * gap(place, time), 0)
        place |= {s: clipped(step.factors[s], place[s] + side * beyond * ties[s]) for s in ties}
        return place, [share * z - miss * tie(z, {n: 1.0}) for n, z in enumerate(step.normals)]

    def _doubled_tops(
        self, first: Value, last: Value, side: Value, spreads: Mapping[int, Value], variance: Value
    ) -> list[Value]:
        """Draws how far each of the step's bridges gets beyond zero, towards that `side`."""
        ends = [first, last]
        if self._tilts is not None:
            bulges = ((spread, self._tilts[noise]) for noise, spread in spreads.items())
            ends.insert(1, dot(bulges, (first + last) * 0.5))
            variance = variance * 0.5
        return doubled_tops(list(pairwise(side * end for end in ends)), variance, self._rayleighs)

    def _covariance(self, first: Mapping[int, Value], second: Mapping[int, Value]) -> Value:
        correlation = self._step.root @ self._step.root.T
        shared = {j: dot((correlation[j, k], b) for k, b in second.items()) for j in first}
        return dot((a, shared[j]) for j, a in first.items())

    def _margin(self, slopes: Mapping[sympy.Symbol, Value], variance: Value) -> Value:
        step = self._step
        if step.arithmetic.tabular:
            return np.sqrt(variance) * _FIXED_POINT_MARGIN
        sizes = (
            (abs(slope), abs(step.variables[s]) + abs(self._ends[s]) + step.factors[s].logarithmic)
            for s, slope in slopes.items()
        )
        return dot(sizes) * (_SINGLE_MARGIN if step.arithmetic.single else _DOUBLE_MARGIN)

"""Minima and maxima in continuous time.

Within a step the quantity is taken to be a Brownian bridge. Its extreme is drawn, or for a barrier,
the payoff is weighed by the chance that it crosses.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Node, Value, apply, choose, running, where
from rbmc.graph.tracing import traced_call
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.functions import STEPS, TIME, NonNegative
from rbmc.problem.functional import threshold_of
from rbmc.problem.statistics import Extreme
from rbmc.schemes.probing.boundaries import Boundary
from rbmc.schemes.structured.mixing import dot, variance_of
from rbmc.schemes.structured.step import Point, SystemStep, at
from rbmc.schemes.survival import TINY, log_survival, survival
from rbmc_model.formats import FloatArray

JUST_WITHIN = 1e-9  # of a step, as the quantity may jump at a node
_MOST_ENTANGLED = 4  # barriers that all the payoff's branches depend on


class Barrier(NamedTuple):
    """An extreme that the payoff only compares with one number."""

    wall: float  # an extreme that reaches it has crossed
    held: Mapping[sympy.Expr, sympy.Expr]  # the comparisons' values if it has not
    crossed: Mapping[sympy.Expr, sympy.Expr]


def _barrier(outer: sympy.Expr, symbol: sympy.Symbol, side: int) -> Barrier | None:
    walls, crossed = set(), {}
    for step in outer.atoms(*STEPS):
        if (threshold := threshold_of(step)) and threshold.statistic == symbol:
            holds_beyond = threshold.direction == side
            touching_crosses = (step.func is NonNegative) == holds_beyond
            beyond = traced_call(math.nextafter, threshold.value, side * math.inf)
            walls.add(threshold.value if touching_crosses else beyond)
            crossed[step] = sympy.Integer(int(holds_beyond))
    if len(walls) != 1 or outer.xreplace(crossed).has(symbol):
        return None
    return Barrier(walls.pop(), {step: 1 - value for step, value in crossed.items()}, crossed)


def barriers_of(
    outer: sympy.Expr, extremes: Mapping[sympy.Symbol, Extreme]
) -> dict[sympy.Symbol, Barrier]:
    """Finds the extremes that the payoff only compares with one number."""
    found = {symbol: _barrier(outer, symbol, extreme.side) for symbol, extreme in extremes.items()}
    barriers = {symbol: barrier for symbol, barrier in found.items() if barrier}
    entangled = sum(outer.xreplace(barrier.crossed).has(*barriers) for barrier in barriers.values())
    return barriers if entangled <= _MOST_ENTANGLED else {}


def weighed(
    outer: sympy.Expr,
    chances: Sequence[tuple[Barrier, Value]],
    statistics: Mapping[Any, Value],
) -> Value:
    """Averages the payoff over which barriers hold. Within a step they are taken as independent."""
    chances = [(barrier, chance) for barrier, chance in chances if outer.has(*barrier.held)]
    if not chances:
        return at(outer, statistics)
    (barrier, chance), *others = chances
    held, crossed = (weighed(outer.xreplace(case), others, statistics) for case in barrier[1:])
    # A branch that cannot happen may be undefined.
    return where(chance > 0, chance * held, 0) + where(chance >= 1, 0, (1 - chance) * crossed)


def slopes_of(quantity: sympy.Expr, step: SystemStep, point: Point) -> dict[sympy.Symbol, Value]:
    """Differentiates a quantity by the variables that step."""
    read = quantity.free_symbols
    slopes = {state: derivative(quantity, state) for state in step.factors if state in read}
    value = step.evaluated(list(slopes.values()), point)
    return {
        state: value(slope) * point[state] if step.factors[state].logarithmic else value(slope)
        for state, slope in slopes.items()
    }


def spreads_of(slopes: Mapping[sympy.Symbol, Value], step: SystemStep) -> dict[int, Value]:
    """Returns the deviation that each noise gives a quantity with these slopes over the step."""
    spreads: dict[int, Value] = {}
    for state, slope in slopes.items():
        for noise, spread in step.spreads[state].items():
            spreads[noise] = dot([(slope, spread)], spreads.get(noise, 0.0))
    return spreads


def doubled_tops(
    pieces: Sequence[tuple[Value, Value]], variance: Value, rayleighs: Sequence[Value]
) -> list[Value]:
    """Draws twice the maximum of the bridge between each pair of ends."""
    if len(rayleighs) > len(pieces):
        rayleighs = [np.minimum(*rayleighs) * math.sqrt(2)]  # which is a Rayleigh variate again
    return [
        start + end + np.sqrt((end - start) ** 2 + variance * rayleigh**2)
        for (start, end), rayleigh in zip(pieces, rayleighs, strict=True)
    ]


class Bridges:
    """The Brownian bridges of one quantity over a step, turned so that its extreme is a maximum.

    With `tilts`, the noises' standard bridges at its midpoint, a coarse step has two. That keeps it
    close to the fine steps, but gives the law of the level below only for a lone extreme.
    """

    def __init__(
        self, extreme: Extreme, step: SystemStep, nodes: FloatArray, tilts: Sequence[Value] | None
    ) -> None:
        self._side, self._factor = extreme.side, step.factors.get(extreme.of)
        self._tabular, self._moves = step.arithmetic.tabular, step.moves
        if self._factor:  # a state is closest to a bridge in the variable that steps
            variable = step.variables[extreme.of]
            ends, spreads = [variable, step.moved[extreme.of]], step.spreads[extreme.of]
        else:
            margins = np.diff(nodes) * JUST_WITHIN
            start = {**step.start, TIME: nodes[:-1] + margins}
            ends = [at(extreme.of, start), at(extreme.of, {**step.end, TIME: nodes[1:] - margins})]
            spreads = spreads_of(slopes_of(extreme.of, step, start), step)
        # On its way to a crossing, a path has not passed it.
        self._variance = choose(step.is_cut, 0.0, variance_of(step.root, spreads))
        # Without noise a bridge is a straight line. Other arithmetics keep their released form.
        self._straight = not spreads and step.arithmetic in (Arithmetic.DOUBLE, Arithmetic.REVISED)
        if tilts is not None:
            bulges = ((spread, tilts[noise]) for noise, spread in spreads.items())
            ends.insert(1, dot(bulges, (ends[0] + ends[1]) * 0.5))
            self._variance = self._variance * 0.5
        self._pieces = list(pairwise(end if self._side > 0 else -end for end in ends))
        # No bridge starts where the last events leave the path.
        self._last: Value = None
        if step.has_events:
            final = {**step.start, TIME: nodes[-1] if step.clock is None else step.clock}
            last = step.variables[extreme.of] if self._factor else at(extreme.of, final)
            self._last = last * self._side

    def _furthest(self, term: Value, scale: float = 1.0) -> Value:
        """Returns the maximum of a term over the steps, and of the last value on that `scale`."""
        furthest: Value = running(np.maximum, -np.inf, choose(self._moves, term, -np.inf))
        return furthest if self._last is None else np.maximum(furthest, self._last * scale)

    def _chance(self, low: float, high: float, pieces: Sequence[Value], variance: Value) -> Value:
        chances = (survival(a, b, variance, low, high) for a, b in pieces)
        chance = running(operator.mul, 1, choose(self._moves, reduce(operator.mul, chances), 1.0))
        if self._last is None:
            return chance
        return chance * apply("less", low, self._last) * apply("less", self._last, high)

    @property
    def _boundary(self) -> Boundary | None:
        boundaries = self._factor.boundaries if self._factor else ()
        return next((boundary for boundary in boundaries if boundary.side == -self._side), None)

    def drawn(self, rayleighs: Sequence[Value]) -> Value:
        """Draws the path's extreme, from a Rayleigh variate for each fine step."""
        doubled = doubled_tops(self._pieces, self._variance, rayleighs)
        furthest = self._furthest(reduce(np.maximum, doubled), 2.0) * 0.5
        if self._boundary:
            furthest = np.minimum(furthest, self._side * self._boundary.place)
        return self._factor.value(furthest * self._side) if self._factor else furthest * self._side

    def _stepped(self, wall: float) -> float:
        """Converts a wall to the variable in which the bridges run."""
        if self._factor and self._factor.logarithmic:
            return traced_call(math.log, max(wall / self._factor.start, TINY))
        return wall

    def chance_between(self, wall: float, opposite: float) -> Value:
        low, high = (self._side * self._stepped(place) for place in (opposite, wall))
        if not low < high:
            return 0.0
        return self._chance(low, high, self._pieces, self._variance)

    def chance_to_hold(self, wall: float) -> Value:
        pieces, variance, boundary, wall = (
            self._pieces,
            self._variance,
            self._boundary,
            self._stepped(wall),
        )
        if boundary and self._side * wall > self._side * boundary.place:
            return 1.0
        if self._straight:
            furthest = self._furthest(apply("maximum", pieces[0][0], pieces[-1][1]))
            return np.heaviside(self._side * wall - furthest, 0.0)
        if boundary and wall == boundary.place and not (boundary.inflow and boundary.dimension < 2):
            # Only a path that stays there can have reached this boundary.
            pieces, variance = [(pieces[0][0], pieces[-1][1])], 0.0
        if self._tabular and (isinstance(variance, Node) or np.all(variance > 0)):
            logs = (log_survival(*piece, variance, self._side * wall) for piece in pieces)
            return np.exp(running(operator.add, 0, reduce(operator.add, logs)))
        return self._chance(-math.inf, self._side * wall, pieces, variance)

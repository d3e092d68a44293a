"""What each equation's structure means for its step. Nothing here knows a model by its name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy

from rbmc.graph.nodes import Value
from rbmc.problem.coordinates import singular_parts
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import value_of
from rbmc.schemes.probing.boundaries import Boundary, boundaries_of
from rbmc.schemes.structured.averages import Averages
from rbmc.schemes.structured.powers import as_exponential, for_positive, over
from rbmc_model.formats import FloatArray

# A slope that is so many times steeper far out than near the start is taken to be unbounded.
_STEEPER, _FAR = 100, 1e6
_MOST_MILSTEIN_TERMS = 256  # of one factor; beyond, Milstein's terms cost more than they save


@dataclass(frozen=True, eq=False)
class Factor:
    """The equation of the variable that steps: the state, or its logarithm over its start.

    The expressions are in the states themselves, and in the step's averages.
    """

    state: sympy.Symbol
    start: float
    logarithmic: bool
    drift: sympy.Expr
    loadings: Mapping[int, sympy.Expr]
    boundaries: tuple[Boundary, ...]
    states: frozenset[sympy.Symbol]  # of the whole system
    # Milstein's terms: the coefficient of each product of two noises.
    milstein_terms: Mapping[tuple[int, int], sympy.Expr] = field(default_factory=dict)
    # Of some noises, the factor with a singular boundary that scales the noise's loading.
    drivers: Mapping[int, "Factor"] = field(default_factory=dict)
    commutes: bool = True  # whether the order in which the noises come within a step is immaterial
    tames_drift: bool = False
    tames_noise: bool = False
    omits_corrector: bool = False

    def value(self, variable: Value) -> Value:
        return self.start * np.exp(variable) if self.logarithmic else variable

    def slope_of(self, expression: sympy.Expr) -> sympy.Expr:
        """Differentiates an expression by the variable that steps."""
        return derivative(expression, self.state) * (self.state if self.logarithmic else 1)

    @cached_property
    def slope(self) -> sympy.Expr:
        return self.slope_of(self.drift)

    @cached_property
    def noise_slope(self) -> sympy.Expr:
        """The squared slope of the diffusion in the variable that steps."""
        return sympy.Add(*(self.slope_of(loading) ** 2 for loading in self.loadings.values()))

    @cached_property
    def linear(self) -> bool:
        """Whether the drift is a straight line in the variable, which a step can follow exactly."""
        calls = (call for call in self.drift.atoms(sympy.Function) if call.has(self.state))
        smooth = all(self.logarithmic and call.func.__name__ == "log" for call in calls)
        return smooth and not self.slope.free_symbols & self.states

    @property
    def rests(self) -> bool:
        return bool(self.drift.is_zero) and not self.loadings

    @property
    def singular(self) -> bool:
        return any(boundary.singular for boundary in self.boundaries)

    @cached_property
    def needs_corrector(self) -> bool:
        others = self.drift.free_symbols & self.states - {self.state}
        return not (self.singular or self.omits_corrector) and bool(others or not self.linear)


def _factor(
    equation: Equation, dynamics: Dynamics, averages: Averages, times: FloatArray
) -> Factor:
    state, start = equation.state, equation.start
    new_values = dynamics.new_values(state)
    positive = all(as_exponential(value, state) for value in new_values)
    rates = [over(part, state) for part in equation.coefficients] if positive else [None]
    moves = not all(part.is_zero for part in equation.coefficients)
    logarithmic = None not in rates and moves and start > 0
    boundaries: tuple[Boundary, ...] = ()
    parts = (part for part in singular_parts(equation.coefficients) if part != state)
    if not logarithmic or any(part.free_symbols == {state} for part in parts):
        boundaries = boundaries_of(equation, dynamics, times)
    if new_values:  # an event may cross a boundary beyond which the equation holds too
        boundaries = tuple(boundary for boundary in boundaries if boundary.singular)
    # The logarithm keeps a path away from zero, but not from any other pole or boundary.
    if logarithmic := logarithmic and not any(b.singular and b.place > 0 for b in boundaries):
        boundaries = ()
    drift, *others = [r for r in rates if r is not None] if logarithmic else equation.coefficients
    loadings = dict(zip(equation.loadings, map(averages.frozen_loading, others), strict=True))
    drift = averages.frozen(drift)
    if logarithmic:
        drift -= dynamics.covariance(loadings, loadings) / 2
    return Factor(
        state, start, logarithmic, drift, loadings, boundaries, frozenset(dynamics.starts)
    )


def _unguarded(factor: Factor, positive: list[sympy.Symbol]) -> Factor:
    def plain(expression: sympy.Expr) -> sympy.Expr:
        for state in expression.free_symbols.intersection(positive):
            expression = for_positive(expression, state)
        return expression

    loadings = {noise: plain(loading) for noise, loading in factor.loadings.items()}
    return replace(factor, drift=plain(factor.drift), loadings=loadings)


def _with_milstein_terms(factor: Factor, factors: Mapping[sympy.Symbol, Factor]) -> Factor:
    """Adds Milstein's terms, and the drivers.

    A singular factor has no slope on its boundary, so what depends on one follows its whole step.
    """
    halves: dict[tuple[int, int], sympy.Expr] = {}
    drivers, commutes = {}, True
    for k, loading in factor.loadings.items():
        others = [other for other in factors.values() if loading.has(other.state)]
        singular = [other for other in others if other.singular and other is not factor]
        commutes &= not singular
        single = (
            len(singular) == 1 and len(singular[0].loadings) == len(singular[0].boundaries) == 1
        )
        if single and not (factor.singular or singular[0].boundaries[0].pole):
            drivers[k] = singular[0]
        for other in others:
            for j, pull in other.loadings.items() if other not in singular else ():
                halves[j, k] = halves.get((j, k), 0) + other.slope_of(loading) * pull / 2
    halves = {pair: half for pair, half in halves.items() if not half.is_zero}
    commutes &= all(half == halves.get((k, j)) for (j, k), half in halves.items())
    milstein_terms: dict[tuple[int, int], sympy.Expr] = {}
    for (j, k), half in halves.items() if len(halves) <= _MOST_MILSTEIN_TERMS else ():
        pair = min(j, k), max(j, k)
        milstein_terms[pair] = milstein_terms.get(pair, 0) + half
    return replace(factor, milstein_terms=milstein_terms, drivers=drivers, commutes=commutes)


def _unbounded(slope: sympy.Expr, factor: Factor, starts: Mapping[sympy.Symbol, float]) -> bool:
    if not slope.has(factor.state):
        return False
    point = {symbol: np.float64(float(starts.get(symbol, 0)) or 1) for symbol in slope.free_symbols}
    start = float(factor.start)

    def steepest(distances: FloatArray) -> float:
        if factor.logarithmic:
            places = start * np.append(1 + distances, 1 / (1 + distances))
        else:
            places = start + (abs(start) or 1) * np.append(distances, -distances)
        for boundary in factor.boundaries:
            places = places[boundary.side * (places - boundary.place) > 0]
        slopes = np.abs(value_of(slope, point | {factor.state: places}))
        return float(np.nan_to_num(slopes, nan=0, posinf=np.inf).max(initial=0))

    distances = np.geomspace(0.1, 1, 16)
    far = steepest(_FAR * distances)
    return far == np.inf or far > _STEEPER * steepest(distances)


@np.errstate(all="ignore")
def factors_of(dynamics: Dynamics, averages: Averages, times: FloatArray) -> list[Factor]:
    """Analyses each equation. Its coefficients are probed at these `times`."""
    plain = [_factor(equation, dynamics, averages, times) for equation in dynamics.equations]
    positive = [
        factor.state
        for factor in plain
        if factor.logarithmic
        or any(boundary.side > 0 and boundary.place >= 0 for boundary in factor.boundaries)
    ]
    factors = {factor.state: _unguarded(factor, positive) for factor in plain}
    return [
        replace(
            _with_milstein_terms(factor, factors),
            tames_drift=_unbounded(factor.slope, factor, dynamics.starts),
            tames_noise=_unbounded(factor.noise_slope, factor, dynamics.starts),
        )
        for factor in factors.values()
    ]

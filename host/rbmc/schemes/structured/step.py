"""One step of all factors.

A straight drift is followed exactly, and any other by Heun's predictor and corrector. The noise
has Milstein's terms without Lévy areas. Singular boundaries have steps of their own.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import State, Value, apply, multiply_add, where
from rbmc.graph.tracing import Traced
from rbmc.problem.expressions.evaluate import Evaluator
from rbmc.schemes.probing.boundaries import SLACK, Boundary
from rbmc.schemes.scheme import Outputs
from rbmc.schemes.structured import boundary_steps
from rbmc.schemes.structured.factors import Factor
from rbmc.schemes.structured.mixing import dot, mixed, mixed_in_a_chain, variance_of
from rbmc.schemes.structured.powers import split_power
from rbmc_model.formats import FloatArray

Point = Mapping[sympy.Symbol, Value]  # the states, and the step's averages
_FEW_NOISES = 4  # so few have nothing to share, and a lane then holds any correlations


@lru_cache(maxsize=4096)
def _evaluator(*expressions: sympy.Expr) -> tuple[Evaluator, list[sympy.Symbol]]:
    """Compiles expressions once, as every level's graph asks for the same ones."""
    symbols = list(set().union(*(expression.free_symbols for expression in expressions)))
    return Evaluator(expressions, *symbols, by_name=True, traced=True), symbols


def all_at(expressions: Sequence[sympy.Expr], point: Point) -> list[Value]:
    """Evaluates expressions on numbers, arrays or nodes of a graph, and what they share once."""
    evaluate, symbols = _evaluator(*expressions)
    return evaluate(*(point[symbol] for symbol in symbols))


def at(expression: sympy.Expr, point: Point) -> Value:
    return all_at([expression], point)[0]


def _mean_growth(z: Value) -> Value:
    """The mean of exp(z s) over s from 0 to 1."""
    return np.where(z == 0, 1.0, np.divide(np.expm1(z), z))[()]


def _late_growth(z: Value) -> Value:
    """The mean of (1 - s) exp(z s)."""
    return np.where(abs(z) < 1e-5, 0.5 + z / 6, np.divide(_mean_growth(z) - 1, z))[()]


def or_zero(value: Value) -> Value:
    return where(apply("isfinite", value), value, 0.0)


def clipped(factor: Factor, variable: Value) -> Value:
    for boundary in factor.boundaries:
        variable = (np.maximum if boundary.side > 0 else np.minimum)(variable, boundary.place)
    return variable


def _distance(boundary: Boundary, state: Value) -> Value:
    return (
        state
        if (boundary.side, boundary.place) == (1, 0)
        else (state - boundary.place) * boundary.side
    )


def _state(boundary: Boundary, distance: Value) -> Value:
    return (
        distance
        if (boundary.side, boundary.place) == (1, 0)
        else distance * boundary.side + boundary.place
    )


class SystemStep:
    """One time step of all states, as nodes of a graph.

    `variables` has what steps, by state. `root` turns the `independent` normals into correlated
    ones. If it `shares`, what the drifts have in common is one node. That gives a far smaller
    graph where many states are coupled, but low precision then rounds otherwise.
    """

    has_events = False
    # Events that stop paths change these: whether the path moves in this step, for what share of
    # it, whether it reaches the step's end, and the time at which the path stands.
    moves: Value = 1.0
    share: Value = 1.0
    reaches_end: Value = 1.0
    clock: State | None = None
    is_cut: Value = 0.0  # whether a condition becomes true on the way, and steers the path
    rayleighs: Sequence[Value] = ()  # of the conditions' bridges, which all extremes then share

    def __init__(
        self,
        factors: Sequence[Factor],
        root: FloatArray,
        averages: Point,
        length: Value,
        independent: Sequence[Value],
        arithmetic: Arithmetic,
        shares: bool,
    ) -> None:
        self.shares = shares
        self.factors, self.root, self.length = {f.state: f for f in factors}, root, length
        self._correlation, self._averages, self.arithmetic = root @ root.T, averages, arithmetic
        # A chain owes its structure to the values of the correlations.
        is_chain = arithmetic.revised and len(root) > _FEW_NOISES and not isinstance(root, Traced)
        mix = mixed_in_a_chain if is_chain else mixed
        self._independent, self.normals = independent, mix(root, independent)
        self.variables = {f.state: State(0 if f.logarithmic else f.start) for f in factors}
        self.start = self.point(self.variables)
        self._drift_at_start = self._drifts(self.start)
        # Of each variable, the deviation that each noise gives it over the step.
        self.spreads: dict[sympy.Symbol, dict[int, Value]] = {}
        # Of each driver: its typical value, as known at the start, and its standard noise.
        self._driven: dict[sympy.Symbol, tuple[Value, Value]] = {}
        self._predicted: dict[sympy.Symbol, Value] = {}
        for factor in sorted(factors, key=lambda factor: not factor.singular):
            move = self._by_nearest_boundary(factor) if factor.singular else self._plain(factor)
            self._predicted[factor.state] = move
        predicted_drift = self._drifts(self.point(self._predicted))
        self.moved: Point = {
            f.state: self.variables[f.state].becomes(self._corrected(f, predicted_drift)).moved
            for f in factors
        }
        self.outputs: Outputs = dict(self.variables.items())
        self.traces: dict[Hashable, tuple[Value, ...]] = {}

    @cached_property
    def end(self) -> Point:
        """Where the equations take the path."""
        return self.point(self.moved)

    @property
    def after_events(self) -> Point:
        return self.end

    def point(self, variables: Point) -> Point:
        """Returns the states that have these variables, and the step's averages."""
        values = {
            state: self.factors[state].value(variable) for state, variable in variables.items()
        }
        return {**self._averages, **values}

    def _growth(self, factor: Factor) -> Value:
        """The exponent by which a straight drift scales the variable over the step."""
        return at(factor.slope, self._averages) * self.length if factor.linear else 0.0

    def evaluated(
        self, expressions: Sequence[sympy.Expr], point: Point
    ) -> Callable[[sympy.Expr], Value]:
        """Returns a function that gives any of these expressions at the point."""
        if self.shares:
            return dict(zip(expressions, all_at(expressions, point), strict=True)).__getitem__
        return partial(at, point=point)

    def _drifts(self, point: Point) -> Callable[[Factor], Value]:
        """Returns a function that gives a factor's drift at the point. One of unbounded slope is
        tamed, so that it cannot throw a path out."""
        factors = self.factors.values()
        slopes = [factor.slope for factor in factors if factor.tames_drift]
        value = self.evaluated([*(factor.drift for factor in factors), *slopes], point)

        def drift(factor: Factor) -> Value:
            if not factor.tames_drift:
                return value(factor.drift)
            pull = np.minimum(or_zero(value(factor.slope)), 0) * self.length
            return value(factor.drift) / np.sqrt(multiply_add(pull, pull, 1))

        return cache(drift) if self.shares else drift

    def _noise(self, factor: Factor, point: Point) -> Value:
        """The random part of the step, with a mean of zero."""
        length = self.length * _mean_growth(2 * self._growth(factor))
        if factor.tames_noise:
            swing = or_zero(at(factor.noise_slope, point)) * self.length
            length = length / multiply_add(swing, swing, 1)
        terms, deviation = [], np.sqrt(length)
        spreads = self.spreads[factor.state] = {}
        for noise, loading in factor.loadings.items():
            normal, known = self.normals[noise], point
            if (driver := factor.drivers.get(noise)) is not None:
                # What the noise shares with the driver's is read from the driver's actual move.
                # The rest is independent of that move, and so may know where it ended.
                (shared,), (typical, standard) = driver.loadings, self._driven[driver.state]
                share = self._correlation[noise, shared]
                (normal,) = mixed(self.root[[noise]] - share * self.root[shared], self._independent)
                terms.append(
                    (at(loading, {**point, driver.state: typical}), dot([(share, standard)]))
                )
                halfway = (point[driver.state] + self._predicted[driver.state]) * 0.5
                known = {**point, driver.state: halfway}
            terms.append((value := at(loading, known), normal))
            spreads[noise] = value * deviation
        curved = (
            (self._curvature(curvature, point), self._product(*pair))
            for pair, curvature in factor.milstein_terms.items()
        )
        return dot([(length, dot(curved)), (deviation, dot(terms))])

    def _product(self, first: int, second: int) -> Value:
        mean = self._correlation[first, second]
        return multiply_add(self.normals[first], self.normals[second], -mean)

    def _curvature(self, curvature: sympy.Expr, point: Point) -> Value:
        """Evaluates the coefficient of a Milstein term. At a kink or a root it is 0, as in
        Euler's."""
        value = at(curvature, point)
        return value if _is_polynomial(curvature, *self.factors) else or_zero(value)

    def _mean(self, factor: Factor) -> Value:
        reach = self.length * _mean_growth(self._growth(factor))
        return dot([(reach, self._drift_at_start(factor))], self.variables[factor.state])

    def _plain(self, factor: Factor) -> Value:
        return clipped(factor, dot([(self._noise(factor, self.start), 1.0)], self._mean(factor)))

    def _corrected(self, factor: Factor, predicted_drift: Callable[[Factor], Value]) -> Value:
        guess = self._predicted[factor.state]
        if not factor.needs_corrector:
            return guess
        change = predicted_drift(factor) - self._drift_at_start(factor)
        if factor.linear and not factor.slope.is_zero:
            moved = guess - self.variables[factor.state]
            change = multiply_add(-at(factor.slope, self._averages), moved, change)
        weight = self.length * _late_growth(self._growth(factor))
        return clipped(factor, multiply_add(change, weight, guess))

    def _by_nearest_boundary(self, factor: Factor) -> Value:
        def move(boundary: Boundary) -> Value:
            if not boundary.singular:
                return self._plain(factor)
            step = self._off_pole if boundary.pole else self._off_boundary
            return _state(boundary, step(factor, boundary))

        if len(factor.boundaries) == 1:
            return move(*factor.boundaries)
        low, high = factor.boundaries
        lower = self.start[factor.state] < (low.place + high.place) / 2
        return clipped(factor, where(lower, move(low), move(high)))

    def _off_pole(self, factor: Factor, boundary: Boundary) -> Value:
        """Steps the distance to a pole, implicitly in the part of the drift that goes as 1 /
        distance."""
        distance = _distance(boundary, self.start[factor.state])
        clear = np.maximum(distance, boundary.layer(self.length) / 2)
        point = {**self.start, factor.state: _state(boundary, clear)}
        push = np.maximum(-at(factor.slope, point), 0) * clear * (self.length / boundary.pole)
        free = at(factor.drift, point) * self.length + self._noise(factor, point)
        return boundary_steps.implicit(distance + free * boundary.side - push, push * clear)

    def _off_boundary(self, factor: Factor, boundary: Boundary) -> Value:
        """Draws the distance to a boundary with the step's mean and variance, exact for a square
        root."""
        distance, growth = _distance(boundary, self.start[factor.state]), self._growth(factor)
        straight = mean = _distance(boundary, self._mean(factor))
        if not _is_mild(factor, boundary):
            mean = (
                where(mean > 0, mean, 0) if boundary.order < SLACK else boundary_steps.floored(mean)
            )
        late = 1 / (1 + np.exp(growth))  # the share of the variance that stems from the mean
        typical = _state(boundary, multiply_add(distance, 1 - late, mean * late))
        point = {**self.start, factor.state: typical}
        loadings = {noise: at(loading, point) for noise, loading in factor.loadings.items()}
        self.spreads[factor.state] = {
            noise: or_zero(value) * np.sqrt(self.length) for noise, value in loadings.items()
        }
        if self.arithmetic is Arithmetic.REVISED_TABLES and _has_stochastic_scale(factor):
            return self._in_logarithms(factor, boundary, straight, point)
        if len(loadings) == 1:
            ((noise, loading),) = factor.loadings.items()
            # Where the loading vanishes, the followers still need their noise.
            sign = where(at(split_power(loading, factor.state)[1], point) < 0, -1.0, 1.0)
            size, sign = dot([(sign, loadings[noise])]), sign * boundary.side
            normal = dot([(sign, self.normals[noise])])
        else:
            size, sign = np.sqrt(variance_of(self.root, loadings)), 1.0
            total = dot((value, self.normals[noise]) for noise, value in loadings.items())
            normal = or_zero(total / size) * boundary.side
        deviation = size * np.sqrt(self.length * _mean_growth(2 * growth))
        if not _is_mild(factor, boundary) and boundary.order < 0.5 - SLACK:
            most = boundary_steps.MOST_JUMPING * mean
            deviation = where(deviation < most, deviation, most)
        mild, single = _is_mild(factor, boundary), self.arithmetic.single
        if self.arithmetic.tabular:
            threshold = None if mild else boundary_steps.jump_threshold(boundary.dimension)
            arrival = boundary_steps.tabular(distance, straight, deviation, normal, threshold)
        else:
            land = boundary_steps.quadratic if mild else boundary_steps.quadratic_exponential
            arrival = land(mean, deviation, normal, single)
        # A follower's variance goes by the mean over the step. The other is close and saves a root.
        if not (single and mild):
            typical = _state(boundary, (distance + mean) * 0.5)
        self._driven[factor.state] = typical, dot([(sign, arrival.standard)])
        moved = arrival.distance
        if not _is_square_root(factor, boundary):
            far = deviation < boundary_steps.MOST_MILSTEIN * np.minimum(mean, distance)
            milstein = boundary_steps.floored(
                mean + self._noise(factor, self.start) * boundary.side
            )
            moved = where(far, milstein, moved)
        return moved

    def _in_logarithms(
        self, factor: Factor, boundary: Boundary, mean: Value, point: Point
    ) -> Value:
        """Takes the step of `_off_boundary` with tables, where other states scale the diffusion.

        The deviation and its ratio to the mean span many decades, and depend on several states.
        Their logarithms are sums of tables, and each indexes tables in turn.
        """
        ((noise, loading),), positive = factor.loadings.items(), boundary_steps.floored(mean)
        variance = self.length * _mean_growth(2 * self._growth(factor))
        log_deviation, sign = np.log(variance) / 2, float(boundary.side)
        for part in sympy.Mul.make_args(loading):
            state, power = part.as_base_exp()
            if state in self.factors and self.factors[state].logarithmic and power.is_Number:
                logarithm = self.variables[state] + np.log(self.factors[state].start)
                log_deviation = log_deviation + float(power) * logarithm
                continue
            log_deviation = log_deviation + np.log(abs(at(part, point)))
            sign = sign * where(at(split_power(part, factor.state)[1], point) < 0, -1.0, 1.0)
        ratio = np.exp(apply("apart", log_deviation - np.log(positive)))
        deviation = np.exp(apply("apart", log_deviation))
        if boundary.order < 0.5 - SLACK:
            ratio = np.minimum(ratio, boundary_steps.MOST_JUMPING)
            deviation = np.minimum(deviation, boundary_steps.MOST_JUMPING * positive)
        normal = dot([(sign, self.normals[noise])])
        threshold = boundary_steps.jump_threshold(boundary.dimension)
        standard = boundary_steps.standardised(ratio, normal, threshold, boundary.order)
        mixed_terms = dot(
            (at(curvature / loading, point) * (sign * np.sqrt(self.length)), self._product(*pair))
            for pair, curvature in factor.milstein_terms.items()
            if pair != (noise, noise)
        )
        total = standard + where(ratio < boundary_steps.MOST_MILSTEIN, mixed_terms, 0)
        typical = _state(boundary, (_distance(boundary, self.start[factor.state]) + mean) * 0.5)
        self._driven[factor.state] = typical, dot([(sign, standard)])
        return boundary_steps.floored(mean + deviation * total)


@lru_cache(maxsize=4096)
def _is_polynomial(expression: sympy.Expr, *states: sympy.Symbol) -> bool:
    return expression.is_polynomial(*states) is True


def _has_stochastic_scale(factor: Factor) -> bool:
    """Whether it has one noise, whose loading depends on other states."""
    loading, *others = factor.loadings.values()
    return not others and bool(loading.free_symbols & factor.states - {factor.state})


def switches(factor: Factor) -> bool:
    """Whether its step has branches, between which a path jumps."""
    plain = (boundary.pole > 0 or _is_mild(factor, boundary) for boundary in factor.boundaries)
    return factor.singular and not (len(factor.boundaries) == 1 and all(plain))


@lru_cache(maxsize=256)
def _is_mild(factor: Factor, boundary: Boundary) -> bool:
    """Whether the quadratic step always does, as psi is at most 2 / dimension."""
    coefficients = (factor.drift, *factor.loadings.values())
    steady = all(part.free_symbols <= {factor.state} for part in coefficients)
    square_root = steady and factor.linear and _is_square_root(factor, boundary)
    return square_root and boundary.dimension > 2 / boundary_steps.MOST_QUADRATIC**2


@lru_cache(maxsize=256)
def _is_square_root(factor: Factor, boundary: Boundary) -> bool:
    """Whether the diffusion is a square root, for which the quadratic step has Milstein's term."""
    splits = [split_power(loading, factor.state) for loading in factor.loadings.values()]
    return boundary.place == 0 and all(
        exponent == 0.5 and not rest.free_symbols & factor.states for exponent, rest in splits
    )

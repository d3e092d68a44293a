"""The boundaries of a state: where its diffusion vanishes, or a coefficient has a pole.

They are found by probing, so that no spelling hides one. A boundary absorbs, unless the drift there
points inwards.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.tracing import real
from rbmc.problem.breakpoints import breakpoints, compound_parts
from rbmc.problem.coordinates import moving_parts
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.evaluate import Evaluator, numerical
from rbmc.problem.expressions.functions import TIME
from rbmc_model.formats import FloatArray

SLACK = 0.02  # to which a measured exponent is trusted
_NEAR, _NEARER = 1e-6, 1e-10  # in the state's scale: where exponents are measured
_MOST_CANDIDATES = 16  # on each side
_MOST_TIMES = 64
_INSIDE = 0.25  # stands in for another state's start of zero, where its factors may vanish
_ROUNDING = 16 * np.finfo(np.float64).eps


class Boundary(NamedTuple):
    """One end of a state's domain, and how the coefficients behave close to it."""

    place: float
    side: int  # 1 if the states lie above it
    order: float  # the diffusion goes as the distance to this power
    inflow: float  # the drift into the domain; at a pole, times the distance to the power `pole`
    pole: float  # the order of a pole of the drift that repels, or 0
    variance: float  # the squared diffusion, over the distance to twice the `order`
    moves: bool = False  # whether it lies there only for some values of t and the other states

    @property
    def singular(self) -> bool:
        """Whether the coefficients are not Lipschitz there, so that any plain step may cross it."""
        return self.pole > 0 or self.order < 1 - SLACK

    @property
    def dimension(self) -> float:
        """The dimension of the Bessel process that the state resembles there; below 2 it is hit."""
        balance = self.pole + 2 * self.order - 1
        if abs(balance) > 2 * SLACK:
            return math.inf if balance > 0 else 1.0
        return (1 - 2 * self.order + 2 * self.inflow / self.variance) / (1 - self.order)

    def layer(self, length: float | FloatArray) -> FloatArray:
        """Returns the distance from a pole within which its drift outruns a step of that length."""
        return np.power(self.inflow * length, 1 / (self.pole + 1))


class _Axis:
    """An equation's coefficients along its own state, at several times, as [time, point]."""

    def __init__(self, equation: Equation, dynamics: Dynamics, times: FloatArray) -> None:
        self.others = others = {
            state: sympy.Float(float(start) or _INSIDE)
            for state, start in dynamics.starts.items()
            if state != equation.state
        }
        self.expressions = [part.xreplace(others) for part in equation.coefficients]
        self._evaluators = [
            Evaluator(self.expressions, equation.state, TIME, traced=traced)
            for traced in (False, True)
        ]
        self.times = times[:: -(-len(times) // _MOST_TIMES)]

    def __call__(self, *points: float, traced: bool = False) -> tuple[FloatArray, FloatArray]:
        """Returns the drift and the size of the diffusion at these points."""
        values = self._evaluators[traced](np.array(points, np.float64), self.times[:, None])
        zeros = np.zeros((len(self.times), len(points)))
        drift, *loadings = (value + zeros for value in values)
        return drift, np.sqrt(sum((b * b for b in loadings), zeros))


def _order(sizes: FloatArray, distances: FloatArray) -> float:
    """Measures the power of the distance as which a coefficient goes; NaN if it is zero."""
    near, nearer = np.abs(np.asarray(sizes)).max(axis=0)
    return float(np.log(near / nearer) / np.log(distances[0] / distances[1]))


def _boundary_at(axis: _Axis, place: float, side: int, scale: float) -> Boundary | None:
    distances = np.maximum(scale, abs(place) * 1e-3) * np.array([_NEAR, _NEARER])
    drift, noise = axis(*(place + side * distances), traced=True)
    drift_beyond, noise_beyond = axis(place - side * distances[1])
    undefined = bool(np.isnan(drift_beyond + noise_beyond).all())
    order, drift_order = _order(noise, distances), _order(drift, distances)
    inflows = side * drift[:, 1] if drift_order < SLACK else np.zeros(1)
    variance = real(noise[:, 1].max() ** 2 / distances[1] ** (2 * np.nan_to_num(order)))
    # Paths pass through a weaker pole.
    if drift_order < (-SLACK if undefined else SLACK - 1):
        if inflows.min() >= 0:
            strength = real(inflows.max() * distances[1] ** -drift_order)
            return Boundary(
                place, side, np.nan_to_num(order, nan=1), strength, -drift_order, variance
            )
        return Boundary(place, side, min(np.nan_to_num(order), 0.5), 0.0, 0.0, variance)
    if math.isnan(order):
        return Boundary(place, side, 1.0, 0.0, 0.0, 0.0) if undefined else None
    if abs(order) <= SLACK and not (undefined or noise_beyond.any() or drift_beyond.any()):
        # All motion ends here. A stopped path lies just beyond, so that every way to ask whether
        # it has arrived says yes.
        margin = _ROUNDING * (abs(place) or scale * np.any(axis(place)))
        return Boundary(place - side * margin, side, 0.0, 0.0, 0.0, variance)
    if order < -SLACK or (order > SLACK and (undefined or inflows.min() >= 0)):
        return Boundary(place, side, order, max(real(inflows.min()), 0.0), 0.0, variance)
    return None


@np.errstate(all="ignore")
def boundaries_of(
    equation: Equation, dynamics: Dynamics, times: FloatArray
) -> tuple[Boundary, ...]:
    """Finds the nearest boundary below the state's start and the nearest above, if there
    are any."""
    state, start = equation.state, float(equation.start)
    parts = (part for part in compound_parts(equation.coefficients) if part.has(state))
    if all(part.is_Pow and part.exp.is_Integer and part.exp > 0 for part in parts):
        return ()
    axis, scale = _Axis(equation, dynamics, times), abs(start) or 1.0
    reach = scale * np.geomspace(1e-7, 1e7, 400)
    points = np.unique(np.concatenate([start - reach, [start, 0], start + reach]))
    liveliest = np.nan_to_num(sum(map(np.abs, axis(*points[::50])))).sum(axis=1).argmax()
    moment = {TIME: sympy.Float(axis.times[liveliest])}
    frozen = [part.xreplace(moment) for part in axis.expressions]
    places, boundaries = breakpoints(frozen, state, points).all, list[Boundary]()
    for side in (1, -1):
        taken = [boundary.place for boundary in boundaries]
        candidates = [
            p for p in places[::-side].tolist() if side * (start - p) >= 0 and p not in taken
        ]
        for place in candidates[:_MOST_CANDIDATES]:
            size = abs(start - place) or scale
            if np.isnan(sum(axis(place + side * size * _NEAR))).all():
                continue
            boundary = _boundary_at(axis, place, side, size)
            if boundary and side * (equation.start - place) >= 0:  # a guard, if that is traced
                near, far = (place + side * size * n for n in (_NEARER, 1e-2))
                parts = (part for part in moving_parts(dynamics) if part.has(state))
                moving = (part.xreplace(axis.others | moment) for part in parts)
                moves = any(
                    abs(distance(near)) < SLACK * abs(distance(far))
                    for distance in (numerical(part, state) for part in moving)
                )
                if boundary.place == place:
                    boundary = boundary._replace(place=_safely_inside(boundary, frozen))
                boundaries.append(boundary._replace(moves=moves))
                break
    return tuple(boundaries)


def _safely_inside(boundary: Boundary, expressions: list[sympy.Expr]) -> float:
    """Moves a boundary in by a rounding error, as machine code rounds a sine otherwise than
    numpy."""
    exact = ("max", "min", "abs", "Positive", "NonNegative")
    calls = (part for part in compound_parts(expressions) if not part.is_Pow and part.free_symbols)
    rounded = any(call.func.__name__ not in exact for call in calls)
    return boundary.place + rounded * boundary.side * _ROUNDING * abs(boundary.place)

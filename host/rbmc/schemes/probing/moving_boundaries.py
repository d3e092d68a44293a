"""Whether paths come close to a pole or a boundary that is no fixed value of one state."""

import numpy as np
import sympy

from rbmc.mlmc.findings import Finding
from rbmc.problem.coordinates import moving_parts
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.expressions.functions import TIME
from rbmc.schemes.probing.pilot import Pilot
from rbmc_model.formats import FloatArray

Points = dict[sympy.Symbol, FloatArray]

_CLOSE = 0.3  # of the paths' median distance
_NEWTON_STARTS, _NEWTON_STEPS = 32, 60  # a double zero gains one bit in a step
_VANISHED, _BLOWN_UP = 1e-9, 1e3  # beside the medians of the part, and of a coefficient


def _points(pilot: Pilot, dynamics: Dynamics) -> Points:
    """Returns the ends of plain and stretched paths, and points on the way to them."""
    ends = [pilot.scheme.end_states(outcome) for outcome in pilot.outcomes]
    count = 2 * len(next(iter(ends[0].values())))
    shares = np.append(np.ones(count), np.random.default_rng(0).random(count))
    points = {
        state: start
        + np.sqrt(shares) * (np.tile([end[state] for end in ends], 2).T.ravel() - start)
        for state, start in dynamics.starts.items()
    }
    finite = np.isfinite(list(points.values())).all(axis=0)
    return {symbol: x[finite] for symbol, x in (points | {TIME: shares * dynamics.horizon}).items()}


def _zeros_near(part: sympy.Expr, points: Points) -> Points | None:
    """Follows Newton's method from the closest points to zeros of the part within their range."""
    sizes = np.abs(values := value_of(part, points))
    typical = np.nanmedian(sizes)
    if np.nanmin(sizes) > _CLOSE * typical and np.nanmin(values) * np.nanmax(values) > 0:
        return None
    at = {symbol: x[np.argsort(sizes)[:_NEWTON_STARTS]] for symbol, x in points.items()}
    slopes = {symbol: derivative(part, symbol) for symbol in part.free_symbols}
    for _ in range(_NEWTON_STEPS):
        if (vanished := abs(value := value_of(part, at)) <= _VANISHED * typical).any():
            return {symbol: x[vanished] for symbol, x in at.items()}
        scaled = {s: value_of(slope, at) * np.var(points[s]) for s, slope in slopes.items()}
        # Stopping short keeps the part defined, and a pole's coefficient finite.
        step = 0.9 * value / sum(value_of(slopes[s], at) * scaled[s] for s in slopes)
        at |= {s: (at[s] - step * scaled[s]).clip(points[s].min(), points[s].max()) for s in slopes}
    return None


def _meets_frozen_boundary(pilot: Pilot, dynamics: Dynamics, points: Points) -> bool:
    """Whether the steps hold paths back at a boundary that has moved away."""
    return any(
        (b.side * (points[state] - b.place)).min() <= _CLOSE * abs(dynamics.starts[state] - b.place)
        for state, b in pilot.scheme.boundaries
        if b.moves
    )


@np.errstate(all="ignore")
def moving_boundary(pilot: Pilot) -> Finding | None:
    """Finds a moving boundary that paths come close to. The error is unbounded if it is a pole, or
    if the steps take it for a fixed one."""
    if (dynamics := pilot.scheme.dynamics) is None or not (parts := moving_parts(dynamics)):
        return None
    points = _points(pilot, dynamics)
    zeros = {part: found for part in parts if (found := _zeros_near(part, points))}

    def is_pole(part: sympy.Expr) -> bool:
        return any(
            np.fmax.reduce(abs(value_of(c, zeros[part])))
            > _BLOWN_UP * np.nanmedian(abs(value_of(c, points)))
            for c in dynamics.coefficients
            if c.free_symbols >= part.free_symbols
        )

    unsound = any(map(is_pole, zeros)) or _meets_frozen_boundary(pilot, dynamics, points)
    words = (
        "paths come close to a pole or a boundary that depends on several states or on t, and no "
        "step follows it; make its distance a state, or keep the coefficients bounded there"
    )
    return Finding(words, [pilot.scale * unsound], unbounded=unsound) if zeros or unsound else None

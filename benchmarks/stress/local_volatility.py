"""The last value of dx = rate x dt + volatility(t, x) x dW, by its forward equation."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_banded

from .laws import Law
from .quadrature import Array

_HALF_NODES, _STEPS = 1500, 300
_DAMPED_STEPS = 12  # fully implicit, as Crank and Nicolson's would keep the first spike's ripples
_REACH = 7  # in deviations at the highest volatility


def final_law(
    volatility: Callable[[float, Array], Array],
    highest: float,
    rate: float,
    x0: float,
    horizon: float,
    kinks: Sequence[float] = (),
) -> Law:
    """The volatility is continuous, at most `highest`, and smooth in time but for the `kinks`."""
    spread = highest * math.sqrt(horizon)
    # The logarithm of x over its forward, on nodes that crowd around the start.
    stretched = np.sinh(np.linspace(-3, 3, 2 * _HALF_NODES + 1)) / math.sinh(3)
    y = stretched * spread * (_REACH + spread)
    ratios, gaps = np.exp(y), np.diff(np.exp(y))
    # A chain with these rates keeps the mean of x, and gives it the right variance.
    up, down = np.zeros((2, len(y)))
    up[1:-1], down[1:-1] = ratios[1:-1] ** 2 / (gaps[1:] + gaps[:-1]) / [gaps[1:], gaps[:-1]]
    bands = np.array([down, -down - up, up])

    masses = 1.0 * (np.arange(len(y)) == _HALF_NODES)
    times = np.union1d(horizon * np.linspace(0, 1, _STEPS + 1) ** 3, kinks)
    for n, (t, step) in enumerate(zip((times[1:] + times[:-1]) / 2, np.diff(times), strict=True)):
        implicitness = 1 if n < _DAMPED_STEPS else 0.5
        variance = step * volatility(t, x0 * math.exp(rate * t) * ratios) ** 2
        matrix = [[0], [1], [0]] - implicitness * variance * bands
        masses += (solve_banded((1, 1), matrix, masses) - masses) / implicitness
    density, forward = masses / np.gradient(y), x0 * math.exp(rate * horizon)
    return Law(y, lambda u: np.interp(u, y, density), lambda u: forward * np.exp(u))

"""Walks whose extremes are taken on dates, by convolution on an even grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import convolve

from .laws import Law
from .quadrature import Array
from .walks import Walk

_REACH = 8.0
_NODES_PER_DEVIATION = 8  # of the shortest step
_GREGORY = np.array([95 / 288, 317 / 240, 23 / 30, 793 / 720, 157 / 160])  # a sixth-order end


@dataclass(frozen=True)
class WatchedWalk(Walk):
    gaps: tuple[float, ...] = (1,)  # before each date; they add up to 1

    def survivors(self, low: float, high: float) -> Law:
        nodes, weights = self._grid(low, high)
        density = _step_density(nodes, self.drift, self.gaps[0])
        for gap in self.gaps[1:]:
            density = _moved(density * weights, nodes, self.drift, gap)
        return Law(np.linspace(nodes[0], nodes[-1], 257), CubicSpline(nodes, density), self.value)

    def extreme(self, side: int) -> Law:
        """By Lindley's recursion: the maximum is the first step, plus the maximum of the rest of
        the walk if that is positive."""
        drift = side * self.drift
        heights, weights = self._grid(0, math.inf)
        nodes, zero = np.concatenate([-heights[:0:-1], heights]), len(heights) - 1
        masses, density = np.zeros((2, len(nodes)))
        for gap in reversed(self.gaps):
            masses[zero:] = density[zero:] * weights
            masses[zero] += 1 - masses.sum()
            density = _moved(masses, nodes, drift, gap)
        # The density bends on the scale of one step near zero.
        spline, edges = CubicSpline(nodes, density), np.union1d(nodes[::4], nodes[-1])
        return Law(edges, lambda u: spline(side * u).clip(0), self.value)

    def _grid(self, low: float, high: float) -> tuple[Array, Array]:
        reach = _REACH + abs(self.drift)
        low, high = max(low, -reach), min(high, reach)
        cells = max(math.ceil(_NODES_PER_DEVIATION * (high - low) / min(self.gaps) ** 0.5), 20)
        weights = np.concatenate([_GREGORY, np.ones(cells + 1 - 2 * len(_GREGORY)), _GREGORY[::-1]])
        return np.linspace(low, high, cells + 1), weights * (high - low) / cells


def _step_density(u: Array, drift: float, gap: float) -> Array:
    return np.exp(-((u - drift * gap) ** 2) / (2 * gap)) / math.sqrt(2 * math.pi * gap)


def _moved(masses: Array, nodes: Array, drift: float, gap: float) -> Array:
    spacing = nodes[1] - nodes[0]
    width = math.ceil((_REACH * math.sqrt(gap) + abs(drift) * gap) / spacing)
    kernel = _step_density(spacing * np.arange(-width, width + 1), drift, gap)
    return convolve(masses, kernel)[width:-width]

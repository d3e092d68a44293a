"""The normal laws of dx = (rate(t) x + source(t)) dt + noise(t) dW."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import exprel

from .profiles import Profile, constant
from .quadrature import Array

_CELLS = 2**16


@dataclass(frozen=True)
class LinearSDE:
    rate: Profile
    source: Profile
    noise: Profile
    x0: float
    horizon: float

    def final(self) -> tuple[float, float]:
        """The mean and the standard deviation of the last value."""
        return self._extrapolated(constant(0), at_end=1)

    def integral(self, weight: Profile) -> tuple[float, float]:
        """And those of the integral of weight(t) x."""
        return self._extrapolated(weight, at_end=0)

    def _extrapolated(self, weight: Profile, at_end: float) -> tuple[float, float]:
        breaks = self.rate.breaks + self.source.breaks + self.noise.breaks + weight.breaks
        edges = np.union1d(np.linspace(0, self.horizon, _CELLS + 1), breaks)
        halved = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        coarse, fine = (self._moments(mesh, weight, at_end) for mesh in (edges, halved))
        mean, variance = (4 * fine - coarse) / 3
        return float(mean), math.sqrt(max(variance, 0))

    def _moments(self, edges: Array, weight: Profile, at_end: float) -> Array:
        """From the response to a kick at each time, with the coefficients frozen in each cell."""
        steps, t = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        growth, gain = self.rate.at(t) * steps, weight.at(t) * steps
        cells = zip(
            np.exp(growth).tolist()[::-1], (gain * exprel(growth)).tolist()[::-1], strict=True
        )
        backwards = accumulate(cells, lambda later, cell: cell[0] * later + cell[1], initial=at_end)
        at_edges = np.fromiter(backwards, float)[::-1]
        response = at_edges[1:] * np.exp(growth / 2) + gain / 2 * exprel(growth / 2)
        mean = at_edges[0] * self.x0 + steps @ (response * self.source.at(t))
        return np.array([mean, steps @ (response * self.noise.at(t)) ** 2])

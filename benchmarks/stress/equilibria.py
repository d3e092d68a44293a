"""dy = force(y) dt + sqrt(2 heat) dW over long times, in a well or on a washboard."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigvalsh_tridiagonal, expm

from .laws import Law
from .quadrature import Array, Function, integrate

_DEPTH = 30  # the stationary density is cut off at exp(-_DEPTH) of its peak
_MODES = 24


@dataclass(frozen=True)
class Well:
    potential: Function  # smooth, but for a kink at 0
    heat: float

    @cached_property
    def law(self) -> Law:
        """The stationary one."""
        edges = self._grid(100)
        total = integrate(self._boltzmann, edges)
        return Law(edges, lambda y: self._boltzmann(y) / total)

    def relaxation_time(self) -> float:
        """The inverse of the generator's spectral gap, from a birth-and-death chain."""
        y = self._grid(1000)
        rises = np.diff(self.potential(y)) / (2 * self.heat)
        leaving = np.append(np.exp(-rises), 0) + np.append(0, np.exp(rises))
        _, gap = eigvalsh_tridiagonal(leaving, -np.ones(len(rises)), "i", (0, 1))
        return float((y[1] - y[0]) ** 2 / (self.heat * gap))

    def time_average(
        self, function: Function, kinks: tuple[float, ...], start: float, duration: float
    ) -> tuple[float, float]:
        """Its mean and deviation. Poisson's equation gives what the start adds in the long run."""
        mean, _ = self.law.moments(function, kinks)
        edges = np.union1d(self._grid(20_000), kinks)
        y = (edges[1:] + edges[:-1]) / 2
        masses = self.law.density(y) * np.diff(edges)
        excess = masses * (function(y) - masses @ function(y) / masses.sum())
        # Each tail is summed from its own end, or rounding errors would swamp it.
        from_left, from_right = np.cumsum(excess)[:-1], -np.cumsum(excess[::-1])[-2::-1]
        inner = edges[1:-1]
        slope = -np.where(inner < 0, from_left, from_right) / (self.heat * self.law.density(inner))
        surplus = np.interp(
            np.append(y, start), inner, cumulative_trapezoid(slope, inner, initial=0)
        )
        head_start = surplus[-1] - masses @ surplus[:-1]
        return mean + head_start / duration, math.sqrt(2 * excess @ surplus[:-1] / duration)

    def _boltzmann(self, y: Array) -> Array:
        return np.exp(-self.potential(y) / self.heat)

    def _grid(self, steps_each_side: int) -> Array:
        y = np.geomspace(1, 1e3, 200)
        outside = np.minimum(self.potential(y), self.potential(-y)) > _DEPTH * self.heat
        return y[outside][0] * np.arange(-steps_each_side, steps_each_side + 1) / steps_each_side


def washboard_travel(
    tilt: float, heat: float, start: float, duration: float
) -> tuple[float, float]:
    """The mean and deviation of the way gone under the force tilt - sin(y), by Fourier modes."""
    modes = np.arange(-_MODES, _MODES + 1)
    size = len(modes)
    force = tilt * np.eye(size) + 0.5j * (np.eye(size, k=-1) - np.eye(size, k=1))
    at_start = np.exp(1j * modes * start)

    def generator(wavenumbers: Array) -> Array:
        return force * 1j * wavenumbers - heat * np.diag(wavenumbers**2)

    # The last column integrates the force along the way.
    augmented = np.block([[generator(modes), force[:, [_MODES]]], [np.zeros((1, size + 1))]])
    mean = at_start @ expm(duration * augmented)[:-1, -1]
    small = 0.03 / math.sqrt(heat * duration)
    characteristic = at_start @ expm(duration * generator(modes + small))[:, _MODES]
    return float(mean.real), math.sqrt(-2 * math.log(abs(characteristic))) / small

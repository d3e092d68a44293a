"""Closed forms for dx = (inflow - rate x) dt + noise sqrt(x) dW, and for powers of it."""

import math
from dataclasses import dataclass

from scipy.special import exprel, gammaincc
from scipy.stats import ncx2

from .laws import Law
from .quadrature import Array, graded

_REACH = 16  # in deviations of the square root of a chi-squared variable


@dataclass(frozen=True)
class SquareRootProcess:
    inflow: float
    rate: float
    noise: float
    x0: float
    horizon: float

    def final(self) -> Law:
        decay = self.rate * self.horizon
        unit = self.noise**2 * self.horizon * exprel(-decay) / 4
        freedom, start = 4 * self.inflow / self.noise**2, self.x0 * math.exp(-decay) / unit
        # The atom takes what the panels miss of the density's pole at zero.
        return Law(
            _edges_around(start + freedom),
            lambda u: ncx2.pdf(u, freedom, start),
            lambda u: unit * u,
            atom=True,
        )

    def bond(self, weight: float = 1) -> float:
        """E exp(-weight integral(x)), by Cox, Ingersoll and Ross."""
        root = math.sqrt(self.rate**2 + 2 * weight * self.noise**2)
        excess = 2 * weight * self.noise**2 / (root + self.rate)  # of the root over the rate
        grown = -math.expm1(-root * self.horizon)
        log_level = -excess * self.horizon / 2 - math.log1p(-excess * grown / (2 * root))
        slope = 2 * weight * grown / (2 * root - excess * grown)
        return math.exp(2 * self.inflow / self.noise**2 * log_level - slope * self.x0)


@dataclass(frozen=True)
class AbsorbedPower:
    """dx = growth x dt + noise x^exponent dW, which stays at zero once it is there."""

    growth: float
    noise: float
    exponent: float
    x0: float
    horizon: float

    def final(self) -> Law:
        start, power = self._start, self._power
        forward = self.x0 * math.exp(self.growth * self.horizon)
        # An absorbed squared Bessel process is a free one of higher dimension, run backwards.
        return Law(
            _edges_around(start),
            lambda u: ncx2.pdf(start, 2 + 2 * power, u),
            lambda u: forward * (u / start) ** power,
            atom=True,
        )

    def extinction(self) -> float:
        return float(gammaincc(self._power, self._start / 2))

    @property
    def _power(self) -> float:
        return 1 / (2 - 2 * self.exponent)

    @property
    def _start(self) -> float:
        clock = self.horizon * exprel(-self.growth * self.horizon / self._power)
        return self.x0 ** (1 / self._power) * (2 * self._power / self.noise) ** 2 / clock


def _edges_around(mean: float) -> Array:
    lowest, highest = max(math.sqrt(mean) - _REACH, 0), math.sqrt(mean) + _REACH
    return (lowest + graded(highest - lowest, 64)) ** 2

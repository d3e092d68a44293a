"""Heston's model, by its characteristic function."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, log1p

from .case import Unsuitable
from .laws import Law
from .quadrature import Array, gauss
from .squared_bessel import SquareRootProcess

_HIGHEST_FREQUENCY = 3000  # over the spread of log S
_MODES = 400


@dataclass(frozen=True)
class Heston:
    """dS = sqrt(v) S dW1 from S = 1, and dv = kappa (theta - v) dt + xi sqrt(v) dW2."""

    kappa: float
    theta: float
    xi: float
    rho: float
    v0: float
    horizon: float

    @property
    def spread(self) -> float:
        """The root of the mean integrated variance."""
        memory = exprel(-self.kappa * self.horizon)
        return math.sqrt(self.horizon * (self.theta + (self.v0 - self.theta) * memory))

    def transform(self, z: Array) -> Array:
        """E S^z, in a form that needs no branch of the logarithm and keeps its digits as xi → 0."""
        pull = self.kappa - self.rho * self.xi * z
        root = np.sqrt(pull**2 + self.xi**2 * z * (1 - z) + 0j)
        limit = z * (z - 1) / (pull + root)
        ratio, grown = self.xi**2 * limit / (pull + root), -np.expm1(-root * self.horizon)
        level = limit * self.horizon - 2 / self.xi**2 * log1p(ratio * grown / (1 - ratio))
        slope = limit * grown / (1 - ratio + ratio * grown)
        return np.exp(self.kappa * self.theta * level + self.v0 * slope)

    def moment(self, power: float) -> float:
        """For a power above 1. It is infinite once the Riccati equation has exploded."""
        pull = self.kappa - self.rho * self.xi * power
        discriminant = pull**2 - self.xi**2 * power * (power - 1)
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            explosion = 2 * math.atan2(root, -pull) / root
        else:
            explosion = math.inf if pull > 0 else 2 * math.atanh(root / -pull) / root
        if explosion <= self.horizon:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.transform(np.array(power)).real)

    def shortfall(self, strike: float) -> Array:
        """P(S < strike), and the mean and the mean square of max(strike - S, 0).

        These are Mellin's inverses along Re z = 1/2, where no moment explodes. With a correlation
        of ±1 the transform may decay too slowly, which two smooth cut-offs show by disagreeing.
        """
        even = np.arange(1, _HIGHEST_FREQUENCY + 1) / max(self.spread, abs(math.log(strike)))
        edges = np.concatenate([[0], even[0] * 0.7 ** np.arange(30, 0, -1), even])
        u, weights = (part.ravel() for part in gauss(edges))
        z = 0.5 + 1j * u
        kernels = np.cumprod([-1 / z, 1 / (1 - z), 2 / (2 - z)], axis=0)
        terms = (kernels * strike**-z * self.transform(z)).real * weights / math.pi
        rough, fine = (1 + terms @ np.exp(-((cut * u / even[-1]) ** 8)) for cut in (4, 1.5))
        if abs(rough - fine)[0] > 1e-5:
            raise Unsuitable
        return strike ** np.arange(3) * fine

    def survivors(self, low: float, high: float) -> Law:
        """The last S of the paths that stay between the two, if rho is 0.

        Then log S is a Brownian motion on the clock of the integrated variance, and each mode of
        the corridor decays by a bond's price.
        """
        bottom, width = math.log(low), math.log(high / low)
        frequencies = np.arange(1, _MODES + 1) * math.pi / width
        v = SquareRootProcess(self.kappa * self.theta, self.kappa, self.xi, self.v0, self.horizon)
        decays = np.array([v.bond(frequency**2 / 2 + 1 / 8) for frequency in frequencies])
        if decays[-1] > 1e-6:
            raise Unsuitable
        heights = 2 / width * decays * np.sin(-bottom * frequencies)
        return Law(
            bottom + np.linspace(0, width, _MODES // 2),
            lambda y: np.exp(-y / 2) * (np.sin((y[..., None] - bottom) * frequencies) @ heights),
            np.exp,
        )

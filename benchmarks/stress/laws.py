"""The law of one statistic, and expectations under it by quadrature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from .quadrature import Array, Function, gauss


@dataclass(frozen=True)
class Law:
    """The law of value(U), where `value` increases and U has a smooth density on each panel."""

    edges: Array
    density: Function
    value: Function = np.positive
    atom: bool = False  # the mass that the panels lack lies at the first edge

    @property
    def ends(self) -> Array:
        return self.value(self.edges[[0, -1]])

    def mapped(self, increasing: Function) -> "Law":
        return replace(self, value=lambda u: increasing(self.value(u)))

    def points(self, kinks: Sequence[float] = ()) -> tuple[Array, Array]:
        """Rising values and their masses: a rule for functions that are smooth between kinks."""
        lowest, highest = self.ends
        cuts = [self._preimage(kink) for kink in kinks if lowest < kink < highest]
        nodes, weights = gauss(np.union1d(self.edges, cuts))
        masses = self.density(nodes) * weights
        lacking = max(1 - masses.sum(), 0) if self.atom else 0
        return np.append(lowest, self.value(nodes)), np.append(lacking, masses)

    def moments(self, function: Function, kinks: Sequence[float] = ()) -> tuple[float, float]:
        """The mean and the standard deviation of a function of the statistic."""
        values, masses = self.points(kinks)
        results = function(values)
        mean = float(masses @ results)
        return mean, math.sqrt(masses @ (results - mean) ** 2)

    def quantile(self, probability: float) -> float:
        """Roughly."""
        values, masses = self.points()
        return float(np.interp(probability, np.cumsum(masses), values))

    def _preimage(self, value: float) -> float:
        return brentq(
            lambda u: self.value(u) - value,
            *self.edges[[0, -1]],
            xtol=1e-300,
            rtol=1e-14,
            maxiter=2000,
        )


def normal(mean: float, deviation: float) -> Law:
    # Far enough for the fourth power of a lognormal.
    return Law(
        np.linspace(-16, 16, 129),
        lambda z: np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi),
        lambda z: mean + deviation * z,
    )

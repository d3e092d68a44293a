"""The paths of a Brownian motion that are still alive, carried from one date to the next."""

import math
from dataclasses import dataclass, field

import numpy as np

from .laws import Law
from .quadrature import Array, gauss

_REACH = 8.0


@dataclass(frozen=True)
class Crowd:
    """Masses at the nodes of a quadrature rule. The motion has unit variance at time 1."""

    drift: float
    shortest: float  # of the times between dates, which sets the spacing of the nodes
    nodes: Array = field(default_factory=lambda: np.zeros(1))
    masses: Array = field(default_factory=lambda: np.ones(1))

    def after(
        self,
        time: float,
        low: float = -math.inf,
        high: float = math.inf,
        floor: tuple[float, float] | None = None,
    ) -> Law:
        """Returns the law of those that are then between low and high, and stayed above the
        straight `floor`, which is given by its two ends."""

        def density(u: Array) -> Array:
            moves = u[..., None] - self.nodes - self.drift * time
            kernel = np.exp(-(moves**2) / (2 * time)) / math.sqrt(2 * math.pi * time)
            if floor:
                clearances = (self.nodes - floor[0]).clip(0) * (u[..., None] - floor[1]).clip(0)
                kernel *= -np.expm1(-2 * clearances / time)
            return kernel @ self.masses

        reach = _REACH + abs(self.drift)
        low, high = max(low, -reach), min(high, reach)
        panels = math.ceil((high - low) / (2 * math.sqrt(self.shortest)))
        return Law(np.linspace(low, high, panels + 1), density)

    def gathered(self, law: Law) -> "Crowd":
        nodes, weights = (part.ravel() for part in gauss(law.edges))
        return Crowd(self.drift, self.shortest, nodes, law.density(nodes) * weights)

"""Describes Brownian motion and bridge, whose eigenfunctions are sines."""

from functools import cached_property
from typing import Any

import numpy as np

from rbmc.problem.gaussian.eigensystem import (
    LEADING,
    POWERS,
    Decay,
    Eigensystem,
    Grid,
    NormLaw,
    Weight,
    steps_for,
    trapezoids,
)
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc_model.formats import FloatArray

_QUADRATURE_NODES = 1 << 17


def _sine_transform(*arguments: Any, **keywords: Any) -> FloatArray:
    from scipy.fft import dst  # slow to import, and a norm does not need it

    return dst(*arguments, **keywords)


class Brownian(Eigensystem):
    """This is a Brownian motion or bridge, with its eigenpairs in closed form."""

    decay = Decay(2.0)

    def __init__(self, horizon: float, bridge: bool, by_hats: bool = False) -> None:
        """`by_hats` asks for the Levy-Ciesielski expansion in place of the eigenfunctions."""
        self.horizon, self.bridge, self.by_hats = horizon, bridge, by_hats
        self.trace = horizon**2 / (6 if bridge else 2)
        self._amplitude = np.sqrt(2 / horizon)

    @cached_property
    def kernel(self) -> CovarianceKernel:
        end = self.horizon
        if self.bridge:
            return CovarianceKernel(
                lambda s, t: np.minimum(s, t) * (1 - np.maximum(s, t) / end), end
            )
        return CovarianceKernel(np.minimum, end)

    @cached_property
    def norm_law(self) -> NormLaw:
        denominators = (6, 90, 945) if self.bridge else (2, 6, 15)  # from zeta(2 * power)
        return NormLaw(self.eigenvalues(LEADING), self.horizon ** (2.0 * POWERS) / denominators)

    def _frequencies(self, terms: int) -> FloatArray:
        return (np.arange(terms) + (1 if self.bridge else 0.5)) * np.pi / self.horizon

    def eigenvalues(self, terms: int) -> FloatArray:
        return self._frequencies(terms) ** -2

    def functions(self, times: FloatArray, terms: int) -> FloatArray:
        return self._amplitude * np.sin(np.outer(times, self._frequencies(terms)))

    def projections(self, weight: Weight, terms: int) -> FloatArray:
        step = self.horizon / _QUADRATURE_NODES
        values = weight((np.arange(_QUADRATURE_NODES) + 0.5) * step)
        transform = _sine_transform(values, 2 if self.bridge else 4)
        return transform[:terms] * (self._amplitude * step / 2)

    def at_end(self, terms: int) -> FloatArray:
        return self._amplitude * (-1.0) ** np.arange(terms) * (not self.bridge)

    def paths(self, coefficients: FloatArray) -> Grid:
        steps = steps_for(len(coefficients))
        values = np.zeros((steps + 1, coefficients.shape[1]))
        moving = steps - self.bridge
        values[1 : moving + 1] = _sine_transform(
            coefficients * (self._amplitude / 2), 1 if self.bridge else 2, moving, axis=0
        )
        return Grid(*trapezoids(self.horizon, steps), values)

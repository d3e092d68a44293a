"""A change of variable for diffusions with heavy tails.

Where b grows linearly the paths span many octaves, and evenly spaced tables cannot resolve the
bulk. If b^2 is about k ((x - c)^2 + s^2), then u = asinh((x - c) / s) has about constant noise.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy

from rbmc.problem.diffusion import Diffusion
from rbmc.problem.expressions.functions import FUNCTIONS, STEPS, X
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional, threshold_of

_WORST_MISFIT = 2.0  # the factor between b^2 and its fit


@dataclass(frozen=True)
class Warp:
    """The change of variable x = centre + scale * sinh(u)."""

    centre: float
    scale: float

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, law: Diffusion, reach: tuple[float, float], spread: float) -> "Warp | None":
        """Fits one to paths that have `spread` in their bulk and `reach` in their tails, if
        it can."""
        low, high = np.arcsinh((np.array(reach) - law.x0) / spread)
        z = np.sinh(np.linspace(low, high, 200))
        squares = law.coefficients(law.x0 + spread * z, 0)[1] ** 2
        if not np.isfinite(squares).all() or not squares.any():
            return None
        floor = 1e-6 * np.median(squares[squares > 0])
        # With `full` it does not warn of a poor fit, which the misfit shows anyway.
        a, b, c = np.polyfit(z, squares, 2, w=1 / (squares + floor), full=True)[0]
        misfit = (np.polyval((a, b, c), z) + floor) / (squares + floor)
        if not (a > 0 and misfit.min() > 1 / _WORST_MISFIT and misfit.max() < _WORST_MISFIT):
            return None
        vertex = -b / (2 * a)
        scale = math.sqrt(max(c / a - vertex**2, 1e-12))
        return cls(float(law.x0 + spread * vertex), float(spread * scale))

    def _state(self, u: sympy.Expr) -> sympy.Expr:
        return self.centre + self.scale * FUNCTIONS["sinh"](u)

    def _inverse(self, x: float) -> float:
        return math.asinh((x - self.centre) / self.scale)

    def of_law(self, law: Diffusion) -> Diffusion:
        """Returns the SDE of u, by Ito's formula."""
        slope = self.scale * FUNCTIONS["cosh"](X)
        drift, noise = (f.xreplace({X: self._state(X)}) / slope for f in (law.drift, law.diffusion))
        drift -= noise**2 * FUNCTIONS["tanh"](X) / 2
        return Diffusion(drift, noise, self._inverse(law.x0), law.horizon)

    def of_functional(self, functional: Functional) -> Functional:
        replacements = {symbol: self._state(symbol) for symbol in (FINAL, MINIMUM, MAXIMUM)}
        # A barrier stays a plain comparison, so that it is still recognised as one.
        for step in functional.outer.atoms(*STEPS):
            if (threshold := threshold_of(step)) and threshold.statistic in replacements:
                gap = threshold.statistic - self._inverse(threshold.value)
                replacements[step] = step.func(threshold.direction * gap)
        return Functional(
            functional.outer.xreplace(replacements),
            {key: g.xreplace({X: self._state(X)}) for key, g in functional.integrands.items()},
        )

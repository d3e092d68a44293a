"""Gives the coefficients of the Milstein step of a scalar SDE."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.graph.nodes import Value, apply, where
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import Evaluator, numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc_model.formats import FloatArray

_ROUNDING = 16 * np.finfo(np.float64).eps
_VANISHING = 1e-3  # at the boundary of the domain, relative to the coefficient's size inside


class Diffusion:
    """This is a scalar SDE with its expressions parsed. A step may overshoot a boundary that the
    process itself cannot cross, such as the zero of a square root. Beyond such a boundary the
    coefficients keep their values on it."""

    def __init__(self, drift: sympy.Expr, diffusion: sympy.Expr, x0: float, horizon: float) -> None:
        self.drift, self.diffusion, self.x0, self.horizon = drift, diffusion, float(x0), horizon
        self._start = x0  # which may be traced
        self.autonomous = not (drift.has(TIME) or diffusion.has(TIME))
        self._drift = numerical(drift, X, TIME)
        self._diffusion = numerical(diffusion, X, TIME)
        curvature = diffusion * derivative(diffusion, X) / 2
        self._evaluate = Evaluator([drift, diffusion, curvature], X, TIME)
        self._smooth = diffusion.is_polynomial(X, TIME) is True
        rates = [
            sympy.Add(*(term / X for term in sympy.Add.make_args(f))) for f in (drift, diffusion)
        ]
        self._rates = None if any(rate.has(X) for rate in rates) else Evaluator(rates, TIME)
        for key, coefficient in (("drift", self._drift), ("diffusion", self._diffusion)):
            if not np.isfinite(coefficient(x0, 0)):
                raise InputError(f"process.{key}: is not finite at x0 = {x0:g}; change either")
        self.walls = (self._boundary(-1), self._boundary(1))

    @cached_property
    def dynamics(self) -> Dynamics:
        loadings = {} if self.diffusion.is_zero else {0: self.diffusion}
        return Dynamics((Equation(X, self._start, self.drift, loadings),), np.eye(1), self.horizon)

    @property
    def affine(self) -> bool:
        parts = self.drift, self.diffusion
        return all(f.is_polynomial(X) is True and not derivative(f, X).has(X) for f in parts)

    def coefficients(self, x: FloatArray, time: float) -> tuple[FloatArray, ...]:
        """Returns A, B and C of the step x + A h + (B + C dW) dW."""
        x = np.asarray(x, np.float64)
        with np.errstate(all="ignore"):
            coefficients = self.step_coefficients(x, np.float64(time))
            return tuple(np.broadcast_to(c, x.shape) for c in coefficients)

    def step_coefficients(self, x: Value, time: Value) -> tuple[Value, Value, Value]:
        """Returns A, B and C for arrays or nodes. A constant stays a number, and numpy may warn."""
        low, high = self.walls
        x = np.maximum(x, low) if math.isfinite(low) else x
        x = np.minimum(x, high) if math.isfinite(high) else x
        drift, diffusion, curvature = self._evaluate(x, time)
        if not self._smooth:  # at a kink or a root, the step is Euler's
            curvature = where(apply("isfinite", curvature), curvature, 0.0)
        return drift - curvature, diffusion, curvature

    def rates(self, time: Value) -> tuple[Value, Value, Value] | None:
        """Returns A, B and C over x, if they are proportional to it."""
        if self._rates is None:
            return None
        growth, volatility = self._rates(time)
        return growth - volatility * volatility / 2, volatility, volatility * volatility / 2

    def _undefined(self, x: FloatArray) -> Any:
        return np.isnan(self._drift(x, 0)) | np.isnan(self._diffusion(x, 0))

    def _boundary(self, side: int) -> float:
        """Returns the domain's boundary on one side of x0 if the process cannot
        cross it, or else infinity."""
        scale = abs(self.x0) or 1.0
        points = self.x0 + side * scale * np.append(0, np.geomspace(1e-9, 1e9, 1000))
        if not self._undefined(points).any():
            return side * np.inf
        for _ in range(12):
            first_outside = int(self._undefined(points).argmax())
            boundary = float(points[first_outside - 1])
            points = np.linspace(boundary, points[first_outside], 65)
        inner = self.x0 if boundary != self.x0 else boundary - side * scale
        inside = np.linspace(boundary, inner, 65)
        noise, outflow = np.abs(self._diffusion(inside, 0)), side * self._drift(inside, 0)
        closed = noise[0] <= _VANISHING * np.nanmax(noise) and (
            -np.inf < outflow[0] <= _VANISHING * np.nanmax(np.abs(outflow))
        )
        if not closed:
            return side * np.inf
        # Machine code rounds a function otherwise than numpy does, and must stay inside too.
        rounded = self.drift.atoms(sympy.Function) or self.diffusion.atoms(sympy.Function)
        return boundary - side * _ROUNDING * abs(boundary) if rounded else boundary

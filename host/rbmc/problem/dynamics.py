"""Holds Itô equations for any number of states, parsed and with the parameters put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from rbmc.problem.breakpoints import compound_parts, jumps
from rbmc.problem.expressions.functions import TIME
from rbmc_model.formats import FloatArray


class Equation(NamedTuple):
    """An equation says that d state = drift dt + the sum of loading dW over the noises."""

    state: sympy.Symbol
    start: float
    drift: sympy.Expr
    loadings: Mapping[int, sympy.Expr]  # by the noise's number; none is zero

    @property
    def coefficients(self) -> list[sympy.Expr]:
        return [self.drift, *self.loadings.values()]

    def substituted(self, substitution: Mapping[sympy.Expr, sympy.Expr]) -> "Equation":
        loadings = {
            noise: loading.xreplace(substitution) for noise, loading in self.loadings.items()
        }
        return self._replace(drift=self.drift.xreplace(substitution), loadings=loadings)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """These are the equations of all states, and the correlation of their noises."""

    equations: tuple[Equation, ...]
    correlation: FloatArray  # of the noises
    horizon: float
    names: tuple[str, ...] = ()  # of a system's states, as the user wrote them
    in_distances: bool = False  # whether some states stand for distances to a moving boundary

    @property
    def starts(self) -> dict[sympy.Symbol, float]:
        return {equation.state: equation.start for equation in self.equations}

    def covariance(
        self, first: Mapping[int, sympy.Expr], second: Mapping[int, sympy.Expr]
    ) -> sympy.Expr:
        """Returns the rate of covariation of two sums of noises with these loadings."""
        pairs = ((j, k) for j in first for k in second if self.correlation[j, k])
        return sympy.Add(*(float(self.correlation[j, k]) * first[j] * second[k] for j, k in pairs))

    @property
    def has_jumping_noise(self) -> bool:
        """Whether the coefficient of some noise jumps as a state changes."""
        loadings = (b for equation in self.equations for b in equation.loadings.values())
        return any(jumps(part) and part.has(*self.starts) for part in compound_parts(loadings))

    @property
    def clocks(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Returns the states that move at a constant pace, as expressions in t."""
        return {
            equation.state: equation.start + equation.drift * TIME
            for equation in self.equations
            if equation.drift.is_Number and not equation.loadings
        }

    @property
    def coefficients(self) -> list[sympy.Expr]:
        return [part for equation in self.equations for part in equation.coefficients]

"""Holds Itô equations for any number of states, parsed and with the parameters put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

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


@dataclass(frozen=True, eq=False)
class Dynamics:
    """These are the equations of all states, and the correlation of their noises."""

    equations: tuple[Equation, ...]
    correlation: FloatArray  # of the noises
    horizon: float
    names: tuple[str, ...] = ()  # of a system's states, as the user wrote them

    @property
    def starts(self) -> dict[sympy.Symbol, float]:
        return {equation.state: equation.start for equation in self.equations}

    @property
    def coefficients(self) -> list[sympy.Expr]:
        return [part for equation in self.equations for part in equation.coefficients]

"""Holds Itô equations for any number of states, parsed and with the parameters put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from rbmc.graph.nodes import is_number
from rbmc.graph.tracing import real
from rbmc.problem.breakpoints import compound_parts, jumps
from rbmc.problem.event import Event
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.expressions.parameter import is_constant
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

    @property
    def rests(self) -> bool:
        """Whether only events change the state."""
        return bool(self.drift.is_zero) and not self.loadings

    def substituted(self, substitution: Mapping[sympy.Expr, sympy.Expr]) -> "Equation":
        loadings = {
            noise: loading.xreplace(substitution) for noise, loading in self.loadings.items()
        }
        return self._replace(drift=self.drift.xreplace(substitution), loadings=loadings)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """These are the equations of all states, the correlation of their noises, and the events."""

    equations: tuple[Equation, ...]
    correlation: FloatArray  # of the noises
    horizon: float
    names: tuple[str, ...] = ()  # of a system's states, as the user wrote them
    in_distances: bool = False  # whether some states stand for distances to a moving boundary
    events: tuple[Event, ...] = ()  # in the file's order

    @property
    def starts(self) -> dict[sympy.Symbol, float]:
        return {equation.state: equation.start for equation in self.equations}

    @property
    def stops(self) -> bool:
        return any(event.stops for event in self.events)

    def new_values(self, state: sympy.Symbol) -> list[sympy.Expr]:
        """Lists what the events set a state to."""
        return [event.changes[state] for event in self.events if state in event.changes]

    def correlates(self, first: int, second: int) -> bool:
        """Returns whether two noises are correlated, or may be for other parameters."""
        return not is_number(self.correlation[first, second], 0)

    def covariance(
        self, first: Mapping[int, sympy.Expr], second: Mapping[int, sympy.Expr]
    ) -> sympy.Expr:
        """Returns the rate of covariation of two sums of noises with these loadings."""
        pairs = ((j, k) for j in first for k in second if self.correlates(j, k))
        return sympy.Add(*(real(self.correlation[j, k]) * first[j] * second[k] for j, k in pairs))

    @property
    def has_jumping_noise(self) -> bool:
        """Whether the coefficient of some noise jumps as a state moves."""
        loadings = (b for equation in self.equations for b in equation.loadings.values())
        moving = [equation.state for equation in self.equations if not equation.rests]
        return any(jumps(part) and part.has(*moving) for part in compound_parts(loadings))

    @property
    def clocks(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Returns the states that move at a constant pace, as expressions in t."""
        return {
            equation.state: equation.start + equation.drift * TIME
            for equation in self.equations
            if is_constant(equation.drift)
            and not (equation.loadings or self.new_values(equation.state))
            and (equation.rests or not self.stops)
        }

    @property
    def coefficients(self) -> list[sympy.Expr]:
        return [part for equation in self.equations for part in equation.coefficients]

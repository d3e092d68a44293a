"""Computes what is known exactly of a functional's statistics under a Gaussian law."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import FINAL, Functional
from rbmc.problem.gaussian.double_integrals import Unsettled, covariances
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.gaussian.integrands import Polynomial, integrable, polynomial, timeline_of
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray


class JointLaw(NamedTuple):
    """This is the joint normal law of some statistics."""

    statistics: list[sympy.Symbol]
    means: FloatArray
    covariances: FloatArray


def _on_a_typical_path(g: sympy.Expr, kernel: CovarianceKernel, times: FloatArray) -> FloatArray:
    return numerical(g, X, TIME)(kernel.deviation(times), times)


class Statistics:
    """This classifies a functional's statistics, and gives their exact moments where it can."""

    def __init__(self, law: Eigensystem, functional: Functional) -> None:
        self.law, self.functional = law, functional
        forms = {symbol: polynomial(g) for symbol, g in functional.integrands.items()}
        self.polynomials: dict[sympy.Symbol, Polynomial] = {
            symbol: form for symbol, form in forms.items() if form is not None
        }

    @cached_property
    def timeline(self) -> Timeline:
        if self.law.dimension != 1:  # then no integrand has a t
            return Timeline([], self.law.horizon)
        return timeline_of(self.functional.integrands.values(), self.law.kernel)

    @cached_property
    def converge(self) -> bool:
        """Returns whether no integral has a pole in t that is too strong for the
        path's variance there."""
        kernel, ends = self.law.kernel, np.array([0, self.law.horizon])
        return all(
            integrable(partial(_on_a_typical_path, g, kernel), self.timeline, ends)
            for g in self.functional.integrands.values()
            if self.law.dimension == 1
        )

    @property
    def _are_polynomial(self) -> bool:
        known = {*self.functional.statistics} <= {FINAL, *self.polynomials}
        return known and self.timeline.integrable

    @property
    def are_linear(self) -> bool:
        return self._are_polynomial and not any(form.square for form in self.polynomials.values())

    @property
    def are_norms(self) -> bool:
        """Returns whether each is a constant plus a multiple of the squared norm."""
        weighted = any(form.weight != 0 for form in self.polynomials.values())
        return self._are_polynomial and not weighted and FINAL not in self.functional.statistics

    @np.errstate(all="ignore")
    def constant(self, symbol: sympy.Symbol) -> float:
        """Returns the integral of the part of a polynomial integrand that has no x."""
        rest, horizon = self.polynomials[symbol].rest, self.law.horizon
        if rest.has(TIME):
            rest = self.timeline.means(numerical(rest, TIME), np.array([0, horizon]))[0]
        elif not rest.is_Number:
            rest = numerical(rest)()
        return float(rest) * horizon ** max(self.law.dimension, 1)

    @cached_property
    def linear_parts(self) -> JointLaw | None:
        """Returns the joint law of final(x) and the polynomial integrands without their squares, or
        None if the quadrature does not settle."""
        forms, law = self.polynomials, self.law
        if law.dimension == 1:
            weighted = [symbol for symbol, form in forms.items() if form.weight != 0]
            weights = [numerical(forms[symbol].weight, TIME) for symbol in weighted]
            mixing = np.array([[row == s for s in (*weighted, FINAL)] for row in (*forms, FINAL)])
        else:  # a sheet has one integral, and multiples of it
            weights = [np.ones_like]
            multiples = (float(numerical(form.weight)()) for form in forms.values())
            mixing = np.array([*([multiple, 0] for multiple in multiples), [0, 1]])
        try:
            matrix = covariances(law.kernel, weights, self.timeline) ** law.dimension
        except Unsettled:
            return None
        count = len(forms) + (FINAL in self.functional.statistics)
        means = np.array([*map(self.constant, forms), 0.0])[:count]
        return JointLaw([*forms, FINAL][:count], means, mixing[:count] @ matrix @ mixing[:count].T)

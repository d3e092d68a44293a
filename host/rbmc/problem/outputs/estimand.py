"""An output that is a function of summaries of distributions, or that has control variates.

It is linearised about rough values, and so becomes one payoff, whose error is the output's with all
covariances allowed for. Further payoffs, its auxiliaries, are sampled on the same paths, and give
the output itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import numerical, value_of
from rbmc.problem.expressions.functions import Bracket
from rbmc.problem.functional import Functional
from rbmc.problem.outputs.controls import Control
from rbmc.problem.outputs.summaries import Anchor, Figure, Mean, Means
from rbmc_model.formats import FloatArray

AUXILIARY = "#"  # between an output's name and the number of an auxiliary

_PROBED_ERRORS, _CLEAR_OF_POLES = 3, 5
_UNDEFINED = "for all that the samples say, a denominator may be 0, or a function undefined"


class Expansion(NamedTuple):
    """The point about which an output is linearised, and its controls' weights."""

    anchors: tuple[Anchor, ...]
    weights: tuple[float, ...]


class Value(NamedTuple):
    """An output as its auxiliaries give it, with the errors that its linear payoff lacks."""

    estimate: float
    further_error: float  # which falls with more samples
    misfit: float  # which falls only with a better expansion
    doubt: str  # what the larger errors stem from


def auxiliary_name(output: str, number: int) -> str:
    return f"{output}{AUXILIARY}{number}"


@dataclass(frozen=True)
class Estimand:
    """`outer` is an expression in the symbols of the `summaries`, or without any, a payoff."""

    outer: sympy.Expr
    summaries: Mapping[sympy.Symbol, Mean]
    controls: Sequence[Control]
    statistics: Functional  # one that has all statistics of the path which these use

    @cached_property
    def arguments(self) -> list[Functional]:
        """The random numbers whose samples give a first expansion."""
        of = self.statistics.with_outer
        own = [of(s.of) if type(s) is Mean else of(s.of).drawn for s in self.summaries.values()]
        return [*(own or [of(self.outer)]), *(of(control.of) for control in self.controls)]

    def _at(self, expression: sympy.Expr, values: FloatArray) -> FloatArray:
        return numerical(expression, *self.summaries)(*values)

    def _gradient(self, values: FloatArray) -> FloatArray:
        return np.array([self._at(derivative(self.outer, s), values) for s in self.summaries])

    def _tangent(self, anchors: Sequence[Anchor]) -> tuple[float, FloatArray]:
        """Returns the value and the gradient. Where those say nothing, all summaries count alike,
        so that a run still improves them."""
        values = np.array([anchor.value for anchor in anchors])
        value, gradient = float(self._at(self.outer, values)), self._gradient(values)
        is_sound = np.isfinite([value, *gradient]).all() and gradient.any()
        return (value, gradient) if is_sound else (0.0, np.ones(len(anchors)))

    def _linear(self, anchors: Sequence[Anchor], arguments: Sequence[sympy.Expr]) -> sympy.Expr:
        if not self.summaries:
            return arguments[0]
        value, gradient = self._tangent(anchors)
        terms = zip(gradient.tolist(), self.summaries.values(), arguments, anchors, strict=True)
        return value + sum(g * Bracket(s.influence(u, anchor)) for g, s, u, anchor in terms)

    def expansion(self, anchors: Sequence[Anchor], samples: Sequence[FloatArray]) -> Expansion:
        """Fits the controls' weights by least squares, to `samples` of the arguments."""
        if not self.controls:
            return Expansion(tuple(anchors), ())
        own = {sympy.Dummy(): values for values in samples[: -len(self.controls)]}
        payoffs = value_of(self._linear(anchors, list(own)), own)
        controls = np.array(samples[len(own) :]).T
        controls -= controls[0]
        controls -= controls.mean(axis=0)
        units = np.where(controls.any(axis=0), controls.std(axis=0), 1)
        weights = np.linalg.lstsq(controls / units, payoffs - payoffs.mean(), rcond=1e-6)[0] / units
        return Expansion(tuple(anchors), tuple(weights.tolist()))

    def _with_anchors(self, expansion: Expansion) -> Iterator[tuple[Mean, Anchor]]:
        return zip(self.summaries.values(), expansion.anchors, strict=True)

    def payoffs(self, expansion: Expansion) -> list[Functional]:
        """Returns the linear payoff, and then the auxiliaries, with the controls last."""
        arguments = [summary.of for summary in self.summaries.values()] or [self.outer]
        weighted = zip(expansion.weights, self.controls, strict=True)
        linear = self._linear(expansion.anchors, arguments) - sum(
            weight * Bracket(control.of - control.mean) for weight, control in weighted
        )
        own = (u for s, anchor in self._with_anchors(expansion) for u in s.payoffs(s.of, anchor))
        controls = (control.of for control in self.controls)
        return [self.statistics.with_outer(u) for u in (linear, *own, *controls)]

    def by_summary(
        self, expansion: Expansion, means: Means
    ) -> Iterator[tuple[Mean, Anchor, Means]]:
        """Deals out the auxiliaries' means."""
        rest = iter(means)
        for summary, anchor in self._with_anchors(expansion):
            yield summary, anchor, list(islice(rest, len(summary.payoffs(sympy.S.Zero, anchor))))

    @np.errstate(all="ignore")
    def value(self, expansion: Expansion, means: Means) -> Value:
        """Works out the output from the means of its auxiliaries."""
        figures = [s.read(anchor, own) for s, anchor, own in self.by_summary(expansion, means)]
        values, errors, first_order, misfits = np.array(figures).T
        of_controls = zip(expansion.weights[::-1], self.controls[::-1], means[::-1], strict=False)
        estimate = float(self._at(self.outer, values)) - math.fsum(
            weight * (mean - control.mean) for weight, control, (mean, _) in of_controls
        )
        if np.isinf(errors).any():
            return Value(estimate, math.inf, float(misfits.max()), self._doubt(figures))
        gradient = self._gradient(values)
        if not np.isfinite([estimate, *gradient]).all() or self._is_near_a_pole(values, errors):
            doubt = _UNDEFINED
            return Value(estimate, math.inf, 0.0, doubt)
        assumed = self._tangent(expansion.anchors)[1] * first_order
        further = np.abs(gradient * errors - assumed).sum() + self._bend(values, errors, gradient)
        further = np.nan_to_num(further, nan=math.inf, posinf=math.inf)
        return Value(estimate, float(further), float(abs(gradient) @ misfits), self._doubt(figures))

    @staticmethod
    def _doubt(figures: Sequence[Figure]) -> str:
        if any(figure.misfit or figure.error > 2 * figure.first_order_error for figure in figures):
            return (
                "a quantile may lie at a gap of its distribution, where the least change of p "
                "moves it far; take another p, or the shortfall"
            )
        return "it is far from linear in its means, within their errors"

    def _is_near_a_pole(self, values: FloatArray, errors: FloatArray) -> bool:
        def may_vanish(base: sympy.Expr) -> bool:
            slopes = [self._at(derivative(base, symbol), values) for symbol in self.summaries]
            return not abs(self._at(base, values)) > _CLEAR_OF_POLES * np.abs(slopes) @ errors

        return any(may_vanish(p.base) for p in self.outer.atoms(sympy.Pow) if p.exp.is_negative)

    def _bend(self, values: FloatArray, errors: FloatArray, gradient: FloatArray) -> float:
        """Measures the error of second order, by moving one or two summaries at a time."""
        steps = np.diag(errors) * _PROBED_ERRORS
        pairs = combinations_with_replacement(steps, 2)
        moves = np.array([(a + sign * b) / 2 for a, b in pairs for sign in (1, -1)])
        moves = np.vstack([moves, -moves])
        change = self._at(self.outer, (values + moves).T) - self._at(self.outer, values)
        return float(np.abs(change - moves @ gradient).max()) / _PROBED_ERRORS

"""Defines the levels of a Gaussian process: 2^level Karhunen-Loeve terms, with the
paper's bit numbers.

The coarse sample takes the leading bits of the same words, so the levels telescope as they are.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value, Variate, running
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.gaussian.integrands import polynomial
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import PATH, PAYOFF, Outcome, Outputs, Scheme
from rbmc_model import bit_numbers
from rbmc_model.formats import WORD_BITS, FloatArray, IntArray

# What the second moment of the p-bit normal lacks, by p. Beyond, it about halves with each bit.
_MISSING = (
    *(1.0, 0.5450635768804273, 0.28758262940045654, 0.14894902666543952),
    *(0.07631923099566762, 0.03884679824226922, 0.01968828597322314, 0.009949144924309428),
    *(0.0050171613882105115, 0.0025261863087702174, 0.0012704880274201358),
    *(0.000638392413290112, 0.0003205523221552209, 0.00016086619999644558),
    *(8.06920968250413e-05, 4.0460622415916525e-05, 2.028134741782761e-05),
)
SECOND_MOMENTS = 1 - np.append(_MISSING, _MISSING[-1] / 2.0 ** np.arange(1, WORD_BITS - 15))


class Quadratic(NamedTuple):
    """This is the statistic constant + sum of (linear_i c_i + square c_i^2) of the
    coefficients c_i."""

    constant: float
    linear: Callable[[int], FloatArray] | None  # for so many terms
    square: float


def _quadratic(law: Eigensystem, integrand: sympy.Expr) -> Quadratic | None:
    if (form := polynomial(integrand)) is None:
        return None
    weight, rest = numerical(form.weight, TIME), numerical(form.rest, TIME)
    times = (np.arange(1 << 16) + 0.5) * (law.horizon / (1 << 16))
    constant = float(rest(times).mean()) * law.horizon ** max(law.dimension, 1)
    linear = cache(lambda terms: law.projections(weight, terms)) if weight(times).any() else None
    return Quadratic(constant, linear, form.square)


class KarhunenLoeveScheme(Scheme):
    """This scheme sums the first 2^level terms of the series of eigenfunctions."""

    name, on_stock_lanes, regular_means = "Karhunen-Loeve", True, True
    unresolved = "the variance that the series of eigenfunctions lacks"

    def __init__(
        self, law: Eigensystem, functional: Functional | Callback, extra_bits: int
    ) -> None:
        self.law, self.functional, self.extra_bits = law, functional, extra_bits
        self.quadratics: dict[sympy.Symbol, Quadratic] = {}  # statistics that need no path
        self.needs_paths = True
        order = law.decay.beta - 1
        if isinstance(functional, Functional):
            forms = {key: _quadratic(law, g) for key, g in functional.integrands.items()}
            if FINAL in functional.statistics:
                forms[FINAL] = Quadratic(0.0, cache(law.at_end), 0.0)
            self.quadratics = {key: form for key, form in forms.items() if form is not None}
            self.needs_paths = len(self.quadratics) < len(functional.statistics)
        if isinstance(functional, Callback) or functional.extremes:
            order /= 2  # only as fast as the paths themselves converge
        self.finest = law.finest_with_paths if self.needs_paths else law.finest
        self.weak_order = min(order, 2.0)
        if self.needs_paths:
            self.payoff_of_trace = self._on_paths

    def bit_numbers(self, level: int) -> IntArray:
        return bit_numbers.karhunen_loeve(1 << level, *self.law.decay, self.extra_bits)

    def bits(self, level: int, most: int) -> int:
        return int(np.minimum(self.bit_numbers(level), most).sum())

    def missing_square(self, level: int, eigenvalues: FloatArray | None = None) -> float:
        """Returns the mean of what a level lacks of the squared norm, in dropped terms and dropped
        bits. Adding it removes most of the bias. The gateware has rounded `eigenvalues`."""
        squares = SECOND_MOMENTS[self.bit_numbers(level)]
        exact = self.law.eigenvalues(1 << level)
        rounding = 0.0 if eigenvalues is None else float((exact - eigenvalues) @ squares)
        return max(self.law.trace - float(exact @ squares), 0.0) + rounding

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        stream = Stream(0, 1 << level, np.arange(1 << level))
        return [
            self._graph(stream, graph_level) for graph_level in (level, level - 1)[: 1 + coupled]
        ]

    def _graph(self, stream: Stream, level: int) -> StepGraph:
        """Returns the graph of one level, in which each step adds a term."""
        terms = 1 << level
        normal = Variate(Noise(stream, terms, bits=self.bit_numbers(level)))
        coefficient = normal * np.sqrt(self.law.eigenvalues(terms))
        if self.needs_paths:
            return StepGraph(terms, {}, {PATH: (coefficient,)})
        assert isinstance(self.functional, Functional)
        statistics = self._quadratic_statistics(
            level, coefficient, lambda a, b: running(operator.add, 0, a * b)
        )
        return StepGraph(terms, paying(self.functional, statistics))

    def _quadratic_statistics(
        self, level: int, coefficients: Value, dot: Callable[[Value, Value], Value]
    ) -> Outputs:
        statistics: Outputs = {}
        for symbol, form in self.quadratics.items():
            value = form.constant
            if form.linear:
                value += dot(form.linear(1 << level), coefficients)
            if form.square:
                square = dot(coefficients, coefficients) + self.missing_square(level)
                value += form.square * square
            statistics[symbol] = value
        return statistics

    @np.errstate(all="ignore")
    def _on_paths(self, level: int, coefficients: FloatArray) -> Outcome:
        """Evaluates the functional on whole paths, made by a matrix product or a sine transform."""
        count, functional = coefficients.shape[1], self.functional
        if isinstance(functional, Callback):
            paths = Paths(lambda: self.law.paths(coefficients), coefficients)
            return {PAYOFF: functional(paths, count)}
        times, weights, values = self.law.paths(coefficients)
        dot = partial(np.einsum, "t...,t...->...")
        statistics: Outputs = {FINAL: values[-1]}
        integrands = functional.integrands_at(values, times.reshape(len(times), -1)[:, :1])
        for symbol, integrand in integrands.items():
            statistics[symbol] = dot(weights, np.broadcast_to(integrand, values.shape))
        if functional.extremes:
            statistics |= {MINIMUM: values.min(axis=0), MAXIMUM: values.max(axis=0)}
        outcome = paying(
            functional, statistics | self._quadratic_statistics(level, coefficients, dot)
        )
        return {name: np.broadcast_to(value, count) for name, value in outcome.items()}

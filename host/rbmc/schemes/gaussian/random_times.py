"""Samples a functional that is linear in integrals of a Gaussian process, whatever
their integrands.

Its mean needs only the law at each single time, given the final value. So one level reads each
integrand at a random time in each cell, and has no bias, however short the correlations are.
"""

import math
import operator

import numpy as np

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value, Variate, apply, last, running
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.breakpoints import Function
from rbmc.problem.expressions.evaluate import numerical, value_of
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import FINAL, Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.gaussian.integrands import integrable, separated
from rbmc.problem.timeline import Timeline
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import Outputs, Scheme

_FEWEST_CELLS = 8  # they smooth a jump in x, which Sobol points gain from
_MARGIN = 1e-10  # of a cell, at whose ends a weight may have a pole


class RandomTimesScheme(Scheme):
    """This scheme reads each integrand at random times. All cells share their normals and their
    place, so a sample has few dimensions."""

    name, finest, weak_order = "random times", 0, 1.0
    functional: Functional

    def __init__(self, law: Eigensystem, functional: Functional, timeline: Timeline) -> None:
        self._kernel, self._dimension = law.kernel, law.dimension
        self.functional, self._timeline = functional, timeline
        self._nodes = timeline.at(((_FEWEST_CELLS - 1) // timeline.cells).bit_length())
        self.cells = len(self._nodes) - 1
        self._variates = 1 + law.dimension + (FINAL in functional.statistics)

    def bits(self, level: int, most: int) -> int:
        return most * self._variates

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        noise = Noise(Stream(0, self._variates), self._variates)
        variates = [Variate(noise, n, stride=0) for n in range(noise.count)]
        normals = variates[: -self._dimension]
        places = [_MARGIN + (1 - 2 * _MARGIN) * apply("ndtr", z) for z in variates[len(normals) :]]
        horizon, widths = self._kernel.horizon, np.diff(self._nodes)
        time, middle = (self._nodes[:-1] + widths * place for place in (places[0], 0.5))
        others = [horizon * place for place in places[1:]]
        x, x_at_middle = (self._value([t, *others], normals) for t in (time, middle))

        statistics: Outputs = {FINAL: last(normals[0]) * self._final_deviation}
        for symbol, integrand in self.functional.integrands.items():
            share = 0.0
            for factor, weight in separated(integrand).items():
                drawn = widths * value_of(weight, {TIME: time})
                share += drawn * value_of(factor, {X: x, TIME: time})
                if weight.has(TIME) and self._timeline.integrable:
                    # A control: what a weight does within a cell need not become variance.
                    control = value_of(factor, {X: x_at_middle, TIME: middle})
                    share += self._sampling_error(numerical(weight, TIME), drawn) * control
            statistics[symbol] = running(operator.add, 0, share) * horizon ** len(others)
        used = {symbol: statistics[symbol] for symbol in self.functional.statistics}
        return [StepGraph(self.cells, paying(self.functional, used))]

    def _sampling_error(self, weight: Function, drawn: Value) -> Value:
        """Returns the error of `drawn` as the weight's integral over each cell,
        where that is known."""
        known = np.diff(self._nodes) * self._timeline.means(weight, self._nodes)
        return (known - drawn) * integrable(weight, self._timeline, self._nodes)

    @property
    def _final_deviation(self) -> float:
        return float(self._kernel.deviation(self._kernel.horizon)) ** self._dimension

    def _value(self, point: list[Value], normals: list[Variate]) -> Value:
        """Returns the process at `point`.

        If there are two normals, the first is the final value's.
        """
        covariance, end = self._kernel.function, np.float64(self._kernel.horizon)
        variance, explained = math.prod(covariance(t, t) for t in point), 0.0
        if normals[1:] and self._final_deviation:
            explained = math.prod(covariance(t, end) for t in point) / self._final_deviation
        unexplained = np.sqrt(np.maximum(variance - explained**2, 0))
        return explained * normals[0] + unexplained * normals[-1]

"""Samples a function of a Gaussian element's norm: the largest terms of its square, and one variate
with the mean, the variance and the skewness of all the others."""

import math
import operator

import numpy as np

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value, Variate, last, running
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import POWERS, NormLaw
from rbmc.problem.gaussian.statistics import Statistics
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import FloatArray

_FEWEST_TERMS = 8
# What the other terms may add to the kurtosis on level 0. Their variate has most of that too, so a
# probability is then right to 1e-4, whether or not the level means show the error.
_KURTOSIS_LEFT = 0.01


def _like_sum_of_squares(power_sums: FloatArray, normal: Value) -> Value:
    """Returns a quadratic in a normal, with three cumulants of the sum of
    eigenvalues times squares."""
    mean, squares, cubes = np.maximum(power_sums, 0)
    skewness = min(cubes / squares**1.5, 1.0) if squares**1.5 else 0.0  # over that of one square
    quadratic = 2 * math.sin(math.asin(skewness) / 3)
    linear = math.sqrt(2 * max(1 - quadratic**2, 0))
    centred = (quadratic * normal + linear) * normal - quadratic
    return np.maximum(mean + math.sqrt(squares) * centred, 0)


class SquaredNormScheme(Scheme):
    """This scheme doubles the number of exact terms of the squared norm from level to level."""

    name, weak_order = "squared norm", 1.0
    tiltable_streams = 1
    functional: Functional

    def __init__(self, statistics: Statistics, law: NormLaw) -> None:
        self.functional, self._statistics, self._law = statistics.functional, statistics, law
        self.cells = _FEWEST_TERMS
        while 8 * self.cells <= len(law.leading) and not self._leaves_little(self.cells):
            self.cells *= 2
        self.finest = max((len(law.leading) // self.cells).bit_length() - 1, 0)

    def _power_sums_beyond(self, terms: int) -> FloatArray:
        return self._law.power_sums - (self._law.leading[:terms, None] ** POWERS).sum(axis=0)

    def _leaves_little(self, terms: int) -> bool:
        fourth_powers = self._law.leading[terms] * self._power_sums_beyond(terms)[2]  # at most
        return bool(12 * fourth_powers <= _KURTOSIS_LEFT * self._law.power_sums[1] ** 2)

    def bits(self, level: int, most: int) -> int:
        return most * ((self.cells << level) + 1)

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        stream, spare = Stream(0, self.cells << level), Noise(Stream(1, 1), 1)
        return [self._graph(stream, spare, stream.length >> n) for n in range(1 + coupled)]

    def _graph(self, stream: Stream, spare: Noise, terms: int) -> StepGraph:
        square = _like_sum_of_squares(
            self._power_sums_beyond(terms), last(Variate(spare, stride=0))
        )
        if self._law.leading.size:
            normal = Variate(Noise(stream, terms))
            square += running(operator.add, 0, self._law.leading[:terms] * normal * normal)
        statistics = {
            symbol: self._statistics.constant(symbol) + form.square * square
            for symbol, form in self._statistics.polynomials.items()
        }
        return StepGraph(terms, paying(self.functional, statistics))

"""Works out the variance that each level of a Karhunen-Loeve series lacks. It is known without
sampling, and says whether the level means will show the bias."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.problem.functional import FINAL
from rbmc.problem.gaussian.statistics import Statistics
from rbmc.schemes.gaussian.karhunen_loeve import SECOND_MOMENTS, KarhunenLoeveScheme
from rbmc_model.formats import FloatArray

_DEEPEST_FOR_NORMS = 12  # the level up to which eigenvalues alone are followed; more would take ms
# Shares of a variance. A default run takes the series only if the part that no level mean shows is
# negligible, and the part that is left on the finest level allows the usual rmse.
_HIDDEN_NEGLIGIBLE, _LEFT_SMALL = 3e-5, 6e-4
_HIDDEN_TOLERABLE, _LEFT_TOLERABLE = 1e-3, 0.02  # for a run that asks for the series
_NORM_DISCOUNT = 4  # a squared norm's mean is restored, so what it lacks moves a payoff less
_MOST_LACKING = 0.5  # a level that lacks more may see nothing of an event
_UNDERESTIMATE = 2  # the factor by which extrapolation may fall short
_LEAST_DEFICIT_ORDER = 0.25  # a slower fall is an error that stays, or is lost in the means' noise
_EARLY = 4  # a first resolved level that costs a run next to nothing

# Of the p-bit normal's square, the share of its variance that is there; a fit, to within 0.05.
_SQUARE_VARIANCES = np.maximum(1 - (0.5 + 1.25 * np.arange(33)) * (1 - SECOND_MOMENTS), 0)


class SeriesVerdict(NamedTuple):
    """This says how well a truncated series serves a functional."""

    sound: bool  # whether the levels reach the right value, and show how far off they are
    fast: bool  # whether they do so from early on, and to the usual rmse
    first_resolved: int
    weak_order: float


class _Deficit(NamedTuple):
    """A deficit is the share of a statistic's variance that each level lacks."""

    shares: FloatArray  # by level; negative where a level has too much
    discount: float = 1.0

    @classmethod
    def of(cls, held: FloatArray, whole: float) -> "_Deficit":
        return cls(1 - held / whole if whole > 0 else np.zeros(len(held)))

    @property
    def order(self) -> float:
        """Returns the order at which the deficit falls, over the last levels on
        which it matters."""
        sizes = np.maximum.accumulate(np.abs(self.shares)[::-1])[::-1]
        last = sizes[: np.count_nonzero(sizes > _HIDDEN_NEGLIGIBLE) + 1][-4:]
        if len(last) < 2 or not last[-1]:
            return math.inf
        return max(math.log2(last[0] / last[-1]) / (len(last) - 1), _LEAST_DEFICIT_ORDER)

    def _extrapolated(self, order: float) -> FloatArray:
        """Returns the deficit from level 2 on, as the last two level means would give it."""
        return np.abs(self.shares[:-2] - self.shares[2:]) / (4**order - 1)

    def left(self, order: float) -> float:
        """Returns the deficit on the last level, and at least what a run sees, as
        two errors may cancel there."""
        return max(abs(self.shares[-1]), self._extrapolated(order)[-1]) / self.discount

    def first_resolved(self, order: float, hidden: float) -> int:
        """Returns the level from which on any three levels tell what the last of them lacks."""
        shown = np.minimum(_UNDERESTIMATE * self._extrapolated(order) + hidden, _MOST_LACKING)
        return int(np.flatnonzero(np.abs(self.shares[2:]) > shown).max(initial=-1)) + 1


class _Levels:
    """This compares the first levels of a series with the exact variances."""

    def __init__(self, series: KarhunenLoeveScheme, last: int) -> None:
        self._series, self._law = series, series.law
        self._eigenvalues = series.law.eigenvalues(1 << last)
        self._bits = [series.bit_numbers(level) for level in range(last + 1)]
        self._unknown = _Deficit(np.ones(last + 1))

    def deficits(self, statistics: Statistics | None) -> Iterator[_Deficit]:
        if self._series.needs_paths:
            yield _Deficit.of(self._held(self._eigenvalues), self._law.trace)
        if statistics is None:
            return
        for symbol, form in self._series.quadratics.items():
            offset = 0.0 if symbol == FINAL else form.constant - statistics.constant(symbol)
            if form.square:
                yield from self._norm_deficits(offset / form.square)
            if symbol == FINAL or statistics.polynomials[symbol].weight != 0:
                yield from self._linear_deficits(symbol, statistics, offset)
            elif not form.square and abs(offset) > 1e-9 * abs(form.constant):
                yield self._unknown

    def _held(self, by_term: FloatArray, by_bits: FloatArray = SECOND_MOMENTS) -> FloatArray:
        return np.array([by_term[: len(bits)] @ by_bits[bits] for bits in self._bits])

    def _norm_deficits(self, offset: float) -> list[_Deficit]:
        if (sums := self._law.two_power_sums) is None:
            return [self._unknown]
        (trace, squares), terms = sums, self._eigenvalues**2
        offset += self._law.trace - trace
        lack, *others = self._sum_deficits(2 * terms, _SQUARE_VARIANCES, 2 * squares, offset)
        return [lack._replace(discount=_NORM_DISCOUNT), *others]

    def _linear_deficits(
        self, symbol: sympy.Symbol, statistics: Statistics, offset: float
    ) -> list[_Deficit]:
        if (joint := statistics.linear_parts) is None:
            return [self._unknown]
        row, linear = joint.statistics.index(symbol), self._series.quadratics[symbol].linear
        terms = self._eigenvalues * (linear(len(self._eigenvalues)) if linear else 0.0) ** 2
        return self._sum_deficits(terms, SECOND_MOMENTS, joint.covariances[row, row], offset)

    def _sum_deficits(
        self, variances: FloatArray, by_bits: FloatArray, whole: float, offset: float
    ) -> list[_Deficit]:
        """Returns the deficits of a sum of independent terms.

        An offset of its mean, in deviations, is one too.
        """
        if variances.sum() > (1 + _LEFT_TOLERABLE) * whole:
            return [self._unknown]  # the grid is too coarse, which few bits would disguise
        deviations = offset / math.sqrt(whole) if whole > 0 else 0.0
        lack = _Deficit.of(self._held(variances, by_bits), whole)
        return [lack, _Deficit(np.full(len(self._bits), deviations))]


def judge(series: KarhunenLoeveScheme, statistics: Statistics | None) -> SeriesVerdict:
    """Judges the series for a functional. A Python function has no `statistics`."""
    last = min(series.finest, series.law.finest_fixed)  # needs no further eigenproblem
    if not any(form.linear for form in series.quadratics.values()):
        last = min(last, _DEEPEST_FOR_NORMS)
    deficits = list(_Levels(series, last).deficits(statistics))
    # The theory is that of whole paths. One statistic may do better, which is believed up to 1.
    order = min([max(series.weak_order, 1.0), *(deficit.order for deficit in deficits)])
    left = max((deficit.left(order) for deficit in deficits), default=0.0)
    strict, lenient = (
        max((deficit.first_resolved(order, hidden) for deficit in deficits), default=0)
        for hidden in (_HIDDEN_NEGLIGIBLE, _HIDDEN_TOLERABLE)
    )
    shown, at_finest = lenient <= last - 2, left / 2 ** (order * (series.finest - last))
    return SeriesVerdict(
        sound=(sound := shown and left <= _LEFT_TOLERABLE),
        fast=sound and strict <= _EARLY and at_finest <= _LEFT_SMALL,
        first_resolved=min(strict, last - 2) if shown else series.finest + 1,
        weak_order=min(order, series.weak_order) if series.needs_paths else order,
    )

"""Computes the covariances of a Gaussian process's weighted integrals, by nested
adaptive quadrature.

The inner integral runs up to the outer time, so a narrow ridge or a cusp of the kernel lies at the
end of a panel, where Lobatto's points see it. Away from there only the kernel is interpolated, and
integrated against moments of the weights; so n oscillations of a weight cost n log n.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rbmc.problem.gaussian.eigensystem import Weight
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray, IntArray

_DEGREE = 16
# Just within a panel, as it may end at a jump.
_PLACES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1)) * (1 - 2.0**-40)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_PLACES, _DEGREE))
_WEIGHTS = np.array([0 if n % 2 else 1 / (1 - n * n) for n in range(_DEGREE + 1)]) @ _TO_SERIES

# A panel's error, in units of the variances. Those of the inner integrals are noise to the outer.
_OUTER_ERROR, _INNER_ERROR = 1e-6, 1e-8
_ROUNDING = 1e-11  # of a panel's values, as sin(w t) loses the digits of w t
_UNSETTLED_ERROR = 1e-4  # what panels may lack that cannot be halved any more
_MOST_HALVINGS = 60
_MOST_VALUES = 3e8  # of the kernel; some seconds
_TIMES_AT_ONCE = 256
_MARGIN = 2.0**-30  # of a panel: a mark so near its end is at its end
# Variances are known in units of a guess, and one that is so far below it becomes the next guess.
_POOR_GUESS, _BEST_STEP, _GUESSES = 1e-2, 1e-6, 3


class Unsettled(Exception):
    """The quadrature would take too long, or an integral diverges."""


class _Panels(NamedTuple):
    owners: IntArray  # the integral that each belongs to
    starts: FloatArray
    ends: FloatArray

    @property
    def points(self) -> FloatArray:
        return self.starts[:, None] + (self.ends - self.starts)[:, None] * (1 + _PLACES) / 2


def _residuals(values: FloatArray) -> FloatArray:
    """Estimates each panel's worst error of the polynomials through values as [...,
    panel, point]."""
    tails = np.abs(values @ _TO_SERIES[-3:].T).sum(axis=-1)
    tails *= tails > _ROUNDING * np.abs(values[..., :: _DEGREE // 4]).max(axis=-1)
    return tails.reshape(-1, tails.shape[-1]).max(axis=0)


def _mark_within(marks: FloatArray, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """Returns the middle one of the ascending marks within each interval, or NaN."""
    margin = _MARGIN * (ends - starts) + 2.0**-48 * marks.max(initial=0)
    first, stop = np.searchsorted(marks, starts + margin), np.searchsorted(marks, ends - margin)
    return np.where(first < stop, np.append(marks, np.nan)[(first + stop) // 2], np.nan)


def _zero_within(function: Weight, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """Returns by the secant where the function changes its sign within each interval, or NaN."""
    at_starts, at_ends = function(starts), function(ends)
    shares = at_starts / (at_starts - at_ends)
    return np.where(np.abs(shares - 0.5) < 0.5 - _MARGIN, starts + shares * (ends - starts), np.nan)


def _add(totals: FloatArray, owners: IntArray, parts: FloatArray) -> None:
    for total, part in zip(totals, parts, strict=True):
        total += np.bincount(owners, part, len(total))


def _integrate(
    integrands: Callable[[_Panels], FloatArray],
    panels: _Panels,
    totals: FloatArray,
    error: float,
    marks: Callable[[_Panels], FloatArray] = lambda panels: panels.starts * np.nan,
) -> None:
    """Adds the panels' integrals to the totals, as [integrand, owner].

    A panel with a mark is cut there.
    """
    for halvings in range(_MOST_HALVINGS + 1):
        values, (owners, starts, ends) = integrands(panels), panels
        values = np.where(np.isfinite(values), values, 0.0)  # at a pole of a weight
        errors, cuts = _residuals(values) * (ends - starts), marks(panels)
        inexact = (errors > error) | np.isfinite(cuts)
        inexact &= (ends - starts > 2.0**-50 * ends) & (halvings < _MOST_HALVINGS)
        if (errors[~inexact] > _UNSETTLED_ERROR).any():
            raise Unsettled
        _add(totals, owners, values @ _WEIGHTS * (ends - starts) * ~inexact)
        if not inexact.any():
            return
        cuts = np.where(np.isfinite(cuts), cuts, (starts + ends) / 2)[inexact]
        panels = _Panels(
            np.tile(owners[inexact], 2),
            np.append(starts[inexact], cuts),
            np.append(cuts, ends[inexact]),
        )


class _Quadrature:
    """This computes the double integrals. The weights are smooth on each piece of the timeline. A
    block is 2^depth pieces."""

    def __init__(
        self, kernel: CovarianceKernel, weights: Sequence[Weight], timeline: Timeline
    ) -> None:
        self._kernel, self._functions, self._values_left = kernel, weights, _MOST_VALUES
        rule = timeline.quadrature(timeline.nodes)
        self._edges = rule.edges
        masses = np.array([weight(rule.times) for weight in weights]) * rule.weights
        self._sizes = np.abs(masses).sum(axis=(1, 2))
        # Each integral's deviation if the process were one variable, without a last cancellation.
        signed = (masses * kernel.deviation(rule.times)).reshape(len(weights), -1)
        self.guesses = np.abs(signed.cumsum(axis=1)).max(axis=1)
        depths = range((len(self._edges) - 1).bit_length())
        self._moments = [self._block_moments(rule.times, masses, depth) for depth in depths]

    def _block_moments(self, times: FloatArray, masses: FloatArray, depth: int) -> FloatArray:
        """Returns what the kernel's value at each of Lobatto's points counts, as
        [weight, block, point]."""
        edges = self._edges[:: 1 << depth]
        blocks, pieces = len(edges) - 1, (len(edges) - 1) << depth
        shares = (times[:pieces].reshape(blocks, -1) - edges[:-1, None]) / np.diff(edges)[:, None]
        series = chebyshev.chebvander(2 * shares - 1, _DEGREE)
        by_block = masses[:, :pieces].reshape(len(masses), blocks, -1)
        return np.einsum("wbp,bpn->wbn", by_block, series) @ _TO_SERIES

    def _weights(self, times: FloatArray, units: FloatArray) -> FloatArray:
        return np.array([w(times) / unit for w, unit in zip(self._functions, units, strict=True)])

    def inner(self, times: FloatArray, units: FloatArray) -> FloatArray:
        """Returns the integral of weight times kernel from 0 to each time, as [weight, time]."""
        sizes = self._sizes / units
        totals, error = np.zeros((len(units), len(times))), _INNER_ERROR / (sizes.max() or 1)

        def kernel(panels: _Panels) -> FloatArray:
            self._values_left -= len(panels.owners) * len(_PLACES)
            if self._values_left < 0:
                raise Unsettled
            return self._kernel(panels.points, times[panels.owners, None])

        def marks(panels: _Panels) -> FloatArray:
            t, starts, ends = times[panels.owners], panels.starts, panels.ends
            found = [
                _mark_within(self._kernel.timeline.breakpoints.all, starts, ends),
                t - _mark_within(self._kernel.marked_lags, t - ends, t - starts),
                *(_zero_within(partial(f, t), starts, ends) for f in self._kernel.other_marks),
            ]
            return np.fmax.reduce(found)

        pieces = (np.searchsorted(self._edges, times) - 1).clip(0, len(self._edges) - 2)
        owners = blocks = np.empty(0, np.int64)
        for depth, moments in reversed(list(enumerate(self._moments))):
            (new,) = np.nonzero(pieces >> depth & 1)
            owners = np.concatenate([owners, owners, new])
            blocks = np.concatenate([2 * blocks, 2 * blocks + 1, (pieces[new] >> depth) - 1])
            if owners.size:
                panels = _Panels(owners, *(self._edges[blocks + n << depth] for n in (0, 1)))
                values, counts = kernel(panels), moments[:, blocks] / units[:, None, None]
                errors = _residuals(values) * np.abs(counts).sum(axis=2).max(axis=0)
                inexact = (errors > error) | np.isfinite(marks(panels))
                _add(totals, owners, np.einsum("wbp,bp->wb", counts, values) * ~inexact)
                owners, blocks = owners[inexact], blocks[inexact]
        near = _Panels(
            np.append(owners, np.arange(len(times))),
            self._edges[np.append(blocks, pieces)],
            np.append(self._edges[blocks + 1], times),
        )
        _integrate(lambda p: self._weights(p.points, units) * kernel(p), near, totals, error, marks)
        return totals

    def outer(self, units: FloatArray) -> FloatArray:
        def integrands(panels: _Panels) -> FloatArray:
            times = panels.points
            inner, batches = np.empty((len(units), times.size)), 1 + times.size // _TIMES_AT_ONCE
            for n in range(batches):  # each spans the panels, so it tells what the others will cost
                before = self._values_left
                inner[:, n::batches] = self.inner(times.ravel()[n::batches], units)
                if (before - self._values_left) * (batches - n - 1) > self._values_left:
                    raise Unsettled
            products = self._weights(times, units)[:, None] * inner.reshape(-1, *times.shape)
            return products.reshape(-1, *times.shape)

        totals, edges = np.zeros((len(units) ** 2, 1)), self._edges
        panels = _Panels(np.zeros(len(edges) - 1, np.int64), edges[:-1], edges[1:])
        _integrate(integrands, panels, totals, _OUTER_ERROR)
        below_diagonal = totals.reshape(len(units), -1)
        return below_diagonal + below_diagonal.T


@np.errstate(all="ignore")
def covariances(
    kernel: CovarianceKernel, weights: Sequence[Weight], timeline: Timeline
) -> FloatArray:
    """Returns the covariances of the weighted integrals and, last, the final value.

    The timeline is that of the weights and the kernel. It raises Unsettled, and gives NaN for
    weights that are undefined somewhere.
    """
    end = np.array([kernel.horizon])
    matrix = np.full((len(weights) + 1,) * 2, kernel(end, end)[0])
    if not weights:
        return matrix
    if not timeline.integrable:
        raise Unsettled
    quadrature = _Quadrature(kernel, weights, timeline)
    if not np.isfinite(quadrature.guesses).all():
        return matrix * np.nan
    units = np.where(quadrature.guesses > 0, quadrature.guesses, 1.0)
    for _ in range(_GUESSES):
        in_units = quadrature.outer(units)
        matrix[:-1, :-1] = in_units * np.outer(units, units)
        if (in_units.diagonal() > _POOR_GUESS).all():
            break
        units = units * np.sqrt(np.maximum(in_units.diagonal(), _BEST_STEP))
    matrix[-1, :-1] = matrix[:-1, -1] = quadrature.inner(end, units)[:, 0] * units
    return matrix

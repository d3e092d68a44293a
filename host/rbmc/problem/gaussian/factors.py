"""Turns independent normals into a Gaussian process at some nodes, in several exact ways.

The first normals shape the whole path, which suits Sobol points.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.gaussian.kernel import CovarianceKernel, reciprocal
from rbmc_model.formats import FloatArray, IntArray

MOST_DENSE_NODES = 1 << 12  # Cholesky's factor then takes a second, and 128 MB
_JITTERS = (1e-12, 1e-10, 1e-8)  # of each variance; a smooth kernel is singular up to rounding
_NEGATIVE_SHARE = 1e-8  # of a circulant's spectrum, which is put down to rounding
_LEAST_UNEXPLAINED = 1e-100  # of 1 - correlation^2, so that a node between equal ones is their mean


class Factor(NamedTuple):
    """A factor of the covariance maps so many independent normals to the process's values."""

    normals: int
    values: Callable[[FloatArray], FloatArray]  # as [node, path], of normals as [normal, path]


def _bisections(nodes: int) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """Yields, round by round, the nodes halfway between earlier ones, as (left, middle, right)."""
    left, right = np.array([0]), np.array([nodes - 1])
    while (wide := right - left > 1).any():
        left, right = left[wide], right[wide]
        yield left, (middle := (left + right) // 2), right
        left, right = np.append(left, middle), np.append(middle, right)


def coarse_to_fine(nodes: int) -> IntArray:
    return np.concatenate([[nodes - 1, 0], *(middle for _, middle, _ in _bisections(nodes))])


def cholesky(covariance: FloatArray, order: IntArray) -> Factor:
    """Returns Cholesky's factor, which suits any process at few nodes.

    They are drawn in this order.
    """
    deviations = np.sqrt(np.maximum(covariance.diagonal()[order], 0))
    correlation = covariance[np.ix_(order, order)]
    correlation *= reciprocal(deviations)
    correlation *= reciprocal(deviations)[:, None]
    for jitter in _JITTERS:
        np.fill_diagonal(correlation, 1 + jitter)
        try:
            lower = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            continue
        return Factor(len(order), (lower * deviations[:, None])[np.argsort(order)].__matmul__)
    raise InputError(
        f"process.covariance: is indefinite on {len(order)} nodes; a covariance has no negative "
        "eigenvalues"
    )


def markov(kernel: CovarianceKernel, times: FloatArray) -> Factor:
    """Returns a factor that draws each node given the nearest earlier ones on both sides."""
    deviations, across = kernel.deviation(times), float(kernel.correlation(times[0], times[-1]))
    rounds = []
    for left, middle, right in _bisections(len(times)):
        sides = np.array([kernel.correlation(times[middle], times[n]) for n in (left, right)])
        unexplained = np.maximum(1 - sides**2, _LEAST_UNEXPLAINED)
        joint = unexplained.sum(axis=0) - unexplained.prod(axis=0)
        shares = [*(sides * unexplained[::-1] / joint), np.sqrt(unexplained.prod(axis=0) / joint)]
        rounds.append((left, middle, right, np.array(shares)[:, :, None]))

    def values(normals: FloatArray) -> FloatArray:
        x, used = np.empty(normals.shape), 2
        x[-1], x[0] = normals[0], across * normals[0] + max(1 - across**2, 0) ** 0.5 * normals[1]
        for left, middle, right, (left_share, right_share, fresh_share) in rounds:
            fresh = normals[used : (used := used + len(middle))]
            x[middle] = left_share * x[left] + right_share * x[right] + fresh_share * fresh
        return x * deviations[:, None]

    return Factor(len(times), values)


def circulant(kernel: CovarianceKernel, steps: int) -> Factor | None:
    """Returns the circulant embedding of Davies and Harte, or None if that is no covariance. It
    needs an even grid, and a stationary correlation or stationary increments."""
    times = np.linspace(0, kernel.horizon, steps + 1)
    deviations = kernel.deviation(times)
    if kernel.stationary_increments:
        by_lag = np.diff(kernel.deviation(np.abs(np.arange(-1, steps + 2)) * times[1]) ** 2, 2) / 2
    else:
        by_lag = kernel.correlation(0.0, times)
    spectrum = np.fft.rfft(np.append(by_lag, by_lag[-2:0:-1])).real
    if -spectrum[spectrum < 0].sum() > _NEGATIVE_SHARE * spectrum.sum():
        return None
    amplitudes = np.sqrt(np.maximum(spectrum, 0) * steps)
    amplitudes[[0, -1]] *= np.sqrt(2)  # these waves have no sine

    def values(normals: FloatArray) -> FloatArray:
        waves = np.zeros((normals.shape[1], steps + 1), np.complex128)
        parts = waves.view(np.float64)
        parts[:, 0], parts[:, 2:-1] = normals[0], normals[1:].T
        waves *= amplitudes
        around = np.fft.irfft(waves)[:, : steps + 1]
        if not kernel.stationary_increments:
            return (around * deviations).T
        around[:, 0] = 0
        return np.cumsum(around, axis=1).T

    return Factor(2 * steps, values)

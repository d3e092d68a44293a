"""Finds the law of the squared norm, for a process that is given by its kernel.

Quadrature gives the sums of the eigenvalues and of their squares. A grid gives the rest.
"""

from dataclasses import replace

import numpy as np

from rbmc.problem.gaussian.double_integrals import Unsettled, covariances
from rbmc.problem.gaussian.eigensystem import NormLaw
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc_model.formats import FloatArray

_NODES = 1021  # a prime, so that no round period fits
# What a grid's sum of squares may be off by: for roughness, which can be corrected, and otherwise.
_ROUGHNESS_ERROR, _OTHER_ERROR = 0.35, 1e-4
_MANY_DEGREES = 1000  # of freedom, with which three cumulants give a probability to about 1e-4
_LOCAL_NODES, _LOCAL_WIDTHS = 257, (16, 64)  # widths are in correlation lengths
_PROBES, _LOCAL_ERROR = 32, 0.02


def two_power_sums_of(kernel: CovarianceKernel, trace: float) -> FloatArray | None:
    """Returns the sums of the eigenvalues and of their squares, or None. `trace` is the first,
    unless the kernel has structure in time."""
    if kernel.time_parts:
        ends = np.array([0, kernel.horizon])
        trace = kernel.timeline.means(lambda t: kernel(t, t), ends)[0] * kernel.horizon
    squared = replace(kernel, function=lambda s, t: kernel.function(s, t) ** 2)
    try:
        return np.array([trace, covariances(squared, [np.ones_like], kernel.timeline)[0, 0]])
    except Unsettled:
        return None


def norm_law_of(kernel: CovarianceKernel, trace: float, squares: float) -> NormLaw | None:
    """Returns the squared norm's law from those two sums, or None if no grid
    resolves the kernel."""
    if 0 < _MANY_DEGREES * squares < trace**2 and (cubes := _local_cubes(kernel, squares)):
        return NormLaw(np.empty(0), np.array([trace, squares, cubes]))
    tolerance = _ROUGHNESS_ERROR if kernel.timeline.plain else _OTHER_ERROR
    if (values := _grid_eigenvalues(kernel, squares, tolerance)) is None:
        return None
    return NormLaw(values, np.array([trace, squares, np.sum(values**3)]))


def _grid_eigenvalues(
    kernel: CovarianceKernel, squares: float, tolerance: float
) -> FloatArray | None:
    """Returns the eigenvalues on a grid, or None.

    A grid takes what is finer than it for white noise, which raises all eigenvalues alike. So they
    are lowered alike, until their squares have the right sum.
    """
    step = kernel.horizon / _NODES
    times = (np.arange(_NODES) + 0.5) * step
    matrix = kernel(times[:, None], times) * step
    excess, trace = np.vdot(matrix, matrix) - squares, matrix.trace()
    if not -_OTHER_ERROR * squares <= excess <= min(tolerance * squares, trace**2 / _NODES):
        return None
    noise = (trace - np.sqrt(trace**2 - _NODES * max(excess, 0))) / _NODES
    values = np.maximum(np.linalg.eigvalsh(matrix)[::-1] - noise, 0)
    # Such noise lies in the small eigenvalues too. If they have less, the excess is something else.
    return values if abs(values @ values - squares) <= _OTHER_ERROR * squares else None


def _local_cubes(kernel: CovarianceKernel, squares: float) -> float | None:
    """Returns the sum of the eigenvalues' cubes for a short kernel, from small grids around some
    times. None if those grids miss a part of the sum of squares."""
    rule, centre = kernel.timeline.quadrature(kernel.timeline.at(2)), _LOCAL_NODES // 2
    masses = np.cumsum(rule.weights * kernel(rule.times, rule.times) ** 2)
    quantiles = (np.arange(_PROBES) + 0.5) / _PROBES
    times = rule.times.ravel()[np.searchsorted(masses, quantiles * masses[-1])]
    length = squares / masses[-1]
    for width in _LOCAL_WIDTHS:
        step = width * length / (_LOCAL_NODES - 1)
        offsets, of_squares, of_cubes = np.arange(-centre, centre + 1) * step, 0.0, 0.0
        for time in times.clip(offsets[-1], kernel.horizon - offsets[-1]):
            matrix = kernel(time + offsets[:, None], time + offsets)
            row = matrix[centre] / (matrix[centre, centre] or np.inf)
            of_squares += row @ row * step / _PROBES
            of_cubes += row @ matrix @ row * step**2 / _PROBES
        if abs(of_squares - length) < _LOCAL_ERROR * length:
            return float(squares * of_cubes / of_squares)
    return None

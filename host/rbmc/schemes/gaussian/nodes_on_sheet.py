"""Draws a sheet exactly at Sobol points, as a grid would grow with the power of the dimension."""

from functools import cached_property

import numpy as np

from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional
from rbmc.problem.gaussian.factors import MOST_DENSE_NODES, Factor, cholesky
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.schemes.gaussian.exact_nodes import ExactNodesScheme
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import Outputs
from rbmc_model.formats import FloatArray

_DIGITS = 30  # binary, of a coordinate
_QUADRATURE_ORDER = 0.5  # Sobol points do better on the whole, but not from each level to the next


class NodesOnSheet(ExactNodesScheme):
    """This scheme reads a functional from a sheet's exact values.

    The first node is the far corner.
    """

    functional: Functional
    cells = 4
    finest = (MOST_DENSE_NODES // cells).bit_length() - 1
    first_resolved, unresolved = 6, "the sheet's volume"  # the error of fewer points is erratic

    def __init__(self, kernel: CovarianceKernel, dimension: int, functional: Functional) -> None:
        super().__init__()
        self.functional = functional
        self._kernel, self._dimension, self.weak_order = kernel, dimension, _QUADRATURE_ORDER
        if functional.extremes:
            hurst = kernel.roughness(np.array([kernel.horizon / 2]), kernel.horizon / 4)
            self.weak_order = hurst / dimension

    @cached_property
    def _points(self) -> FloatArray:
        """Returns the nodes as [axis, node].

        A digital shift takes them off the faces, where the sheet is zero.
        """
        from scipy.stats import qmc  # slow to import, and seldom needed

        dimension = self._dimension
        unit = qmc.Sobol(dimension, scramble=False, bits=_DIGITS).random(MOST_DENSE_NODES)
        shifts = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])[:dimension] % 1
        digits = (unit * 2**_DIGITS).astype(np.int64) ^ (shifts * 2**_DIGITS).astype(np.int64)
        return np.vstack([np.ones(dimension), digits / 2**_DIGITS]).T * self._kernel.horizon

    def _factor(self, level: int) -> Factor:
        nodes = 1 + (self.cells << level)
        covariance = np.ones((nodes, nodes))
        for times in self._points[:, :nodes]:
            covariance *= self._kernel(times[:, None], times)
        return cholesky(covariance, np.arange(nodes))

    def _coarser(self, values: FloatArray) -> FloatArray:
        return values[: 1 + len(values) // 2]

    def _outcome(self, level: int, values: FloatArray) -> Outputs:
        statistics: Outputs = {FINAL: values[0]}
        volume, inner = self._kernel.horizon**self._dimension, values[1:]
        for symbol, integrand in self.functional.integrands_at(inner, 0.0).items():
            statistics[symbol] = volume * np.broadcast_to(integrand, inner.shape).mean(axis=0)
        if self.functional.extremes:
            statistics[MINIMUM] = values.min(axis=0, initial=0)
            statistics[MAXIMUM] = values.max(axis=0, initial=0)
        return paying(self.functional, statistics)

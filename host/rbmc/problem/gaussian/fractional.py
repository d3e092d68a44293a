"""Describes fractional Brownian motion, and the sheet whose covariance is a product of its own."""

from functools import cached_property

import numpy as np

from rbmc.problem.gaussian.brownian import Brownian
from rbmc.problem.gaussian.covariance import Covariance
from rbmc.problem.gaussian.eigensystem import LEADING, Decay, Eigensystem, Grid, NormLaw, Weight
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc_model.formats import FloatArray, IntArray

_FACTORS = 512  # the eigenpairs of one axis; the first 2^12 products of two need about as many


def fractional_motion(hurst: float, horizon: float) -> Brownian | Covariance:
    if hurst == 0.5:
        return Brownian(horizon, bridge=False)

    def kernel(s: FloatArray, t: FloatArray) -> FloatArray:
        return (s ** (2 * hurst) + t ** (2 * hurst) - np.abs(s - t) ** (2 * hurst)) / 2

    return Covariance(
        CovarianceKernel(kernel, horizon, stationary_increments=True), Decay(2 * hurst + 1)
    )


class Sheet(Eigensystem):
    """This is a fractional Brownian sheet.

    Its eigenpairs are products of the axes', largest first.
    """

    finest = finest_fixed = 12
    finest_with_paths = 10

    def __init__(self, hurst: float, dimension: int, horizon: float) -> None:
        self._axis = fractional_motion(hurst, horizon)
        self.horizon, self.dimension = horizon, dimension
        self.trace = self._axis.trace**dimension
        self.decay = Decay(2 * hurst + 1, -(dimension - 1) * (2 * hurst + 1))
        self._bases: dict[int, tuple[FloatArray, FloatArray]] = {}

    @property
    def kernel(self) -> CovarianceKernel:
        return self._axis.kernel

    @cached_property
    def norm_law(self) -> NormLaw | None:
        if (axis := self._axis.norm_law) is None:
            return None
        factors = self._largest_products(axis.leading[:_FACTORS], LEADING)
        return NormLaw(axis.leading[factors].prod(axis=1), axis.power_sums**self.dimension)

    @property
    def two_power_sums(self) -> FloatArray | None:
        sums = self._axis.two_power_sums
        return None if sums is None else sums**self.dimension

    @cached_property
    def _factors(self) -> IntArray:
        return self._largest_products(self._axis.eigenvalues(_FACTORS), 1 << self.finest)

    def _largest_products(self, axis: FloatArray, most: int) -> IntArray:
        """Returns which eigenvalue of each axis goes into each of the largest products."""
        factors, products = np.arange(_FACTORS)[:, None], axis
        for _ in range(self.dimension - 1):
            # The product of the i-th and the j-th largest has at least i j - 1 above it.
            ranks = np.outer(np.arange(len(products)) + 1, np.arange(_FACTORS) + 1)
            old, new = np.nonzero(ranks <= most)
            largest = np.argsort(-products[old] * axis[new], kind="stable")[:most]
            old, new = old[largest], new[largest]
            factors, products = np.column_stack([factors[old], new]), products[old] * axis[new]
        return factors

    def _products(self, of_axis: FloatArray, terms: int) -> FloatArray:
        return of_axis[self._factors[:terms]].prod(axis=1)

    def eigenvalues(self, terms: int) -> FloatArray:
        return self._products(self._axis.eigenvalues(_FACTORS), terms)

    def projections(self, weight: Weight, terms: int) -> FloatArray:
        """Integrates each eigenfunction.

        A sheet's integrands have no t, so the weight is a constant.
        """
        of_axis = self._axis.projections(np.ones_like, _FACTORS)
        return weight(np.zeros(1)) * self._products(of_axis, terms)

    def at_end(self, terms: int) -> FloatArray:
        return self._products(self._axis.at_end(_FACTORS), terms)

    def paths(self, coefficients: FloatArray) -> Grid:
        """Sums the series at Sobol points, as a full grid would grow with the power
        of the dimension."""
        terms = len(coefficients)
        if terms not in self._bases:
            from scipy.stats import qmc  # slow to import, and seldom needed

            nodes = max(4 * terms, 64)
            unit = qmc.Sobol(self.dimension, scramble=False).random(nodes) + 0.5 / nodes
            points, basis = unit * self.horizon, np.ones((nodes, terms))
            for times, factors in zip(points.T, self._factors[:terms].T, strict=True):
                basis *= self._axis.functions(times, _FACTORS)[:, factors]
            self._bases[terms] = points, basis
        points, basis = self._bases[terms]
        weights = np.full(len(points), self.horizon**self.dimension / len(points))
        return Grid(points, weights, basis @ coefficients)

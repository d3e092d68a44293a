"""Finds the eigenpairs of a covariance kernel, by Nystrom's method on the midpoints of a grid."""

import threading
from functools import cached_property

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.gaussian.eigensystem import (
    STEEPEST_DECAY,
    Decay,
    Eigensystem,
    Grid,
    NormLaw,
    Weight,
    steps_for,
    trapezoids,
)
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.gaussian.kernel_norm import norm_law_of, two_power_sums_of
from rbmc_model.formats import FloatArray

_FEWEST_NODES = 1024
_ROUNDING = 1e-11  # relative to the largest eigenvalue or entry
_FLATTEST_DECAY = 1.05  # a finite trace makes beta greater than 1, whatever a fit says


class Covariance(Eigensystem):
    """This is the process with a given kernel. The grid has at least two nodes for each term, so it
    is refined along with the levels."""

    finest = finest_with_paths = 11
    finest_fixed = 9

    def __init__(self, kernel: CovarianceKernel, decay: Decay | None = None) -> None:
        self.horizon, self._kernel = kernel.horizon, kernel
        self._solved: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._bases: dict[int, FloatArray] = {}
        self._lock = threading.RLock()
        times = self._midpoints(1 << 18)
        self.trace = float(self._kernel(times, times).mean() * self.horizon)
        self.decay = decay or self._fitted_decay()

    @property
    def kernel(self) -> CovarianceKernel:
        return self._kernel

    @cached_property
    def norm_law(self) -> NormLaw | None:
        sums = self.two_power_sums
        return None if sums is None else norm_law_of(self._kernel, *sums)

    @cached_property
    def two_power_sums(self) -> FloatArray | None:
        return two_power_sums_of(self._kernel, self.trace)

    def _midpoints(self, nodes: int) -> FloatArray:
        return (np.arange(nodes) + 0.5) * (self.horizon / nodes)

    def _solve(self, terms: int) -> tuple[FloatArray, FloatArray]:
        """Returns the eigenvalues, and the eigenfunctions at the midpoints as [node, term]."""
        nodes = max(2 * terms, _FEWEST_NODES)
        with self._lock:
            if nodes not in self._solved:
                values, functions = self._decompose(nodes)
                if nodes > _FEWEST_NODES:  # with the coarser grid's signs, fine and coarse agree
                    coarser = self._solve(nodes // 4)[1]
                    paired = (functions[::2] + functions[1::2])[:, : nodes // 4]
                    functions[:, : nodes // 4] *= np.copysign(1, (paired * coarser).sum(axis=0))
                self._solved[nodes] = values, functions
        values, functions = self._solved[nodes]
        return values[:terms], functions[:, :terms]

    def _decompose(self, nodes: int) -> tuple[FloatArray, FloatArray]:
        times, step = self._midpoints(nodes), self.horizon / nodes
        matrix = self._kernel(times[:, None], times[None, :]) * step
        if np.abs(matrix - matrix.T).max() > _ROUNDING * np.abs(matrix).max():
            raise InputError("process.covariance: must not change when s and t are swapped")
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -_ROUNDING * abs(values[-1]):
            raise InputError(
                f"process.covariance: is indefinite, with an eigenvalue of {values[0]:.3g} beside "
                f"the largest, {values[-1]:.3g}; a covariance has no negative ones"
            )
        values, vectors = values[::-1][: nodes // 2], vectors[:, ::-1][:, : nodes // 2]
        # LAPACK's signs are arbitrary; fix each by the first component that is not small.
        leading = (np.abs(vectors) > np.abs(vectors).max(axis=0) / np.e).argmax(axis=0)
        signs = np.sign(vectors[leading, np.arange(nodes // 2)])
        significant = values > _ROUNDING * values[0] / nodes
        return values * significant, vectors * (signs / np.sqrt(step))

    def _fitted_decay(self) -> Decay:
        """Fits the decay to eigenvalues that the grid resolves well.

        So few cannot tell alpha from beta.
        """
        values = self.eigenvalues(128)
        if values[-1] <= _ROUNDING * values[0]:
            return Decay(STEEPEST_DECAY)
        beta = -np.polyfit(np.log(np.arange(32, 129)), np.log(values[31:]), 1)[0]
        return Decay(round(float(np.clip(beta, _FLATTEST_DECAY, STEEPEST_DECAY)), 2))

    def eigenvalues(self, terms: int) -> FloatArray:
        return self._solve(terms)[0]

    def functions(self, times: FloatArray, terms: int) -> FloatArray:
        from scipy.interpolate import make_interp_spline  # slow to import

        functions = self._solve(terms)[1]
        return make_interp_spline(self._midpoints(len(functions)), functions, k=1)(times)

    def projections(self, weight: Weight, terms: int) -> FloatArray:
        functions = self._solve(terms)[1]
        # The weight's mean over each cell, as it may jump or be singular.
        cells = weight(self._midpoints(64 * len(functions))).reshape(-1, 64).mean(axis=1)
        return cells @ functions * (self.horizon / len(functions))

    def at_end(self, terms: int) -> FloatArray:
        return self.functions(np.array([self.horizon]), terms)[0]

    def paths(self, coefficients: FloatArray) -> Grid:
        terms = len(coefficients)
        times, weights = trapezoids(self.horizon, steps_for(terms))
        if terms not in self._bases:
            self._bases[terms] = self.functions(times, terms)
        return Grid(times, weights, self._bases[terms] @ coefficients)

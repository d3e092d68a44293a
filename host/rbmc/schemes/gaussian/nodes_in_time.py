"""Draws a process exactly at nodes in time, and reads a functional from them."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional
from rbmc.problem.gaussian.eigensystem import Grid, trapezoids
from rbmc.problem.gaussian.factors import Factor
from rbmc.problem.gaussian.integrands import separated, timeline_of
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.gaussian.nested_grids import NestedGrids, nested_grids
from rbmc.problem.timeline import Timeline
from rbmc.schemes.gaussian.exact_nodes import ExactNodesScheme
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import PAYOFF, Outputs
from rbmc_model.formats import FloatArray

_USUAL_LEVEL = 6  # on whose steps the roughness is measured
_LEAST_HURST_INDEX = 0.02
_BROWNIAN_MARGIN = 0.02  # of the Hurst index
# By the Hurst index, how far a path passes its extreme on a grid, in deviations of an increment.
# Siegmund's constant is at 1/2, and the others come from simulated fBm, to about 3%. Rougher paths
# get none, as the error of such a figure would fall too slowly to be seen.
_HURST_INDICES = (0.19, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_OVERSHOOTS = (1.61, 1.24, 1.03, 0.77, 0.5826, 0.43, 0.315, 0.21, 0.11, 0.0)
_CELLS_FOR_OVERSHOOTS = 64  # from where on those figures hold


class _NodesInTime(ExactNodesScheme):
    def __init__(self, kernel: CovarianceKernel, grids: NestedGrids) -> None:
        super().__init__()
        self._kernel, self._grids = kernel, grids
        self.cells, self.finest = len(grids.nodes) - 1, grids.finest
        if grids.unresolved:
            self.first_resolved, self.unresolved = grids.finest + 1, grids.unresolved
        self._hurst = kernel.roughness(grids.at(1)[1::2], np.diff(grids.nodes) / 2**_USUAL_LEVEL)

    def _factor(self, level: int) -> Factor:
        return self._grids.factor(self._grids.at(level))

    def _coarser(self, values: FloatArray) -> FloatArray:
        return values[::2]


class CallbackOnNodes(_NodesInTime):
    """This scheme gives a Python function exact paths on even grids."""

    functional: Callback

    def __init__(self, kernel: CovarianceKernel, callback: Callback) -> None:
        super().__init__(kernel, nested_grids(kernel, kernel.timeline, True, must_be_even=True))
        self.functional, self.weak_order = callback, max(self._hurst, _LEAST_HURST_INDEX)

    @property
    def works(self) -> bool:
        """Returns whether the function does without a series' coefficients."""
        normals = np.cos(np.arange(2.0 * self._factors(0).normals)).reshape(-1, 2)
        try:
            self._settled(0, False, normals)
        except InputError:
            return False
        return True

    def _outcome(self, level: int, values: FloatArray) -> Outputs:
        grid = partial(Grid, *trapezoids(self._kernel.horizon, len(values) - 1), values.copy())
        return {PAYOFF: self.functional(Paths(grid), values.shape[1])}


class FunctionalOnNodes(_NodesInTime):
    """This scheme reads integrals and extremes from the exact path at the nodes."""

    functional: Functional

    def __init__(
        self, kernel: CovarianceKernel, functional: Functional, timeline: Timeline
    ) -> None:
        self._terms = {symbol: separated(g) for symbol, g in functional.integrands.items()}
        in_x = [factor for terms in self._terms.values() for factor in terms]
        # Weights are integrated over any cell. Only other structure in time needs its own nodes.
        super().__init__(kernel, nested_grids(kernel, timeline, timeline_of(in_x, kernel).plain))
        self.functional, self._timeline = functional, timeline
        self._integrals, self._overshoots = cache(self._integrals_on), cache(self._overshoots_on)
        smooth = all(g.is_polynomial(X) for g in in_x)
        self.weak_order = min(1 + 2 * self._hurst, 2.0) if smooth else 1.0
        if functional.extremes:
            self._allow_for_extremes()

    def _allow_for_extremes(self) -> None:
        if abs(self._hurst - 0.5) < _BROWNIAN_MARGIN:
            self._hurst, self.weak_order = 0.5, 1.0  # the overshoot is exact, and removes order 1/2
        else:
            self.weak_order = max(self._hurst, _LEAST_HURST_INDEX)
            first = ((_CELLS_FOR_OVERSHOOTS - 1) // self.cells).bit_length()
            self.first_resolved = max(self.first_resolved, first)

    def _outcome(self, level: int, values: FloatArray) -> Outputs:
        statistics: Outputs = {FINAL: values[-1]}
        for symbol, terms in self._integrals(level).items():
            statistics[symbol] = sum(term(values) for term in terms)
        if MINIMUM in self.functional.extremes:
            statistics[MINIMUM] = (values - self._overshoots(level)).min(axis=0)
        if MAXIMUM in self.functional.extremes:
            statistics[MAXIMUM] = (values + self._overshoots(level)).max(axis=0)
        return paying(self.functional, statistics)

    def _overshoots_on(self, level: int) -> FloatArray:
        """Returns how far the path passes an extreme at each node. The smaller of a node's two
        increments counts, as the process may jump there."""
        times = self._grids.at(level)
        steps = np.pad(np.sqrt(self._kernel.increment_variance(times[:-1], times[1:])), 1, "edge")
        share = np.interp(self._hurst, _HURST_INDICES, _OVERSHOOTS, left=0)
        return share * np.minimum(steps[:-1], steps[1:])[:, None]

    def _integrals_on(self, level: int) -> dict[sympy.Symbol, list[Callable[..., FloatArray]]]:
        times = self._grids.at(level)
        return {
            symbol: [self._integral(factor, weight, times) for factor, weight in terms.items()]
            for symbol, terms in self._terms.items()
        }

    def _integral(
        self, factor: sympy.Expr, weight: sympy.Expr, times: FloatArray
    ) -> Callable[[FloatArray], FloatArray]:
        """Returns the integral of the weight times the factor, which is taken to be
        linear on each cell."""
        rule, widths = self._timeline.quadrature(times), np.diff(times)
        weights = numerical(weight, TIME)(rule.times)
        right = rule.integrals(weights * (rule.times - times[rule.cells, None])) / widths
        left, read = rule.integrals(weights) - right, numerical(factor, X, TIME)
        if not factor.has(TIME):
            both = np.append(left, 0) + np.append(0, right)
            return lambda values: both @ read(values, 0)
        middles = (times[:-1] + widths / 2)[:, None]  # never at a jump
        return lambda values: left @ read(values[:-1], middles) + right @ read(values[1:], middles)

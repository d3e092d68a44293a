"""Holds a covariance as a function of two times, and what probing it tells of the paths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.graph.nodes import Value
from rbmc.problem.breakpoints import breakpoints, triggers
from rbmc.problem.expressions.evaluate import Evaluator, numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.timeline import Timeline, time_parts
from rbmc_model.formats import FloatArray

OTHER_TIME = sympy.Symbol("s")

_LAGS = 0.5 ** np.arange(44, 0, -1)  # of the horizon, ascending; a shorter one drowns in rounding
_SEARCH = np.linspace(0, 1, 1 << 14) ** 1.0625  # for breakpoints; uneven, so that no period fits
_NUDGE = 1e-9  # of the horizon, off a point such as the 0 of sin(t) / t
_FAINT = 1e-6  # of the variance: increments that are smaller move no functional
_WHITE = 0.005  # a Hurst index below this is that of white noise
_SAME_CORRELATION = 1e-8
_GOLDEN = 0.381966  # divides an interval out of step with any period


@dataclass(frozen=True)
class CovarianceKernel:
    """This is a covariance as a function of two times up to the horizon."""

    function: Callable[[Value, Value], Value]  # of arrays, or of the nodes of a step graph
    horizon: float
    formula: sympy.Expr = sympy.S.Zero  # a user's, in which anything may hide
    stationary_increments: bool = False  # if that is known, for a process that starts at zero

    @classmethod
    def of(cls, formula: sympy.Expr, horizon: float) -> "CovarianceKernel":
        evaluate = Evaluator([formula], OTHER_TIME, TIME)
        return cls(lambda s, t: evaluate(s, t)[0], horizon, formula)

    @np.errstate(all="ignore")
    def __call__(self, s: Value, t: Value) -> FloatArray:
        s, t = np.asarray(s, np.float64), np.asarray(t, np.float64)
        values = self.function(s, t)
        if not (finite := np.isfinite(values)).all():
            nudged = (time + _NUDGE * (self.horizon - 3 * time) for time in (s, t))
            values = np.where(finite, values, self.function(*nudged))
        if not np.isfinite(values).all():
            raise InputError("process.covariance: must be finite for all s and t up to the horizon")
        return np.broadcast_to(values, np.broadcast(s, t).shape)

    def deviation(self, times: Value) -> FloatArray:
        return np.sqrt(np.maximum(self(times, times), 0))

    def correlation(self, s: Value, t: Value) -> FloatArray:
        """Returns the correlation, which is zero where there is no variance."""
        return self(s, t) * reciprocal(self.deviation(s)) * reciprocal(self.deviation(t))

    def increment_variance(self, s: Value, t: Value) -> FloatArray:
        return np.maximum(self(s, s) + self(t, t) - 2 * self(s, t), 0)

    @cached_property
    def time_parts(self) -> list[sympy.Expr]:
        """Returns the parts of the formula that depend on the time itself, and not
        on the lag alone."""
        return list(time_parts([self.formula, self.formula.xreplace({OTHER_TIME: TIME})]))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.time_parts, self.horizon)

    @cached_property
    def marked_lags(self) -> FloatArray:
        """Returns the lags at which the kernel jumps, has a kink or spikes, as a
        periodic one does."""
        across = {OTHER_TIME: (self.horizon - TIME) / 2, TIME: (self.horizon + TIME) / 2}
        lags = breakpoints([self.formula.xreplace(across)], TIME, _SEARCH * self.horizon).all
        return lags[lags > _LAGS[0] * self.horizon]

    @cached_property
    def other_marks(self) -> list[Callable[..., FloatArray]]:
        """Returns functions of both times, not of their lag, at whose zeros the
        kernel may not be smooth."""
        mixed = (part for part, _ in triggers([self.formula]) if len(part.free_symbols) == 2)
        functions = [numerical(part, OTHER_TIME, TIME) for part in dict.fromkeys(mixed)]
        s = self.horizon * np.array([0.1, 0.23, 0.52]) * (1 + _GOLDEN)
        lagged = (s, s + self.horizon * _GOLDEN / 2)
        return [f for f in functions if np.ptp(f(*lagged)) > 1e-6 * np.abs(f(*lagged)).max()]

    def _partners(self, times: FloatArray, lags: FloatArray) -> FloatArray:
        """Returns the times at these lags towards the farther end, as [time, lag]."""
        direction = np.where(times < self.horizon / 2, 1, -1)[:, None]
        return (times[:, None] + direction * lags).clip(0, self.horizon)

    @np.errstate(all="ignore")
    def _hurst_indices(self, times: FloatArray, lags: FloatArray) -> FloatArray:
        """Returns how increments grow up to each lag but the first, as [time, lag].

        Faint ones give NaN.
        """
        variances = self.increment_variance(times[:, None], self._partners(times, lags))
        indices = np.diff(np.log(variances)) / np.diff(np.log(lags)) / 2
        clear = variances[:, :-1] > _FAINT * self(times, times)[:, None]
        return np.where(clear, indices, np.nan)

    def roughness(self, times: FloatArray, lags: FloatArray | float) -> float:
        """Returns the Hurst index around most of the times, each at its lag; 1 for smooth paths."""
        indices = self._hurst_indices(times, np.outer(lags, [0.5, 1]))
        indices = indices[np.isfinite(indices)]
        return float(np.median(indices).clip(0, 1)) if indices.size else 1.0

    def scales(self, times: FloatArray) -> FloatArray:
        """Returns around each time the lag at which increments stop growing as the shortest ones
        do. Longer steps skip a part of the path that their ends say nothing about."""
        indices = self._hurst_indices(times, _LAGS * self.horizon)
        shortest = np.take_along_axis(indices, np.isfinite(indices).argmax(axis=1)[:, None], 1)
        stalled = indices < np.clip(shortest / 2, _WHITE, 0.25)
        return self.horizon * np.where(stalled.any(axis=1), _LAGS[stalled.argmax(axis=1)], 1.0)

    def _pairs(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Returns the times, each with partners on all scales."""
        marked = self.marked_lags[:: 1 + len(self.marked_lags) // len(_LAGS)]
        return times[:, None], self._partners(times, np.append(_LAGS * self.horizon, marked))

    def is_markov(self, nodes: FloatArray) -> bool:
        """Returns whether correlations multiply from one time to the next, and
        across each of the nodes."""
        s, t = self._pairs(nodes)
        triples = (s, s + _GOLDEN * (t - s), t), (nodes[:-2], nodes[1:-1], nodes[2:])
        return all(
            _same(self.correlation(a, c), self.correlation(a, b) * self.correlation(b, c))
            for a, b, c in triples
        )

    def has_stationary_correlation(self, nodes: FloatArray) -> bool:
        s, t = self._pairs(nodes)
        return _same(self.correlation(s, t), self.correlation(0.0, np.abs(s - t)))


def _same(correlations: FloatArray, others: FloatArray) -> bool:
    return bool(np.abs(correlations - others).max() < _SAME_CORRELATION)


def reciprocal(values: FloatArray) -> FloatArray:
    """Returns 1 / values, but zero for zero."""
    return 1 / np.where(values == 0, np.inf, values)

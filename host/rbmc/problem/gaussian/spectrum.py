"""Describes A Gaussian element of which only the eigenvalues are known."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from rbmc.errors import InputError
from rbmc.problem.gaussian.eigensystem import (
    LEADING,
    POWERS,
    STEEPEST_DECAY,
    Decay,
    Eigensystem,
    NormLaw,
)
from rbmc_model.formats import FloatArray

_FAR_INDEX = 2.0**44
_TINY = 1e-290
# Far eigenvalues whose logarithms have a larger second difference than this are sampled again: so
# many one by one, and then in so many runs, whose length is a multiple of all short periods.
_SMOOTH_CURVATURE = 1e-3
_ONE_BY_ONE, _RUNS, _RUN_LENGTH = 1 << 21, 1 << 16, 60


class GivenSpectrum(Eigensystem):
    """This is a Gaussian element whose eigenvalues are a function of their index."""

    dimension = 0

    def __init__(self, eigenvalue: Callable[[FloatArray], FloatArray], horizon: float) -> None:
        self.horizon, self._eigenvalue = horizon, eigenvalue
        listed = 1 << self.finest
        far = np.rint(np.geomspace(listed, _FAR_INDEX, 4001))
        self._values, far_values = eigenvalue(np.arange(1.0, listed + 1)), self._far_out(far)
        for indices, values in ((range(1, listed + 1), self._values), (far, far_values)):
            if (wrong := np.flatnonzero(~((values >= 0) & (values < np.inf)))).size:
                raise InputError(
                    f"process.eigenvalue: is {values[wrong[0]]:g} at i = {indices[wrong[0]]:.0f}; "
                    "every eigenvalue must be finite and not negative"
                )
        beta, alpha = _rounded(_fit(far, far_values))
        if beta <= 1:  # gaps mislead a fit to single eigenvalues
            beta, alpha = _rounded(_fit(far, self._runs(far).mean(axis=1)))
        if beta <= 1:
            raise InputError(
                f"process.eigenvalue: falls like i^{-beta + 0:g}; the spectrum must be summable, "
                "and fall faster than i^-beta for some beta above 1"
            )
        self.decay = Decay(min(beta, STEEPEST_DECAY), alpha)
        beyond = far_values[-1] * _FAR_INDEX / (beta - 1 + max(alpha, 0) / np.log(_FAR_INDEX))
        self.trace = float(self._values.sum() + _sum_between(far, far_values) + beyond)
        self._far, self._far_values = far, far_values

    def _far_out(self, indices: FloatArray) -> FloatArray:
        """Returns far eigenvalues, where a formula such as i^2 / 2^i overflows on
        the way to zero."""
        values = self._eigenvalue(indices)
        return np.where(np.isnan(values), 0.0, values)

    def _runs(self, firsts: FloatArray) -> FloatArray:
        return self._far_out(firsts[:, None] + np.arange(_RUN_LENGTH))

    @cached_property
    def norm_law(self) -> NormLaw:
        listed, far, samples = self._values, self._far, self._far_values[:, None]
        curvatures = np.abs(np.diff(np.log(self._far_values + _TINY), 2))
        matters = (self._far_values * far)[1:-1] > np.finfo(float).eps * self.trace
        # A gap in the last listed ones may go on, though no sample falls into one.
        gapped = np.abs(np.diff(np.log(listed[-4 * _RUN_LENGTH :] + _TINY), 2)).max()
        if max(gapped, curvatures[matters].max(initial=0)) > _SMOOTH_CURVATURE:
            far = np.rint(np.geomspace(_ONE_BY_ONE, _FAR_INDEX, _RUNS))
            listed, samples = self._far_out(np.arange(1.0, _ONE_BY_ONE + 1)), self._runs(far)
        sums = np.array([_sum_beyond(far, samples.mean(axis=1)), 0, 0])
        terms, sampled = listed, samples
        for n in range(len(POWERS)):
            sums[n] += terms.sum() + _sum_between(far, sampled.mean(axis=1))
            terms, sampled = terms * listed, sampled * samples
        return NormLaw(np.sort(listed)[: -LEADING - 1 : -1], sums)

    def eigenvalues(self, terms: int) -> FloatArray:
        return self._values[:terms]

    def _no_paths(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            "expectation: a spectrum has no paths, so of all statistics only norm(x) and "
            "integral(x^2) exist; for others give a kernel"
        )

    projections = at_end = paths = _no_paths
    kernel = property(_no_paths)


def _fit(indices: FloatArray, values: FloatArray) -> Decay:
    usable = values > _TINY
    if usable.sum() < 100:
        return Decay(STEEPEST_DECAY)
    logs = np.log(indices[usable])
    design = np.column_stack([-logs, -np.log(logs), np.ones_like(logs)])
    beta, alpha, _ = np.linalg.lstsq(design, np.log(values[usable]))[0]
    return Decay(float(beta), float(alpha) if beta <= STEEPEST_DECAY else 0.0)


def _rounded(decay: Decay) -> Decay:
    return Decay(round(decay.beta, 3) + 0.0, round(decay.alpha, 2) + 0.0)


def _sum_between(indices: FloatArray, values: FloatArray) -> float:
    """Sums from after the first of some samples up to the last, by the Euler-Maclaurin formula."""
    return float(np.trapezoid(values * indices, np.log(indices)) - values[0] / 2)


def _sum_beyond(indices: FloatArray, values: FloatArray) -> float:
    """Sums the tail by the law of the last quarter of the samples.

    Near beta = 1 it is most of the trace.
    """
    quarter = slice(-len(indices) // 4, None)
    beta, alpha = _fit(indices[quarter], values[quarter])
    if beta <= 1:  # they scatter too much for so short a stretch
        beta, alpha = _fit(indices, values)
    excess = np.geomspace(1e-9, 50 / max(beta - 1, 1e-3), 1 << 13)  # of ln i over the last one's
    shares = np.exp((1 - beta) * excess - alpha * np.log1p(excess / np.log(indices[-1])))
    return float(values[-1] * indices[-1] * np.trapezoid(shares * excess, np.log(excess)))

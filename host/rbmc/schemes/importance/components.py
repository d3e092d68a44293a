"""Turns the ways into a rare event into the components of a measure."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rbmc.graph.tilting import Component, Drift, Excursion
from rbmc.schemes.importance.design_points import DesignPoints
from rbmc.schemes.importance.mixture import Mixture, Way
from rbmc_model.formats import FloatArray

_MOST_SPREAD = 2.0  # of a way's drifts, for their mean to serve them all
# Each is a squared length, by whose exponential a drift that lacks it raises the mean square.
_NEGLIGIBLE, _TOLERATED = 0.05, 0.3
_MOST_MODES = 10
_OUTER_TIMES = 1e-3  # the chance at each end that lies beyond an excursion's window
_DIGITS = 3


def _modes(response: FloatArray, count: int) -> tuple[Any, Any, float]:
    """Fits so many exponentials to a `response` as [lag, stream], by the matrix pencil method (Hua
    and Sarkar, 1990). Returns their factors and gains, and the squared residual."""
    lags = len(response)
    padded = np.pad(
        response, ((0, lags * (np.square(response[-1]).sum() < _NEGLIGIBLE / lags)), (0, 0))
    )
    hankel = np.lib.stride_tricks.sliding_window_view(padded, len(padded) // 2 + 1, axis=0)
    basis = np.linalg.svd(hankel.reshape(-1, hankel.shape[2]), full_matrices=False)[2][:count].T
    factors = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]) + 0j
    factors = np.where((factors.imag == 0) & (factors.real < 0.01), 0.01, factors)
    factors *= np.minimum(math.exp(1 / lags) / abs(factors), 1) * (1 - 1e-9)
    powers = factors ** np.arange(lags)[:, None]
    gains = np.linalg.lstsq(powers, response + 0j, rcond=1e-4)[0]
    residual = float(np.square(abs(powers @ gains - response)).sum())
    upper = factors.imag >= 0  # a conjugate pair is twice the real part of one
    gains = np.where(factors.imag[:, None] > 0, 2 * gains, gains.real)
    return factors[upper], gains[upper], residual


def _parts(numbers: Any) -> Any:
    return np.stack([numbers.real, numbers.imag], axis=-1).tolist()


def _excursion(way: Way) -> Excursion:
    count = len(way.offsets) - 1
    # Only the times that paths have are known well.
    energy = np.square(way.shape).sum(axis=0) * np.convolve(way.offsets, np.ones(count))
    end = int(np.searchsorted(energy.cumsum(), energy.sum() - _TOLERATED))
    response = np.pad(way.shape.T[end::-1], ((0, count), (0, 0)))[:count]
    fits = [_modes(response, n) for n in range(1, min(_MOST_MODES, count // 2) + 1)]
    least = min(residual for *_, residual in fits)
    factors, gains, _ = next(fit for fit in fits if fit[2] < least + _TOLERATED)
    rates = np.log(factors) * count
    amplitudes = gains * math.sqrt(count) * (np.log(factors) / (factors - 1))[:, None]
    late, early = np.searchsorted(way.offsets.cumsum(), [_OUTER_TIMES, 1 - _OUTER_TIMES])
    window = np.clip([(end - early - 1) / count, (end - late + 2) / count], 0, 1)
    return Excursion(window.tolist(), _parts(rates), _parts(amplitudes))


def _component(way: Way) -> Drift | Excursion:
    if way.spread > _MOST_SPREAD:
        return _excursion(way)
    drift = way.mean_drift
    drift[np.square(drift).sum(axis=1) < _NEGLIGIBLE] = 0
    return Drift(np.round(drift, _DIGITS).tolist())


def _as_sampled(component: Drift | Excursion, count: int, share: float) -> Way:
    if isinstance(component, Drift):
        return replace(Way.through(np.array(component.means), slides=False), share=share)
    offsets = np.isin(count - 1 - np.arange(count + 1), component.ends(count))
    shape = np.pad(component.response(count)[::-1].T, ((0, 0), (0, count)))
    return Way(shape, offsets / offsets.sum(), share)


def components_of(mixture: Mixture, points: DesignPoints) -> tuple[list[Component], FloatArray]:
    """Returns the components and their shares. They are simpler than the mixture's ways, so any
    point that they no longer serve gets a drift of its own."""
    components, count = [_component(way) for way in mixture.ways], points.normals.shape[2]
    sampled = Mixture(False, mixture.log_means)
    sampled.ways = [
        _as_sampled(c, count, way.share) for c, way in zip(components, mixture.ways, strict=True)
    ]
    sampled.cover(points)
    components += map(_component, sampled.ways[len(components) :])
    return list(components), sampled.shares

"""Gaussian processes on an interval, and the second moments of their statistics."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.linalg import toeplitz
from scipy.signal import fftconvolve

from .case import Table
from .draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, uniform
from .profiles import Profile
from .quadrature import Array, Function, gauss, graded, integrate
from .squared_norm import SquaredNorm

SHORTEST = 1e-4  # of the horizon, for a kernel's length
_CELLS = 2**18  # 26 to the shortest length
_GALERKIN_CELLS = 2**10


@dataclass(frozen=True)
class Process:
    """Its covariance is lagged(|s - t|) + marginal(s) + marginal(t) - pinning s t."""

    keys: Table
    horizon: float
    lagged: Function
    squares: float  # the double integral of the squared covariance
    marginal: Function = np.zeros_like
    pinning: float = 0

    @property
    def table(self) -> Table:
        return {**self.keys, "horizon": self.horizon}

    def covariance(self, s: Array, t: Array) -> Array:
        return self.lagged(abs(s - t)) + self.marginal(s) + self.marginal(t) - self.pinning * s * t

    def variance(self, t: Array) -> Array:
        return np.maximum(self.covariance(t, t), 0)

    def integral_variance(self, weight: Profile) -> float:
        """The variance of the integral of weight(t) x, with the weight averaged over many cells."""
        grid = np.linspace(0, self.horizon, _CELLS + 1)
        edges = np.union1d(grid, weight.breaks)
        nodes, weights = gauss(edges, 2)
        masses = weight.at(nodes) * weights
        cells = np.add.reduceat(masses.sum(axis=1), np.searchsorted(edges, grid[:-1]))
        overlaps = fftconvolve(cells, cells[::-1])[_CELLS - 1 :]
        lagged = 2 * overlaps @ self._between_cells - overlaps[0] * self._between_cells[0]
        marginal = 2 * masses.sum() * np.sum(masses * self.marginal(nodes))
        return float(lagged + marginal - self.pinning * np.sum(masses * nodes) ** 2)

    def squared_norm(self) -> SquaredNorm:
        """By Galerkin's method with step functions."""
        ratio, step = _CELLS // _GALERKIN_CELLS, self.horizon / _GALERKIN_CELLS
        triangle = (ratio - abs(np.arange(1 - ratio, ratio))) / ratio**2
        mirrored = np.concatenate([self._between_cells[ratio - 1 : 0 : -1], self._between_cells])
        lagged = fftconvolve(mirrored, triangle, "valid")[::ratio]
        nodes, weights = gauss(np.linspace(0, self.horizon, _GALERKIN_CELLS + 1))
        marginal, middles = (
            np.sum(self.marginal(nodes) * weights, axis=1) / step,
            nodes.mean(axis=1),
        )
        matrix = (
            toeplitz(lagged)
            + np.add.outer(marginal, marginal)
            - self.pinning * np.outer(middles, middles)
        )
        trace = integrate(self.variance, graded(self.horizon, 16))
        return SquaredNorm(np.linalg.eigvalsh(matrix * step).clip(0), trace, self.squares)

    @cached_property
    def _between_cells(self) -> Array:
        """The mean of `lagged` over two cells that are 0, 1, ... apart."""
        step = self.horizon / _CELLS
        lags = step * np.arange(_CELLS)
        means = sum(self.lagged(abs(lags + shift)) for shift in (-step / 2, 0, step / 2)) / 3
        # Simpson's rule fails near the cusp at lag 0.
        u, weights = (part.ravel() for part in gauss(graded(1, 2)))
        near = lags[:8, None]
        both_sides = self.lagged(near + step * u) + self.lagged(abs(near - step * u))
        return np.append(both_sides @ (weights * (1 - u)), np.asarray(means)[len(near) :])


def fractional(keys: Table, hurst: float, horizon: float) -> Process:
    def half_power(t: Array) -> Array:
        return t ** (2 * hurst) / 2

    # Self-similarity leaves one integral of the two.
    edge = integrate(lambda u: (half_power(u) + 0.5 - half_power(1 - u)) ** 2, graded(1, 16))
    squares = edge * horizon ** (4 * hurst + 2) / (2 * hurst + 1)
    return Process(keys, horizon, lambda lag: -half_power(lag), squares, half_power)


def bridge(keys: Table, horizon: float) -> Process:
    return Process(
        keys, horizon, lambda lag: -lag / 2, horizon**4 / 90, lambda t: t / 2, 1 / horizon
    )


def stationary(text: str, kernel: Function, horizon: float) -> Process:
    squares = integrate(lambda lag: 2 * (horizon - lag) * kernel(lag) ** 2, graded(horizon, 2**14))
    return Process({"kind": "kernel", "covariance": text}, horizon, kernel, squares)


def draw_process(rng: Generator) -> Process:
    return one_of(rng, draw_brownian, draw_fractional, draw_kernel, draw_kernel)(rng)


def draw_brownian(rng: Generator) -> Process:
    horizon, pinned = draw_horizon(rng), chance(rng, 0.5)
    keys = {
        "kind": "brownian-bridge" if pinned else "brownian-motion",
        "expansion": one_of(rng, "karhunen-loeve", "levy-ciesielski"),
    }
    if chance(rng, 0.1):
        keys = {"kind": "kernel", "covariance": "min(s, t)" + " - s * t / T" * pinned}
    return bridge(keys, horizon) if pinned else fractional(keys, 0.5, horizon)


def draw_fractional(rng: Generator) -> Process:
    hurst = round(uniform(rng, 0.03, 0.97), 2)
    return fractional({"kind": "fbm", "hurst": hurst}, hurst, draw_horizon(rng))


def draw_kernel(rng: Generator) -> Process:
    horizon, variance = draw_horizon(rng), draw_scale(rng)
    length = rounded(horizon * log_uniform(rng, SHORTEST, 1))
    text, shape = (
        _draw_periodic(rng, horizon, length) if chance(rng, 0.2) else _draw_decay(rng, length)
    )
    text = text if variance == 1 else f"{variance} * {text}"
    return stationary(text, lambda lag: variance * shape(lag), horizon)


def _draw_decay(rng: Generator, length: float) -> tuple[str, Function]:
    r = one_of(rng, f"abs(s - t) / {length}", f"abs(t - s) / {length}", f"abs((s - t) / {length})")
    root3, root5 = math.sqrt(3), math.sqrt(5)
    shapes: list[tuple[str, Function]] = [
        (f"exp(-{r})", lambda r: np.exp(-r)),
        (f"exp(-(max(s, t) - min(s, t)) / {length})", lambda r: np.exp(-r)),
        (f"exp(-((s - t) / {length})^2)", lambda r: np.exp(-(r**2))),
        (f"exp(-(s - t)^2 / (2 * {length}^2))", lambda r: np.exp(-(r**2) / 2)),
        (
            f"(1 + sqrt(3) * {r}) * exp(-sqrt(3) * {r})",
            lambda r: (1 + root3 * r) * np.exp(-root3 * r),
        ),
        (
            f"(1 + sqrt(5) * {r} + 5 / 3 * ({r})^2) * exp(-sqrt(5) * {r})",
            lambda r: (1 + root5 * r + 5 / 3 * r**2) * np.exp(-root5 * r),
        ),
    ]
    text, shape = one_of(rng, *shapes)
    return text, lambda lag: shape(lag / length)


def _draw_periodic(rng: Generator, horizon: float, length: float) -> tuple[str, Function]:
    period = rounded(horizon / one_of(rng, 1, 2, 4, 12, 16, log_uniform(rng, 0.5, 30)))
    # Its peaks recur, so Galerkin's cells must resolve them.
    width = rounded(min(2 * math.pi * max(length, horizon / 100) / period, 2))
    text = f"exp(-2 * sin(pi * (s - t) / {period})^2 / {width}^2)"
    return text, lambda lag: np.exp(-2 * (np.sin(math.pi * lag / period) / width) ** 2)

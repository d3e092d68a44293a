"""Monotone images of Brownian motion with drift, whose extremes follow from reflection."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from .case import Table, sde
from .draws import draw_horizon, draw_scale, log_uniform, one_of, rounded
from .laws import Law, normal
from .quadrature import Array, Function

_REACH = 16.0
_IMAGES = np.arange(-30, 31)


@dataclass(frozen=True)
class Walk:
    """x = value(u), where u goes from 0 with this drift and unit variance over the horizon."""

    process: Table
    value: Function
    position: Function  # the inverse of `value`
    drift: float = 0
    pinned: bool = False  # u ends at 0
    parameters: Table = field(default_factory=dict)

    def final(self) -> Law:
        return normal(self.drift, 1).mapped(self.value)

    def extreme(self, side: int) -> Law:
        """The maximum for a side of 1, and the minimum for -1."""
        drift = side * self.drift

        def density(u: Array) -> Array:
            height = side * u
            if self.pinned:
                return 4 * height * np.exp(-2 * height**2)
            direct = np.exp(-((height - drift) ** 2) / 2) / math.sqrt(2 * math.pi)
            return 2 * (direct - drift * np.exp(2 * drift * height) * ndtr(-height - drift))

        return Law(np.sort(np.linspace(0, side * _REACH, 129)), density, self.value)

    def survivors(self, low: float, high: float) -> Law:
        """The last values of the paths whose u stays between the two; its mass is their chance."""
        free = normal(0, 1)
        return replace(
            free,
            edges=np.linspace(max(low, -_REACH), min(high, _REACH), 129),
            density=lambda u: free.density(u - self.drift) * stays_between(low, high, u),
            value=self.value,
        )


def stays_between(low: float, high: float, end: Array) -> Array:
    """The chance of that for a standard bridge from 0 to `end`, by the method of images."""
    low, high = max(low, -2 * _REACH), min(high, 2 * _REACH)
    shifts, end = _IMAGES * (high - low), end[..., None]
    kept = np.exp(-2 * shifts * (shifts + end))
    reflected = np.exp(-2 * (shifts + high) * (shifts + high - end))
    return np.sum(kept - reflected, axis=-1)


def draw_walk(rng: Generator) -> Walk:
    return one_of(rng, draw_stock, draw_stock, draw_arithmetic, draw_standard)(rng)


def draw_stock(rng: Generator) -> Walk:
    horizon, x0 = draw_horizon(rng), draw_scale(rng)
    sigma = rounded(log_uniform(rng, 0.02, 1.2) / horizon**0.5)
    spread = sigma * horizon**0.5
    r = rounded(rng.uniform(-0.7, 1.5) * spread / horizon)
    return Walk(
        sde(
            one_of(rng, "r * x", "x * r"),
            one_of(rng, "sigma * x", "sqrt(sigma^2 * x^2)"),
            x0,
            horizon,
        ),
        lambda u: x0 * np.exp(spread * u),
        lambda x: np.log(x / x0) / spread,
        (r - sigma**2 / 2) * horizon / spread,
        parameters={"r": r, "sigma": sigma},
    )


def draw_standard(rng: Generator) -> Walk:
    horizon, kind = draw_horizon(rng), one_of(rng, "brownian-motion", "brownian-bridge")
    expansion = one_of(rng, "karhunen-loeve", "levy-ciesielski")
    return Walk(
        {"kind": kind, "expansion": expansion, "horizon": horizon},
        lambda u: u * horizon**0.5,
        lambda x: x / horizon**0.5,
        pinned=kind == "brownian-bridge",
    )


def draw_arithmetic(rng: Generator) -> Walk:
    horizon = draw_horizon(rng)
    sigma = rounded(draw_scale(rng) / horizon**0.5)
    spread = sigma * horizon**0.5
    mu = rounded(rng.uniform(-3, 3) * spread / horizon)
    x0 = one_of(rng, 0.0, rounded(spread * log_uniform(rng, 0.1, 1000)))
    return Walk(
        sde(str(mu), str(sigma), x0, horizon),
        lambda u: x0 + spread * u,
        lambda x: (x - x0) / spread,
        mu * horizon / spread,
    )

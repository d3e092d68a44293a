"""Tabulated functions, each as a table for rbmc and as numpy for the truth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .case import Extras
from .draws import chance, log_uniform, one_of, rounded
from .profiles import Profile
from .quadrature import Array

MOST_POINTS = 400


@dataclass(frozen=True)
class Curve:
    points: list[float]
    values: list[float]
    stepped: bool = False

    def at(self, x: Array) -> Array:
        if self.stepped:
            return np.take(self.values, np.searchsorted(self.points, x, "right") - 1, mode="clip")
        return np.interp(x, self.points, self.values)

    def declared(self, name: str) -> Extras:
        options = {"interpolation": "step"} if self.stepped else {}
        return Extras(curves={name: {"points": self.points, "values": self.values, **options}})


def draw_term_structure(
    rng: Generator, name: str, horizon: float, size: float
) -> tuple[Profile, Extras]:
    """Positive, and about `size`. Its points may start late, and stop early or after the end."""
    count = one_of(rng, int(rng.integers(2, 12)), int(log_uniform(rng, 10, MOST_POINTS)))
    shares = one_of(
        rng, np.linspace(0, 1, count), np.geomspace(1 / 360, 1, count), rng.uniform(0, 1, count)
    )
    span = horizon * one_of(rng, 1, 1, rng.uniform(0.5, 2))
    points = sorted({rounded(span * share, 5) for share in shares})
    wander = np.cumsum(rng.normal(0, 0.5 / math.sqrt(count), len(points)))
    heights = np.exp(wander + one_of(rng, 0, 0.3) * rng.standard_normal(len(points)))
    if chance(rng, 0.2):  # such as the day of an announcement
        heights[rng.integers(len(points))] *= 1 + math.sqrt(count)
    curve = Curve(points, [rounded(size * height) for height in heights], chance(rng, 0.5))
    breaks = tuple(point for point in points if 0 < point < horizon)
    return Profile(f"{name}(t)", curve.at, breaks), curve.declared(name)

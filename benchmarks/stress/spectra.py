"""Gaussian elements that are given by a formula for their eigenvalues."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import zeta

from .case import Table
from .draws import draw_scale, log_uniform, one_of, uniform
from .squared_norm import SquaredNorm

_INDICES = np.arange(1.0, 2**11 + 1)


def power_law(scale: float, shift: float, decay: float) -> SquaredNorm:
    """A spectrum with the eigenvalues scale (i + shift)^-decay."""
    trace, squares = scale * zeta(decay, 1 + shift), scale**2 * zeta(2 * decay, 1 + shift)
    return SquaredNorm(scale * (_INDICES + shift) ** -decay, trace, squares)


def draw_spectrum(rng: Generator) -> tuple[Table, SquaredNorm]:
    return one_of(rng, draw_power_law, draw_power_law, _draw_geometric, _draw_lorentzian)(rng)


def draw_power_law(
    rng: Generator, slowest: float = 1.1, fastest: float = 8
) -> tuple[Table, SquaredNorm]:
    scale, decay = draw_scale(rng), log_uniform(rng, slowest, fastest)
    shift = one_of(rng, 0, 0, uniform(rng, -0.5, 1), log_uniform(rng, 1, 100))
    index = f"(i + {shift})" if shift else "i"
    text = one_of(rng, f"{scale} * {index}^(-{decay})", f"{scale} / {index}^{decay}")
    return _table(text), power_law(scale, shift, decay)


def _draw_geometric(rng: Generator) -> tuple[Table, SquaredNorm]:
    scale, terms = draw_scale(rng), log_uniform(rng, 0.3, 1000)
    trace, squares = scale / math.expm1(1 / terms), scale**2 / math.expm1(2 / terms)
    norm = SquaredNorm(scale * np.exp(-_INDICES / terms), trace, squares)
    return _table(f"{scale} * exp(-i / {terms})"), norm


def _draw_lorentzian(rng: Generator) -> tuple[Table, SquaredNorm]:
    """Flat up to a corner, as for a process with short memory."""
    scale, corner = draw_scale(rng), log_uniform(rng, 1, 1000)
    angle = math.pi * corner
    cotangent = 1 / math.tanh(angle)
    trace = scale * (angle * cotangent - 1) / 2
    squares = scale**2 * (angle * cotangent + angle**2 * (cotangent**2 - 1) - 2) / 4
    norm = SquaredNorm(scale / (1 + (_INDICES / corner) ** 2), trace, squares)
    return _table(f"{scale} / (1 + (i / {corner})^2)"), norm


def _table(eigenvalue: str) -> Table:
    return {"kind": "spectrum", "eigenvalue": eigenvalue}

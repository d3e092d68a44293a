"""Fractional Brownian sheets, whose covariance is the product of those of their axes."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..case import Case, Payoff
from ..covariances import Process, fractional
from ..draws import log_uniform, one_of, rounded, uniform
from ..laws import normal
from ..payoffs import draw_payoff
from ..quadrature import graded, integrate
from ..squared_norm import SquaredNorm, draw_norm_payoff
from .gaussian import exceedance_covariance

_KEPT = 2**12  # of the products of eigenvalues
_PAIRS = 20_000


def sheet(rng: Generator) -> Case:
    hurst = one_of(rng, 0.5, *(round(uniform(rng, 0.1, 0.95), 2) for _ in range(2)))
    dimension = one_of(rng, 2, 2, 2, 3, 3, 4, 5, 6, 7, 8)
    horizon = one_of(rng, 1.0, log_uniform(rng, 0.1, 10))
    axis = fractional({"kind": "fbm-sheet", "hurst": hurst, "dimension": dimension}, hurst, horizon)
    corner = horizon ** (hurst * dimension)  # the deviation there

    kind = one_of(rng, "corner", "integral", "norm", "norm", "volume")
    if kind == "corner":
        payoff = draw_payoff(rng, "final(x)", normal(0, corner))
    elif kind == "integral":
        deviation = corner * (horizon / math.sqrt(2 * hurst + 2)) ** dimension
        payoff = draw_payoff(rng, "integral(x)", normal(0, deviation))
    elif kind == "norm":
        payoff = draw_norm_payoff(rng, squared_norm(axis, dimension))
    else:
        level = rounded(rng.uniform(0, 2) * corner / (2 * hurst + 1) ** (dimension / 2))
        payoff = _volume_above(axis, hurst, dimension, level)
    return Case(payoff, axis.table)


def squared_norm(axis: Process, dimension: int) -> SquaredNorm:
    norm = axis.squared_norm()
    factors, products = np.sort(norm.leading)[-128:], np.ones(1)
    for _ in range(dimension):
        products = np.sort(np.outer(products, factors), axis=None)[-_KEPT:]
    return SquaredNorm(products, norm.trace**dimension, norm.squares**dimension)


def _volume_above(axis: Process, hurst: float, dimension: int, level: float) -> Payoff:
    # At a uniform point the deviation is the corner's times exp(-hurst g), with a gamma variable g.
    score = level / axis.horizon ** (hurst * dimension)
    mean = integrate(
        lambda g: ndtr(-score * np.exp(hurst * g)) * g ** (dimension - 1) * np.exp(-g),
        graded(60, 240),
    ) / math.gamma(dimension)

    s, t = np.random.default_rng(0).uniform(0, axis.horizon, (2, dimension, _PAIRS))
    first, second = (np.sqrt(axis.variance(points).prod(axis=0)) for points in (s, t))
    correlation = axis.covariance(s, t).prod(axis=0) / (first * second)
    variance = exceedance_covariance(level / first, level / second, correlation).mean()
    return Payoff(f"average(x > {level})", mean, math.sqrt(variance))

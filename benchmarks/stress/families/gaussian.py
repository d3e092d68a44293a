"""Linear and quadratic functionals of Gaussian processes, and their time above a level."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..case import Case, Payoff, Unsuitable
from ..covariances import Process, draw_process
from ..draws import chance, one_of, rounded
from ..laws import normal
from ..profiles import Profile, constant, draw_positive_weight, draw_weight
from ..quadrature import Array, gauss, integrate
from ..spectra import draw_spectrum
from ..squared_norm import draw_norm_payoff
from ..statistic import Statistic

_PAIRS = 50_000


def linear(rng: Generator) -> Case:
    return draw_linear_statistic(rng).draw_case(rng)


def quadratic(rng: Generator) -> Case:
    process = draw_process(rng)
    if chance(rng, 0.5):
        return Case(draw_norm_payoff(rng, process.squared_norm()), process.table)
    weight = draw_positive_weight(rng, process.horizon)
    mean = integrate(lambda t: weight.at(t) * process.variance(t), weight.edges(process.horizon))
    deviation = _approximate_deviation(
        process, weight, lambda s, t: 2 * process.covariance(s, t) ** 2
    )
    text = f"integral({weight.times(one_of(rng, 'x^2', 'x * x', 'x**2'))})"
    return Case(Payoff(text, mean, deviation), process.table)


def occupation(rng: Generator) -> Case:
    process = draw_process(rng)
    horizon = process.horizon
    weight = draw_positive_weight(rng, horizon) if chance(rng, 0.4) else constant(1)
    typical = math.sqrt(process.variance(np.asarray(horizon / 2)))
    level = one_of(rng, 0.0, *(rounded(typical * score) for score in rng.uniform(-1, 2.5, 4)))

    def score(t: Array) -> Array:
        return level / np.sqrt(process.variance(t) + 1e-30 * typical**2)

    def covariance(s: Array, t: Array) -> Array:
        correlation = process.covariance(s, t) / np.sqrt(process.variance(s) * process.variance(t))
        return exceedance_covariance(score(s), score(t), correlation)

    mean = integrate(lambda t: weight.at(t) * ndtr(-score(t)), weight.edges(horizon))
    deviation = _approximate_deviation(process, weight, covariance)
    if deviation < 1e-3 * horizon * weight.mean(horizon):  # the weight lies where x is still small
        raise Unsuitable
    name, length = one_of(rng, ("integral", 1.0), ("average", horizon))
    text = f"{name}({weight.times(f'(x > {level})')})"
    independent_stretches = (typical**2 * horizon) ** 2 / process.squares
    payoff = Payoff(text, mean / length, deviation / length)
    return Case(payoff, process.table, steps=10 * independent_stretches)


def spectrum(rng: Generator) -> Case:
    table, norm = draw_spectrum(rng)
    return Case(draw_norm_payoff(rng, norm), table)


def draw_linear_statistic(rng: Generator) -> Statistic:
    process = draw_process(rng)
    horizon = process.horizon
    if not process.pinning and chance(rng, 0.3):
        law = normal(0, math.sqrt(process.variance(np.asarray(horizon))))
        return Statistic("final(x)", law, process.table)
    weight = draw_weight(rng, horizon)
    variance = process.integral_variance(weight)
    # A wave can cancel a smooth process down to rounding errors.
    bound = integrate(
        lambda t: abs(weight.at(t)) * process.variance(t) ** 0.5, weight.edges(horizon)
    )
    if variance < 1e-8 * bound**2:
        raise Unsuitable
    name, length = one_of(rng, ("integral", 1.0), ("average", horizon))
    law = normal(0, math.sqrt(variance) / length)
    return Statistic(f"{name}({weight.times('x')})", law, process.table)


def exceedance_covariance(first: Array, second: Array, correlation: Array) -> Array:
    """Returns the covariance of two standard normals exceeding these levels, after Sheppard."""
    reach = np.arcsin(correlation.clip(-1, 1))
    total = np.zeros_like(reach)
    for share, weight in zip(*(part[0] for part in gauss(np.array([0.0, 1.0]))), strict=True):
        sine = np.sin(share * reach)
        exponent = (first**2 - 2 * sine * first * second + second**2) / (2 * (1 - sine**2))
        total += weight * np.exp(-exponent)
    return total * reach / (2 * math.pi)


def _approximate_deviation(
    process: Process, weight: Profile, covariance: Callable[[Array, Array], Array]
) -> float:
    """Estimates the deviation of the integral of weight(t) g(x), from random pairs of times.

    The lags are log-uniform, which finds the mass whatever the process's length is.
    """
    rng, horizon, decades = np.random.default_rng(0), process.horizon, 6
    nodes, weights = (part.ravel() for part in gauss(weight.edges(horizon), 2))
    masses = weight.at(nodes) * weights
    s = rng.choice(nodes, _PAIRS, p=masses / masses.sum())
    t = s + horizon * 10 ** rng.uniform(-decades, 0, _PAIRS)
    s, t = s[t < horizon], t[t < horizon]
    total = np.sum((t - s) * weight.at(t) * covariance(s, t))
    return math.sqrt(2 * masses.sum() * decades * math.log(10) * total / _PAIRS)

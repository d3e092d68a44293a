"""Correlated lognormal assets."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..case import Case, Payoff, Table, Unsuitable, system
from ..draws import chance, draw_maturity, log_uniform, one_of, rounded, uniform
from ..laws import Law, normal
from ..payoffs import draw_payoff, event, from_moments
from ..quadrature import Array, integrate

_SPELLINGS = (
    "{S} * (r * dt + {sigma} * {dW})",
    "r * {S} * dt + {sigma} * {S} * {dW}",
    "({dW} * {sigma} + r * dt) * {S}",
)
_STANDARD = normal(0, 1)


@dataclass(frozen=True)
class Market:
    names: list[str]
    means: Array  # of the logarithms of the last values
    covariance: Array
    process: Table
    parameters: Table

    @property
    def deviations(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def case(self, payoff: Payoff) -> Case:
        return Case(payoff, self.process, self.parameters, len(self.names))


def basket(rng: Generator) -> Case:
    count = int(rng.integers(2, 13))
    market = _draw_market(rng, _draw_correlation(rng, count))
    return market.case(one_of(rng, _geometric, _geometric, _geometric, _arithmetic)(rng, market))


def rainbow(rng: Generator) -> Case:
    if chance(rng, 0.5):
        market = _draw_market(rng, _draw_correlation(rng, one_of(rng, 2, 2, 3)))
        return market.case(one_of(rng, _exchange, _best_of_two)(rng, market))
    loadings = _draw_loadings(rng, int(rng.integers(2, 13)))
    market = _draw_market(rng, _one_factor(loadings))
    scores = rng.uniform(-1, 0.5, len(loadings)) - math.log(len(loadings)) / 2
    levels = [rounded(level, 5) for level in np.exp(market.means + scores * market.deviations)]
    pairs = list(zip(market.names, levels, strict=True))
    text = one_of(
        rng,
        " * ".join(f"(final({name}) > {level})" for name, level in pairs),
        f"final(min({', '.join(f'{name} / {level}' for name, level in pairs)})) > 1",
    )
    scores = (np.log(levels) - market.means) / market.deviations
    return market.case(event(text, all_exceed(scores, loadings)))


def all_exceed(scores: Array, loadings: Array) -> float:
    """The chance of that for standard normals that are independent but for one factor."""
    residuals = np.sqrt(1 - loadings**2).clip(1e-100)

    def given(factor: Array) -> Array:
        chances = ndtr((factor[..., None] * loadings - scores) / residuals)
        return _STANDARD.density(factor) * chances.prod(axis=-1)

    jumps = (scores * loadings)[abs(loadings) == 1]
    return integrate(given, np.union1d(np.linspace(-8, 8, 161), jumps))


def larger_of_two(means: Array, covariance: Array) -> Law:
    """Returns the law of the larger of two normals that are not perfectly correlated."""
    deviations = np.sqrt(np.diag(covariance))
    rho = covariance[0, 1] / deviations.prod()

    def density(y: Array) -> Array:
        scores = (y[..., None] - means) / deviations
        other_is_less = ndtr((scores[..., ::-1] - rho * scores) / math.sqrt(1 - rho**2))
        return np.sum(_STANDARD.density(scores) / deviations * other_is_less, axis=-1)

    return Law(np.unique(means + np.linspace(-12, 12, 241)[:, None] * deviations), density)


def exchange_moment(means: Array, covariance: Array, power: int) -> float:
    """E max(S1 - S2, 0)^power, with S2^power as the numeraire."""
    deviation = math.sqrt(covariance[0, 0] - 2 * covariance[0, 1] + covariance[1, 1])
    ratio = normal(means[0] - means[1] + power * (covariance[0, 1] - covariance[1, 1]), deviation)
    tilted, _ = ratio.moments(lambda y: np.maximum(np.expm1(y), 0) ** power, [0])
    return tilted * math.exp(power * means[1] + power**2 * covariance[1, 1] / 2)


def _geometric(rng: Generator, market: Market) -> Payoff:
    names, count = market.names, len(market.names)
    weights = np.full(count, 1 / count)
    text = one_of(
        rng,
        f"final(({' * '.join(names)})^(1 / {count}))",
        f"exp(({' + '.join(f'log(final({name}))' for name in names)}) / {count})",
    )
    if chance(rng, 0.3):
        weights = np.round(rng.dirichlet(np.ones(count)), 2) + 1 / 64
        powers = (f"{name}^{weight:.6f}" for name, weight in zip(names, weights, strict=True))
        text = f"final({' * '.join(powers)})"
    variance = weights @ market.covariance @ weights
    if variance < 1e-4 * (weights @ market.deviations) ** 2:  # the assets cancel
        raise Unsuitable
    return draw_payoff(
        rng, text, normal(weights @ market.means, math.sqrt(variance)).mapped(np.exp)
    )


def _arithmetic(rng: Generator, market: Market) -> Payoff:
    """The squared distance of the sum from a strike, which sees every correlation."""
    forwards = np.exp(market.means + market.deviations**2 / 2)
    strike, variance = rounded(forwards.sum()), forwards @ np.expm1(market.covariance) @ forwards
    if market.deviations.max() > 0.4:  # the square's tail is too heavy
        raise Unsuitable
    value = float(variance + (forwards.sum() - strike) ** 2)
    deviation = math.sqrt(2 * variance * (2 * value - variance))  # if the sum were normal
    return Payoff(f"(final({' + '.join(market.names)}) - {strike})^2", value, deviation)


def _exchange(rng: Generator, market: Market) -> Payoff:
    first, second = market.names[:2]
    means, covariance = market.means[:2], market.covariance[:2, :2]
    if abs(means[0] - means[1]) >= 2 * math.sqrt(abs(covariance @ [1, -1] @ [1, -1])):
        raise Unsuitable
    text = one_of(rng, "max(final({}) - final({}), 0)", "final(max({} - {}, 0))")
    mean, square = (exchange_moment(means, covariance, power) for power in (1, 2))
    return from_moments(text.format(first, second), mean, square)


def _best_of_two(rng: Generator, market: Market) -> Payoff:
    first, second = market.names[:2]
    means, covariance = market.means[:2], market.covariance[:2, :2]
    if abs(covariance[0, 1]) > 0.99 * market.deviations[:2].prod():
        raise Unsuitable
    if chance(rng, 0.5):
        best = larger_of_two(means, covariance).mapped(np.exp)
        return draw_payoff(rng, f"max(final({first}), final({second}))", best)
    mirrored = larger_of_two(-means, covariance)
    worst = Law(-mirrored.edges[::-1], lambda y: mirrored.density(-y), np.exp)
    return draw_payoff(rng, f"final(min({first}, {second}))", worst)


def _draw_loadings(rng: Generator, count: int) -> Array:
    loadings = np.round(rng.uniform(one_of(rng, -0.9, 0.3), 0.95, count), 2)
    if chance(rng, 0.3):
        loadings[:2] = 1, one_of(rng, 1, 1, -1)
    return loadings


def _one_factor(loadings: Array) -> Array:
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def _draw_correlation(rng: Generator, count: int) -> Array:
    """Often singular: at either end of what equal entries allow, or of rank two."""
    equal = one_of(rng, uniform(rng, 0, 0.95), uniform(rng, 0, 0.95), 1.0, -1 / (count - 1))
    angles, lags = rng.uniform(0, 2, count), np.arange(count)
    return one_of(
        rng,
        equal + (1 - equal) * np.eye(count),
        _one_factor(_draw_loadings(rng, count)),
        uniform(rng, -0.9, 0.99) ** abs(lags - lags[:, None]),
        np.cos(angles - angles[:, None]),
    )


def _draw_market(rng: Generator, correlation: Array) -> Market:
    count, horizon, r = len(correlation), draw_maturity(rng), uniform(rng, -0.01, 0.08)
    highest = min(0.6, 1 / math.sqrt(horizon))
    sigmas = np.array([log_uniform(rng, highest / 6, highest) for _ in range(count)])
    spreads = sigmas * math.sqrt(horizon)
    spots = [rounded(100 * math.exp(rng.uniform(-0.5, 0.5) * spread), 5) for spread in spreads]
    names, noises = ([f"{letter}{n + 1}" for n in range(count)] for letter in "SW")
    spelling = one_of(rng, *_SPELLINGS)
    changes = {
        name: spelling.format(S=name, sigma=sigma, dW=f"d{noise}")
        for name, sigma, noise in zip(names, sigmas, noises, strict=True)
    }
    entries = correlation.round(15).tolist()  # singular matrices need all their digits
    table = {f"{noises[i]}.{noises[j]}": entries[i][j] for i, j in combinations(range(count), 2)}
    return Market(
        names,
        np.log(spots) + r * horizon - spreads**2 / 2,
        correlation * np.outer(spreads, spreads),
        system(changes, dict(zip(names, spots, strict=True)), horizon, table),
        {"r": r},
    )

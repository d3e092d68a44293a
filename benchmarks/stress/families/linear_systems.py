"""Linear systems with additive noise: oscillators, chains, and Gaussian models of rates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..case import Case, Payoff, Table, Unsuitable, system
from ..curves import draw_term_structure
from ..draws import (
    chance,
    draw_horizon,
    draw_maturity,
    draw_scale,
    log_uniform,
    one_of,
    rounded,
    uniform,
)
from ..laws import normal
from ..linear_moments import LinearSDE
from ..linear_system import LinearSystem
from ..payoffs import Formula, draw_payoff, priced
from ..profiles import constant
from ..quadrature import Array


class Model(NamedTuple):
    """In units of the horizon and of the states' size."""

    names: list[str]
    matrix: Array
    loadings: Array  # [state, noise]


def linear(rng: Generator) -> Case:
    names, matrix, loadings = one_of(rng, _oscillator, _oscillator, _fast_and_slow, _chain)(rng)
    horizon, scale, count = draw_horizon(rng), draw_scale(rng), len(names)
    typed = np.vectorize(rounded, otypes=[float])
    matrix, loadings = typed(matrix / horizon), typed(loadings * scale / math.sqrt(horizon))
    start = typed(scale * rng.uniform(-2, 2, count) * rng.integers(2, size=count))
    source = typed(scale / horizon * rng.uniform(-2, 2, count) * chance(rng, 0.3))
    noises = [f"dW{n + 1}" for n in range(loadings.shape[1])]
    changes = {}
    for name, row, constant_term, loading in zip(names, matrix, source, loadings, strict=True):
        drift = _combination(row, names) + (f" + {constant_term}" if constant_term else "")
        changes[name] = " + ".join(filter(None, [f"({drift}) * dt", _combination(loading, noises)]))
    process = system(changes, dict(zip(names, start.tolist(), strict=True)), horizon)
    x = LinearSystem(matrix, source, loadings @ loadings.T, start)
    steps = count * (10 + 3 * horizon * abs(np.linalg.eigvals(matrix)).max())
    return Case(_draw_payoff(rng, x, names, horizon), process, steps=steps)


def rates(rng: Generator) -> Case:
    """Bonds, and options on the bank account, with a curve that fits today's market."""
    return one_of(rng, _hull_white, _two_factors)(rng, draw_maturity(rng))


def _oscillator(rng: Generator) -> Model:
    frequency = log_uniform(rng, 0.5, 100)
    damping = one_of(rng, 0, 2 * frequency, frequency * log_uniform(rng, 0.01, 10))
    matrix = np.array([[0, frequency], [-frequency, -damping]])
    return Model(["q", "p"], matrix, np.array([[0], [math.sqrt(1 + damping)]]))


def _fast_and_slow(rng: Generator) -> Model:
    fast, slow = log_uniform(rng, 10, 3000), log_uniform(rng, 1e-4, 2)
    matrix = np.array([[-fast, fast * rng.uniform(-1, 1)], [slow * rng.uniform(-1, 1), -slow]])
    loadings = np.array([[math.sqrt(fast), 0], [rng.uniform(-1, 1), one_of(rng, 0, 1)]])
    return Model(["fast", "slow"], matrix, loadings)


def _chain(rng: Generator) -> Model:
    """The heat equation on a few nodes, with noise at one end or at all of them."""
    count = int(rng.integers(3, 13))
    differences = np.eye(count, k=1) - 2 * np.eye(count) + np.eye(count, k=-1)
    matrix = log_uniform(rng, 0.1, 2) * count**2 * differences
    loadings = count**0.5 * np.eye(count, one_of(rng, 1, count))
    return Model([f"u{n + 1}" for n in range(count)], matrix, loadings)


def _combination(weights: Array, names: list[str]) -> str:
    terms = zip(weights.tolist(), names, strict=True)
    return " + ".join(name if w == 1 else f"{w} * {name}" for w, name in terms if w)


def _draw_payoff(rng: Generator, x: LinearSystem, names: list[str], horizon: float) -> Payoff:
    count, time = len(names), rounded(horizon * rng.uniform(0.1, 0.95))
    pattern, time, part = one_of(
        rng,
        ("final({})", horizon, slice(count)),
        ("final({})", horizon, slice(count)),
        ("integral({})", horizon, slice(count, None)),
        (f"at({{}}, {time})", time, slice(count)),
    )
    means, covariances = x.moments(time)
    mean, covariance = means[part], covariances[part, part]
    if not part.start and chance(rng, 0.25):
        text = pattern.format(" + ".join(f"{name}^2" for name in names))
        variance = 2 * np.sum(covariance**2) + 4 * mean @ covariance @ mean
        return Payoff(text, float(mean @ mean + np.trace(covariance)), math.sqrt(variance))
    weights = one_of(rng, np.eye(count)[rng.integers(count)], rng.uniform(-1, 1, count).round(2))
    variance = weights @ covariance @ weights
    if variance < 1e-6 * covariance.max():  # the noise has not got there
        raise Unsuitable
    law = normal(float(weights @ mean), math.sqrt(variance))
    return draw_payoff(rng, pattern.format(_combination(weights, names)), law)


def _hull_white(rng: Generator, horizon: float) -> Case:
    a, r0 = log_uniform(rng, 0.01, 2), uniform(rng, 0, 0.06)
    theta, theta_extras = draw_term_structure(rng, "theta", horizon, 0.04 * a)
    sigma, sigma_extras = draw_term_structure(rng, "sigma", horizon, log_uniform(rng, 0.003, 0.012))
    mean, deviation = LinearSDE(constant(-a), theta, sigma, r0, horizon).integral(constant(1))
    changes, initial = {"r": "(theta(t) - a * r) * dt + sigma(t) * dW"}, {"r": r0}
    discount = "exp(-integral(r))"
    if chance(rng, 0.4):
        changes["B"], initial["B"], discount = "r * B * dt", 1.0, "(1 / final(B))"
    payoff = _draw_bond(rng, discount, mean, deviation)
    steps = len(theta.breaks + sigma.breaks) + 10 * a * horizon
    process = system(changes, initial, horizon)
    return Case(payoff, process, {"a": a}, steps, theta_extras | sigma_extras)


def _two_factors(rng: Generator, horizon: float) -> Case:
    a, b = log_uniform(rng, 0.1, 5), log_uniform(rng, 1e-3, 0.3)
    sigma, eta = log_uniform(rng, 0.003, 0.03), log_uniform(rng, 0.003, 0.012)
    rho = one_of(rng, uniform(rng, -0.99, 0.5), uniform(rng, -0.99, 0.5), -1.0)
    shift, extras = draw_term_structure(rng, "phi", horizon, 0.03)
    noise = np.array([[sigma**2, rho * sigma * eta], [rho * sigma * eta, eta**2]])
    _, covariance = LinearSystem(-np.diag([a, b]), np.zeros(2), noise, np.zeros(2)).moments(horizon)
    mean, deviation = horizon * shift.mean(horizon), math.sqrt(covariance[2:, 2:].sum())
    changes = {"x": "-a * x * dt + sigma * dW1", "y": "-b * y * dt + eta * dW2"}
    parameters: Table = {"a": a, "b": b, "sigma": sigma, "eta": eta, "rho": rho}
    return Case(
        _draw_bond(rng, "exp(-integral(x + y + phi(t)))", mean, deviation),
        system(changes, {"x": 0, "y": 0}, horizon, {"W1.W2": "rho"}),
        parameters,
        len(shift.breaks) + 10 * a * horizon,
        extras,
    )


def _draw_bond(rng: Generator, discount: str, mean: float, deviation: float) -> Payoff:
    """`mean` and `deviation` are those of the integrated rate."""
    law = normal(-mean, deviation).mapped(np.exp)
    if chance(rng, 0.6):
        return priced(Formula(discount, np.positive), law)
    return draw_payoff(rng, discount, law)

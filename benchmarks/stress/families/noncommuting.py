"""Systems whose noises do not commute, so that a step of Milstein's would need Lévy areas."""

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from ..case import Case, system
from ..draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, uniform
from ..laws import Law
from ..payoffs import from_moments
from ..statistic import Statistic

_STEPS = 100


def noncommuting(rng: Generator) -> Case:
    return one_of(rng, _clark_cameron, _levy_area, _lognormal_volatility)(rng, draw_horizon(rng))


def volatility_moment(power: int, spread: float, rho: float) -> float:
    """E X^power at time 1, for dX = s dW1 from 0 and ds = spread s dW2 from 1.

    The generator keeps the degree of X^k s^(power - k).
    """
    k = np.arange(power + 1)
    rest = power - k
    generator = (
        np.diag(spread**2 * rest * (rest - 1) / 2)
        + np.diag((rho * spread * k * rest)[1:], 1)
        + np.diag((k * (k - 1) / 2)[2:], 2)
    )
    return float(expm(generator)[0, -1])


def _clark_cameron(rng: Generator, horizon: float) -> Case:
    start = one_of(rng, 0.0, rounded(rng.uniform(-1, 1) * math.sqrt(horizon)))
    frequency = rounded(log_uniform(rng, 0.3, 4) / horizon)

    def cosine(rate: float) -> float:
        """Cameron and Martin's formula, since Y is normal given X."""
        phase = rate * horizon
        return math.exp(-rate * start**2 * math.tanh(phase) / 2) / math.sqrt(math.cosh(phase))

    text, square = f"cos({frequency} * final(Y))", (1 + cosine(2 * frequency)) / 2
    process = system({"X": "dW1", "Y": "X * dW2"}, {"X": start, "Y": 0}, horizon)
    return Case(from_moments(text, cosine(frequency), square), process, steps=_STEPS)


def _levy_area(rng: Generator, horizon: float) -> Case:
    rho = uniform(rng, -0.9, 0.9) if chance(rng, 0.4) else 0.0
    area = one_of(rng, "(X * dW2 - Y * dW1) / 2", "0.5 * X * dW2 - 0.5 * Y * dW1")
    changes = {"X": "dW1", "Y": "dW2", "A": area}
    process = system(changes, dict.fromkeys(changes, 0), horizon, {"W1.W2": rho} if rho else None)
    unit = horizon * math.sqrt(1 - rho**2)
    law = Law(np.linspace(-16, 16, 129), lambda u: 1 / np.cosh(math.pi * u), lambda u: unit * u)
    return Statistic("final(A)", law, process, steps=_STEPS).draw_case(rng)


def _lognormal_volatility(rng: Generator, horizon: float) -> Case:
    """The normal SABR model."""
    power, rho = one_of(rng, 2, 2, 3), one_of(rng, 0.0, uniform(rng, -1, 1), uniform(rng, -1, 0))
    nu = rounded(log_uniform(rng, 0.1, 0.9 / power) / math.sqrt(horizon))
    alpha = rounded(draw_scale(rng) / math.sqrt(horizon))
    mean, square = (
        (alpha * math.sqrt(horizon)) ** n * volatility_moment(n, nu * math.sqrt(horizon), rho)
        for n in (power, 2 * power)
    )
    changes = {"F": "alpha * dW", "alpha": "nu * alpha * dZ"}
    process = system(changes, {"F": 0, "alpha": alpha}, horizon, {"W.Z": rho})
    return Case(from_moments(f"final(F)^{power}", mean, square), process, {"nu": nu}, _STEPS)

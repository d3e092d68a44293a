"""Linear SDEs with coefficients that vary in time, and smooth changes of their variable."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..case import Case, Payoff, Table, Unsuitable, sde
from ..draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, uniform
from ..laws import normal
from ..linear_moments import LinearSDE
from ..profiles import Profile, constant, draw_coefficient, draw_positive_weight, draw_weight
from ..quadrature import Function
from ..statistic import Statistic

_STEPS_PER_RELAXATION = 30


class Change(NamedTuple):
    """u = forward(y), with y, du/dy and half of d²u/dy² as texts in u."""

    forward: Function
    inverse: str
    slope: str
    half_curvature: str


_CHANGES = (
    Change(np.exp, "log(u)", "u", "u / 2"),
    Change(np.sinh, "asinh(u)", "sqrt(1 + u^2)", "u / 2"),
    Change(np.sinh, "log(u + sqrt(u * u + 1))", "(u * u + 1)^0.5", "0.5 * u"),
    Change(expit, "log(u / (1 - u))", "u * (1 - u)", "u * (1 - u) * (0.5 - u)"),
    Change(expit, "(log(u) - log(1 - u))", "(u - u^2)", "(u - 3 * u^2 + 2 * u^3) / 2"),
)


def additive(rng: Generator) -> Case:
    return draw_additive(rng).draw_case(rng)


def multiplicative(rng: Generator) -> Case:
    if chance(rng, 0.25):
        return _arithmetic_mean(rng)
    return draw_multiplicative(rng).draw_case(rng)


def transformed(rng: Generator) -> Case:
    horizon = draw_horizon(rng)
    y, relaxations = _draw_linear(rng, horizon, scale=log_uniform(rng, 0.1, 1.2), stiffest=30)
    change, scale = one_of(rng, *_CHANGES), draw_scale(rng)
    shift = one_of(rng, 0.0, rounded(scale * rng.uniform(-10, 10)))
    u = f"(x - {shift})" if shift else "x"
    u = u if scale == 1 else f"({u} / {scale})"
    inverse, slope, half_curvature = (text.replace("u", u) for text in change[1:])

    drift = f"{slope} * ({y.rate.times(inverse)} + {y.source.text})"
    drift += f" + ({y.noise.text})^2 * {half_curvature}"
    x0 = shift + scale * float(change.forward(np.asarray(y.x0)))
    factor = constant(scale)
    process = sde(factor.times(f"({drift})"), factor.times(y.noise.times(slope)), x0, horizon)
    mean, deviation = y.final()
    if abs(mean) + 3 * deviation > 8:  # further out, x cannot tell its distance from an edge
        raise Unsuitable
    law = normal(mean, deviation).mapped(lambda y: shift + scale * change.forward(y))
    steps = _STEPS_PER_RELAXATION * relaxations
    return Statistic("final(x)", law, process, steps=steps).draw_case(rng)


def draw_additive(rng: Generator, stiffest: float = 1000) -> Statistic:
    horizon = draw_horizon(rng)
    x, relaxations = _draw_linear(rng, horizon, draw_scale(rng), stiffest)
    if chance(rng, 0.2):
        x = replace(x, x0=rounded(x.x0 * log_uniform(rng, 3, 100)))
    drift = one_of(rng, "{0} * x + {1}", "{1} + x * {0}").format(x.rate.text, x.source.text)
    if chance(rng, 0.5):
        text, (mean, deviation) = "final(x)", x.final()
    else:
        weight = draw_weight(rng, horizon)
        text, (mean, deviation) = f"integral({weight.times('x')})", x.integral(weight)
    _require_noise(mean, deviation)
    process = sde(drift, x.noise.text, x.x0, horizon)
    steps = _STEPS_PER_RELAXATION * relaxations
    return Statistic(text, normal(mean, deviation), process, steps=steps)


def draw_multiplicative(rng: Generator) -> Statistic:
    process, log_x = _draw_growth(rng)
    if chance(rng, 0.7):
        text, (mean, deviation) = "final(x)", log_x.final()
    else:
        text = "exp(average(log(x)))"
        mean, deviation = log_x.integral(constant(1 / log_x.horizon))
    _require_noise(1, deviation)
    return Statistic(text, normal(mean, deviation).mapped(np.exp), process)


def _arithmetic_mean(rng: Generator) -> Case:
    process, log_x = _draw_growth(rng)
    weight = draw_positive_weight(rng, log_x.horizon)
    noise, zero = log_x.noise, constant(0)
    growth = Profile("", lambda t: log_x.source.at(t) + noise.at(t) ** 2 / 2, log_x.source.breaks)
    mean, _ = LinearSDE(growth, zero, zero, math.exp(log_x.x0), log_x.horizon).integral(weight)
    # It varies by about the same share as the geometric mean.
    share = log_x.integral(weight)[1] / (log_x.horizon * weight.mean(log_x.horizon))
    _require_noise(1, share)
    return Case(Payoff(f"integral({weight.times('x')})", mean, mean * share), process)


def _draw_growth(rng: Generator) -> tuple[Table, LinearSDE]:
    """dx = growth(t) x dt + noise(t) x dW, and the equation of its logarithm."""
    horizon, x0 = draw_horizon(rng), draw_scale(rng)
    total_growth = one_of(rng, 1, 1, -1) * log_uniform(rng, 0.02, 3)
    growth = _draw_varying(rng, horizon, total_growth / horizon, 0.6)
    noise = _draw_varying(rng, horizon, log_uniform(rng, 0.02, 1.3) / horizon**0.5, 0.6, power=2)
    drift, diffusion = (
        one_of(rng, "{} * x", "x * {}").format(each.text) for each in (growth, noise)
    )
    source = Profile(
        "", lambda t: growth.at(t) - noise.at(t) ** 2 / 2, growth.breaks + noise.breaks
    )
    log_x = LinearSDE(constant(0), source, noise, math.log(x0), horizon)
    return sde(drift, diffusion, x0, horizon), log_x


def _draw_linear(
    rng: Generator, horizon: float, scale: float, stiffest: float
) -> tuple[LinearSDE, float]:
    """One whose values are of about that scale, and the relaxation times in its horizon."""
    if chance(rng, 0.25):
        relaxations = log_uniform(rng, 5, stiffest)
        rate = constant(rounded(-relaxations / horizon))
    else:
        relaxations = 1
        total = one_of(
            rng, 0, uniform(rng, 0.1, 1.5), *(-log_uniform(rng, 0.1, 5) for _ in range(2))
        )
        rate = _draw_varying(rng, horizon, total / horizon, 0.4 if total else 0)
    memory = horizon / relaxations
    source = _draw_varying(rng, horizon, scale * rng.uniform(-2, 2) / memory, 0.5)
    noise = _draw_varying(rng, horizon, scale / memory**0.5, 0.5, power=2)
    x0 = one_of(rng, 0.0, rounded(scale * rng.uniform(-2, 2)))
    return LinearSDE(rate, source, noise, x0, horizon), relaxations


def _draw_varying(
    rng: Generator, horizon: float, size: float, probability: float, power: int = 1
) -> Profile:
    if chance(rng, probability):
        return draw_coefficient(rng, horizon, size, power)
    return constant(rounded(size))


def _require_noise(mean: float, deviation: float) -> None:
    """A statistic that misses the noise would ask for more digits than its truth has."""
    if not deviation > 1e-3 * abs(mean) + 1e-30:
        raise Unsuitable

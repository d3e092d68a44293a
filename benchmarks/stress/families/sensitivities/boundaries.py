"""Derivatives of processes that reach zero."""

import math

import numpy as np
from numpy.random import Generator

from ...case import Case, Payoff, sde
from ...derivatives import Number, Values
from ...draws import chance, log_uniform, one_of, rounded, uniform
from ...payoffs import draw_level, event, from_moments, priced
from ...squared_bessel import AbsorbedPower, SquareRootProcess
from ...study import Study, draw_option

_STEPS = 100


def cev(rng: Generator) -> Case:
    horizon, x0 = one_of(rng, 0.25, 1.0, 1.0, 5.0), one_of(rng, 1.0, 100.0, 0.05)
    beta, spread = one_of(rng, 0.5, round(uniform(rng, 0.2, 0.9), 2)), log_uniform(rng, 0.4, 2)
    sigma = rounded(spread * x0 ** (1 - beta) / horizon**0.5)
    r = one_of(rng, 0.0, rounded(rng.uniform(-0.3, 0.3) / horizon))
    level = Number(x0, x0 * min(spread, 1))
    numbers = {
        "x0": level,
        "K": one_of(rng, level, level._replace(value=rounded(x0 * rng.uniform(0.3, 1.6)))),
        "r": Number(r, 1 / horizon),
        "sigma": Number(sigma, sigma),
        "beta": Number(beta, 1 / (2 + abs(math.log(x0))), 1 - beta),
        "T": Number(horizon, horizon),
    }
    option, ruin = draw_option(rng), one_of(rng, "", "", "final(x) <= 0", "minimum(x) <= 0")

    def price(values: Values) -> Payoff:
        x = AbsorbedPower(*(values[name] for name in ("r", "sigma", "beta", "x0", "T")))
        if ruin:
            return event(ruin, x.extinction())
        return priced(option.on("final(x)", values), x.final())

    process = sde("r * x", "sigma * x^beta", x0, horizon)
    return Study(price, numbers, process, steps=_STEPS).draw_case(rng)


def cir(rng: Generator) -> Case:
    horizon, kappa = one_of(rng, 0.25, 1.0, 1.0, 5.0), log_uniform(rng, 0.1, 3)
    theta = uniform(rng, 0.01, 0.1)
    feller_ratio = one_of(rng, log_uniform(rng, 0.1, 1), log_uniform(rng, 0.1, 5))
    xi = rounded(math.sqrt(2 * kappa * theta / feller_ratio))
    x0 = one_of(rng, theta, rounded(theta * log_uniform(rng, 0.1, 3)))
    law = SquareRootProcess(kappa * theta, kappa, xi, x0, horizon).final()
    strike, deviation = draw_level(rng, law), law.moments(np.positive)[1]
    numbers = {
        "x0": Number(x0, deviation, x0),
        "K": Number(strike, min(deviation, strike)),
        "kappa": Number(kappa, max(kappa, 1 / horizon), kappa),
        "theta": Number(theta, theta),
        "xi": Number(xi, xi),
        "T": Number(horizon, horizon),
    }
    option, bond = draw_option(rng), chance(rng, 0.35)

    def price(values: Values) -> Payoff:
        others = (values[name] for name in ("kappa", "xi", "x0", "T"))
        x = SquareRootProcess(values["kappa"] * values["theta"], *others)
        if bond:
            return from_moments("exp(-integral(x))", x.bond(), x.bond(2))
        return priced(option.on("final(x)", values), x.final())

    process = sde("kappa * (theta - x)", "xi * sqrt(x)", x0, horizon)
    return Study(price, numbers, process, steps=_STEPS).draw_case(rng)

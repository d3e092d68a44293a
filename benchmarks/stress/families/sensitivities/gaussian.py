"""Derivatives of functionals of Gaussian processes."""

import math

import numpy as np
from numpy.random import Generator

from ...case import Case, Payoff
from ...covariances import fractional
from ...derivatives import Number, Values
from ...draws import chance, log_uniform, one_of, rounded, uniform
from ...laws import normal
from ...payoffs import priced
from ...quadrature import Function, graded, integrate
from ...study import Study, draw_option
from ...walks import Walk

_STEPS = 64
_KERNELS: dict[str, Function] = {
    "exp(-abs(s - t) / ell)": lambda r: np.exp(-r),
    "exp(-(s - t)^2 / (2 * ell^2))": lambda r: np.exp(-(r**2) / 2),
    "(1 + abs(s - t) / ell) * exp(-abs(s - t) / ell)": lambda r: (1 + r) * np.exp(-r),
}


def gaussian(rng: Generator) -> Case:
    horizon = one_of(rng, 1.0, 1.0, log_uniform(rng, 0.1, 10))
    draw = one_of(rng, _fractional, _fractional, _kernel, _kernel, _brownian_maximum)
    return draw(rng, horizon).draw_case(rng)


def _fractional(rng: Generator, horizon: float) -> Study:
    hurst = 0.5 if chance(rng, 0.25) else round(uniform(rng, 0.1, 0.9), 2)
    statistic, option = one_of(rng, "final(x)", "average(x)", "integral(x^2)"), draw_option(rng)
    numbers = {
        "hurst": Number(hurst, 1 / (2 + abs(math.log(horizon))), min(hurst, 1 - hurst)),
        "T": Number(horizon, horizon),
        "K": _draw_strike(rng, horizon**hurst / 2),
    }

    def price(values: Values) -> Payoff:
        power, end = 2 * values["hurst"], values["T"]
        if statistic == "integral(x^2)":
            deviation = math.sqrt(2 * fractional({}, power / 2, end).squares)
            return Payoff(statistic, end ** (power + 1) / (power + 1), deviation)
        variance = end**power / (1 if statistic == "final(x)" else power + 2)
        return priced(option.on(statistic, values), normal(0, math.sqrt(variance)))

    process = {"kind": "fbm", "hurst": hurst, "horizon": horizon}
    return Study(price, numbers, process, ("hurst",), _STEPS)


def _kernel(rng: Generator, horizon: float) -> Study:
    text, option = one_of(rng, *_KERNELS), draw_option(rng)
    length = horizon if chance(rng, 0.2) else rounded(horizon * log_uniform(rng, 0.02, 1))
    sigma = one_of(rng, 1.0, log_uniform(rng, 0.01, 100))
    numbers = {
        "ell": Number(length, length),
        "sigma": Number(sigma, sigma),
        "T": Number(horizon, horizon),
        "K": _draw_strike(rng, sigma * math.sqrt(length / horizon)),
    }

    def price(values: Values) -> Payoff:
        kernel, lengths = _KERNELS[text], values["T"] / values["ell"]
        share = integrate(lambda u: 2 * (1 - u) * kernel(u * lengths), graded(1, 64))
        return priced(option.on("average(x)", values), normal(0, values["sigma"] * share**0.5))

    process = {"kind": "kernel", "covariance": f"sigma^2 * {text}", "horizon": horizon}
    return Study(price, numbers, process, ("ell",), _STEPS)


def _brownian_maximum(rng: Generator, horizon: float) -> Study:
    kind, option = one_of(rng, "brownian-motion", "brownian-bridge"), draw_option(rng)
    level = rounded(math.sqrt(horizon) * rng.uniform(0.2, 1.2))
    numbers = {"T": Number(horizon, horizon), "K": Number(level, math.sqrt(horizon) / 2, level)}

    def price(values: Values) -> Payoff:
        root = math.sqrt(values["T"])
        walk = Walk({}, lambda u: u * root, lambda x: x / root, pinned=kind == "brownian-bridge")
        return priced(option.on("maximum(x)", values), walk.extreme(1))

    return Study(price, numbers, {"kind": kind, "horizon": horizon}, steps=_STEPS)


def _draw_strike(rng: Generator, deviation: float) -> Number:
    return Number(one_of(rng, 0.0, rounded(deviation * rng.uniform(-1.5, 1.5))), deviation)

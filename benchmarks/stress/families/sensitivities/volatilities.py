"""Derivatives of options on a stock whose volatility depends on the time or the price."""

import math

import numpy as np
from numpy.random import Generator

from ...case import Case, Payoff
from ...curves import Curve
from ...derivatives import Number, Values
from ...draws import chance, log_uniform, one_of, rounded, uniform
from ...local_volatility import final_law
from ...markets import discounted, draw_market, level_at, stock_process, stock_walk
from ...payoffs import priced
from ...quadrature import Array, integrate
from ...study import Option, Study, draw_option

_LOCAL_STEPS = 50


def term_structure(rng: Generator) -> Case:
    return one_of(rng, _switch, _shifted_curve)(rng).draw_case(rng)


def local_volatility(rng: Generator) -> Case:
    """A table, and a smooth skew on top of it that may be zero."""
    market, option = draw_market(rng), draw_option(rng)
    spot, sigma = market["x0"], market["sigma"].value
    scores = np.linspace(-3, 2.5, one_of(rng, 2, 7, 15))
    factors = np.exp(rng.uniform(-0.25, 0.05) * scores + rng.uniform(0, 0.03) * scores**2)
    smile = Curve([level_at(spot, score).value for score in scores], list(map(rounded, factors)))
    market["skew"] = Number(one_of(rng, 0.0, uniform(rng, -0.5, 0.2)), 1)
    distance = f"(x - {spot.value}) / (abs(x - {spot.value}) + {rounded(spot.scale)})"

    def price(values: Values) -> Payoff:
        def volatility(_: float, x: Array) -> Array:
            away = (x - spot.value) / (abs(x - spot.value) + rounded(spot.scale))
            return values["sigma"] * smile.at(x) * (1 + values["skew"] * away)

        highest, rate = 1.5 * sigma * max(smile.values), values["r"] - values["q"]
        law = final_law(volatility, highest, rate, values["x0"], values["T"])
        return discounted(priced(option.on("final(x)", values), law), values)

    process = stock_process(market, f"sigma * smile(x) * (1 + skew * {distance})")
    extras = smile.declared("smile")
    return Study(price, market, process, ("x0", "skew"), _LOCAL_STEPS, extras).draw_case(rng)


def _switch(rng: Generator) -> Study:
    """The volatility jumps at the time s, perhaps to the value that it had."""
    market, option = draw_market(rng), draw_option(rng)
    horizon, sigma = market["T"].value, market["sigma"].value
    time = rounded(horizon * one_of(rng, 0.5, uniform(rng, 0.05, 0.95)))
    later = sigma if chance(rng, 0.2) else rounded(sigma * log_uniform(rng, 0.3, 2))
    market["later"] = Number(later, sigma, later)
    market["s"] = Number(time, horizon, min(time, horizon - time))
    market["T"] = Number(horizon, horizon, horizon - time)

    def price(values: Values) -> Payoff:
        early, late = values["s"], values["T"] - values["s"]
        return _with_variance(
            option, values, values["sigma"] ** 2 * early + values["later"] ** 2 * late
        )

    spelling = one_of(rng, "where(t < s, sigma, later)", "(sigma + (later - sigma) * (t >= s))")
    return Study(price, market, stock_process(market, spelling), ("s", "s", "later", "T"), 4)


def _shifted_curve(rng: Generator) -> Study:
    """A parallel shift from zero gives the vega of a whole curve."""
    market, option = draw_market(rng), draw_option(rng)
    horizon, sigma = market["T"].value, market["sigma"].value
    shares = rng.uniform(0, 1.4, one_of(rng, 2, 5, 12, 40))
    points = sorted({rounded(horizon * share) for share in shares} - {horizon})
    curve = Curve(points, [log_uniform(rng, 0.6, 1.6) for _ in points], chance(rng, 0.5))
    market["shift"] = Number(0.0, sigma)
    market["T"] = Number(horizon, horizon, min(abs(point - horizon) for point in points))

    def price(values: Values) -> Payoff:
        edges = np.unique(np.clip([0, *points, math.inf], 0, values["T"]))
        variance = integrate(
            lambda t: (values["sigma"] * curve.at(t) + values["shift"]) ** 2, edges
        )
        return _with_variance(option, values, variance)

    process = stock_process(market, "(sigma * shape(t) + shift)")
    return Study(price, market, process, ("shift", "T"), len(points), curve.declared("shape"))


def _with_variance(option: Option, values: Values, variance: float) -> Payoff:
    walk = stock_walk({**values, "sigma": math.sqrt(variance / values["T"])})
    return discounted(priced(option.on("final(x)", values), walk.final()), values)

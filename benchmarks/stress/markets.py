"""A stock in the Black-Scholes model, as a function of its named numbers."""

import math

import numpy as np
from numpy.random import Generator

from .case import Payoff, Table, sde
from .derivatives import Number, Values
from .draws import draw_maturity, draw_scale, log_uniform, one_of, rounded, rounded_within
from .payoffs import scaled
from .walks import Walk


def draw_market(rng: Generator) -> dict[str, Number]:
    """Often with a rate of zero, a yield equal to the rate, or the strike at the money."""
    horizon, x0 = draw_maturity(rng), one_of(rng, 100.0, 100.0, draw_scale(rng))
    length = max(horizon / 3, 1)
    sigma = rounded(log_uniform(rng, 0.08, 0.6) / length**0.5)
    spread = sigma * horizon**0.5
    r, other = (rounded(rate / length) for rate in rng.uniform(-0.01, 0.08, 2))
    r = one_of(rng, 0.0, r, r)
    spot = Number(x0, x0 * spread)
    return {
        "x0": spot,
        "K": one_of(rng, spot, level_at(spot, rng.uniform(-1.2, 1.2))),
        "r": Number(r, spread / horizon),
        "q": Number(one_of(rng, 0.0, 0.0, r, other), spread / horizon),
        "sigma": Number(sigma, sigma),
        "T": Number(horizon, horizon),
    }


def draw_pegged_market(rng: Generator) -> dict[str, Number]:
    """Like a pegged currency, whose two rates are equal."""
    horizon, x0 = draw_maturity(rng), draw_scale(rng)
    sigma = rounded(log_uniform(rng, 1e-7, 1e-3) / horizon**0.5)
    spread = sigma * horizon**0.5
    spot = Number(x0, x0 * spread)
    rate = Number(one_of(rng, 0.0, rounded(rng.uniform(0, 0.08))), spread / horizon)
    return {
        "x0": spot,
        "K": one_of(rng, spot, level_at(spot, rng.uniform(-1.2, 1.2))),
        "r": rate,
        "q": rate,
        "sigma": Number(sigma, sigma),
        "T": Number(horizon, horizon),
    }


def level_at(spot: Number, deviations: float) -> Number:
    level = spot.value * math.exp(deviations * spot.scale / spot.value)
    return Number(rounded_within(level, min(level, abs(level - spot.value))), spot.scale)


def stock_process(market: dict[str, Number], volatility: str = "sigma") -> Table:
    return sde("(r - q) * x", f"{volatility} * x", market["x0"].value, market["T"].value)


def stock_walk(values: Values) -> Walk:
    x0, spread = values["x0"], values["sigma"] * math.sqrt(values["T"])
    return Walk(
        {},
        lambda u: x0 * np.exp(spread * u),
        lambda x: np.log(x / x0) / spread,
        (values["r"] - values["q"]) * values["T"] / spread - spread / 2,
    )


def discounted(payoff: Payoff, values: Values) -> Payoff:
    return scaled(payoff, "exp(-r * T)", math.exp(-values["r"] * values["T"]))

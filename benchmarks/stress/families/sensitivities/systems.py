"""Derivatives in Heston's model, and of options on two stocks."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ...case import Case, Payoff, Unsuitable, system
from ...derivatives import Number, Values
from ...draws import chance, log_uniform, one_of, rounded, uniform
from ...heston import Heston
from ...laws import normal
from ...markets import discounted, draw_market, level_at
from ...payoffs import call, event, from_moments, priced
from ...study import ABOVE, CALL, PUT, Option, Study, draw_option
from ..square_roots import call_moments, draw_model, steps_of


def heston(rng: Generator) -> Case:
    rho = one_of(rng, *(uniform(rng, -0.95, high) for high in (-0.3, -0.3, 0.9)), 0.0, -1.0)
    model, option = draw_model(rng, rho), one_of(rng, CALL, CALL, PUT, ABOVE)
    spot = Number(100.0, 100 * min(model.spread, 1))
    numbers = {
        "S": spot,
        "K": one_of(rng, spot, level_at(spot, rng.uniform(-1.2, 1))),
        "v": Number(model.v0, max(model.v0, model.theta), model.v0),
        "r": Number(one_of(rng, 0.0, uniform(rng, 0, 0.06)), model.spread / model.horizon),
        "kappa": Number(model.kappa, model.kappa),
        "theta": Number(model.theta, model.theta),
        "xi": Number(model.xi, max(model.xi, 0.1), model.xi),
        "rho": _correlation(rho),
        "T": Number(model.horizon, model.horizon),
    }
    changes = {
        "S": "r * S * dt + sqrt(v) * S * dW1",
        "v": "kappa * (theta - v) * dt + xi * sqrt(v) * dW2",
    }
    process = system(changes, {"S": spot.value, "v": model.v0}, model.horizon, {"W1.W2": "rho"})
    others = ("final(v)", "max(K - final(S), 0)", "final(S) > K", "average(S)")
    price, favourites = partial(heston_price, option), ("S", "v", "xi", "rho")
    study = Study(price, numbers, process, favourites, steps_of(model), bystanders=others)
    return study.draw_case(rng)


def heston_price(option: Option, values: Values) -> Payoff:
    model = Heston(*(values[name] for name in ("kappa", "theta", "xi", "rho", "v", "T")))
    forward, strike = values["S"] * math.exp(values["r"] * values["T"]), values["K"]
    text = option.on("final(S)", values).text
    if option is CALL:
        return discounted(from_moments(text, *call_moments(model, forward, strike)), values)
    below, *moments = model.shortfall(strike / forward) * forward ** np.arange(3)
    payoff = from_moments(text, *moments) if option is PUT else event(text, float(1 - below))
    return discounted(payoff, values)


def basket(rng: Generator) -> Case:
    """Often with equal stocks, and a correlation that is 0 or at an end."""
    market = draw_market(rng)
    spot, sigma = market["x0"], market["sigma"].value
    rho = uniform(rng, -0.8, 0.95) if chance(rng, 0.5) else one_of(rng, 0.0, 0.0, 1.0, 1.0, -1.0)
    pair = one_of(rng, "rho", "W1.W2")
    other = one_of(rng, sigma, rounded(sigma * log_uniform(rng, 0.5, 1.5)))
    numbers = {name: market[name] for name in ("K", "r", "T")} | {
        "S1": spot,
        "S2": one_of(rng, spot, level_at(spot, rng.uniform(-0.7, 0.7))),
        "sigma1": Number(sigma, sigma),
        "sigma2": Number(other, other),
        pair: _correlation(rho),
    }
    contracts: list[Callable[[Values, float], Payoff]] = [_exchange, _both_above]
    contract = (
        partial(_geometric, draw_option(rng)) if chance(rng, 0.5) else one_of(rng, *contracts)
    )

    def price(values: Values) -> Payoff:
        return discounted(contract(values, values[pair]), values)

    process = system(
        {f"S{n}": f"S{n} * (r * dt + sigma{n} * dW{n})" for n in (1, 2)},
        {name: numbers[name].value for name in ("S1", "S2")},
        market["T"].value,
        {"W1.W2": "rho" if pair == "rho" else rho},
    )
    others = ("final(S2)", "max(final(S1 + S2) / 2 - K, 0)", "final(S1) > K", "average(S1)")
    return Study(price, numbers, process, (pair, "S1", "S2"), 2, bystanders=others).draw_case(rng)


def _correlation(rho: float) -> Number:
    return Number(rho, 1, 1 - abs(rho)) if abs(rho) < 1 else Number(rho, 1, side=-int(rho))


def _logarithm(values: Values, n: int) -> tuple[float, float]:
    """The mean and the deviation, for the last value of that stock."""
    spread = values[f"sigma{n}"] * math.sqrt(values["T"])
    return math.log(values[f"S{n}"]) + values["r"] * values["T"] - spread**2 / 2, spread


def _joint_spread(values: Values, rho: float) -> float:
    """Returns the standard deviation of the sum of both logarithms."""
    first, second = (_logarithm(values, n)[1] for n in (1, 2))
    variance = first**2 + 2 * rho * first * second + second**2
    if variance < first**2 / 25:  # the stocks cancel, and the numbers' scales mean nothing
        raise Unsuitable
    return math.sqrt(variance)


def _geometric(option: Option, values: Values, rho: float) -> Payoff:
    mean = sum(_logarithm(values, n)[0] for n in (1, 2))
    law = normal(mean / 2, _joint_spread(values, rho) / 2).mapped(np.exp)
    return priced(option.on("final(sqrt(S1 * S2))", values), law)


def _exchange(values: Values, rho: float) -> Payoff:
    """Margrabe's: in units of the second stock, it is a call on the first."""
    spread, growth = _joint_spread(values, -rho), math.exp(values["r"] * values["T"])
    law = normal(math.log(growth * values["S1"]) - spread**2 / 2, spread).mapped(np.exp)
    return priced(call("", growth * values["S2"]), law)._replace(text="max(final(S1 - S2), 0)")


def _both_above(values: Values, rho: float) -> Payoff:
    if abs(rho) == 1:
        raise Unsuitable
    logarithms = (_logarithm(values, n) for n in (1, 2))
    first, second = ((math.log(values["K"]) - mean) / spread for mean, spread in logarithms)
    both, _ = normal(0, 1).moments(
        lambda z: (z > first) * ndtr((rho * z - second) / math.sqrt(1 - rho**2)), [first]
    )
    return event("min(final(S1), final(S2)) > K", both)

"""Systems with square-root factors: Heston's model in many spellings, and sums of CIR rates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..case import Case, Table, Unsuitable, system
from ..draws import chance, draw_maturity, log_uniform, one_of, rounded, rounded_within, uniform
from ..heston import Heston
from ..payoffs import above, call, event, from_moments, knocked_out, put, scaled
from ..squared_bessel import SquareRootProcess

_MOST_FOURTH_MOMENT = 30  # over the squared second; beyond it a call is a rare event's payoff

_NAMES = (("S", "v", "W1", "W2"), ("X", "Y", "B", "Z"), ("spot", "variance", "Ws", "Wv"))
_PRICES = (
    "r * {S} * dt + sqrt({v}) * {S} * {dW}",
    "{S} * (r * dt + sqrt({v}) * {dW})",
    "{S} * {v}^0.5 * {dW} + dt * {S} * r",
    "r * {S} * dt + sqrt(max({v}, 0)) * {S} * {dW}",
    "r * {S} * dt + sqrt({v} * {S}^2) * {dW}",
)
_LOG_PRICES = (
    "(r - {v} / 2) * dt + sqrt({v}) * {dW}",
    "r * dt - 0.5 * {v} * dt + {dW} * {v}^0.5",
)
_FACTORS = (
    "{kappa} * ({theta} - {v}) * dt + {xi} * sqrt({v}) * {dW}",
    "{kappa} * {theta} * dt - {kappa} * {v} * dt + sqrt({xi}^2 * {v}) * {dW}",
    "-{kappa} * ({v} - {theta}) * dt + {xi} * {dW} * {v}^0.5",
    "{kappa} * ({theta} - {v}) * dt + {xi} * sqrt(max({v}, 0)) * {dW}",
)


class Spelling(NamedTuple):
    price: str
    spot: float
    process: Table
    parameters: Table


def heston(rng: Generator) -> Case:
    rho = one_of(rng, uniform(rng, -0.95, -0.3), uniform(rng, -1, 1), one_of(rng, -1.0, 0.0, 1.0))
    model, r = draw_model(rng, rho), one_of(rng, 0.0, uniform(rng, -0.01, 0.08))
    price, spot, process, parameters = _draw_spelling(rng, model, r)
    forward = spot * math.exp(r * model.horizon)
    strike = _level_at(forward, rng.uniform(-1.3, 1) * model.spread)
    final = f"final({price})"
    below, *put_moments = model.shortfall(strike / forward) * forward ** np.arange(3)
    digital = event(above(final, strike).text, 1 - below)
    shape = one_of(rng, call, call, put, above)
    if shape is call:
        payoff = from_moments(call(final, strike).text, *call_moments(model, forward, strike))
    else:
        payoff = from_moments(put(final, strike).text, *put_moments) if shape is put else digital
    payoff = scaled(payoff, "exp(-r * T)", spot / forward)
    return Case(payoff, process, parameters, steps_of(model))


def heston_barrier(rng: Generator) -> Case:
    """Without correlation or drift, for which there are formulas."""
    model = draw_model(rng, rho=0.0)
    price, spot, process, parameters = _draw_spelling(rng, model, r=0.0)
    low, high = (_level_at(spot, s * log_uniform(rng, 0.3, 2) * model.spread) for s in (-1, 1))
    strike = _level_at(spot, rng.uniform(0.8 * math.log(low / spot), 0.5 * math.log(high / spot)))
    final, alive = f"final({price})", f"(minimum({price}) > {low})"
    if chance(rng, 0.3):
        # By put-call symmetry, the knock-in is a put at the mirrored strike.
        mean, square = call_moments(model, spot, strike)
        knock_in = strike / low * spot * model.shortfall(low**2 / strike / spot)[1]
        payoff = from_moments(f"{call(final, strike).text} * {alive}", mean - knock_in, square)
    else:
        survivors = model.survivors(low / spot, high / spot).mapped(lambda s: spot * s)
        option = one_of(rng, call, put, above)(final, strike)
        payoff = knocked_out(option, f"{alive} * (maximum({price}) < {high})", survivors)
    return Case(payoff, process, parameters, 4 * steps_of(model))


def cir_factors(rng: Generator) -> Case:
    """A bond whose short rate is a weighted sum of independent factors."""
    horizon, count = draw_maturity(rng), one_of(rng, 2, 2, 3, 6)
    changes, factors, weights = {}, {}, {}
    for n in range(1, count + 1):
        name, kappa, theta = f"y{n}", log_uniform(rng, 0.02, 5), uniform(rng, 0.005, 0.1 / count)
        xi = rounded(math.sqrt(2 * kappa * theta / log_uniform(rng, 0.05, 20)))
        start = 0.0 if chance(rng, 0.1) else rounded(theta * log_uniform(rng, 0.2, 3))
        spelling = one_of(rng, *_FACTORS)
        changes[name] = spelling.format(kappa=kappa, theta=theta, xi=xi, v=name, dW=f"dW{n}")
        factors[name] = SquareRootProcess(kappa * theta, kappa, xi, start, horizon)
        weights[name] = one_of(rng, 1.0, 1.0, uniform(rng, 0.3, 2))
    initial = {name: factor.x0 for name, factor in factors.items()}
    rate = " + ".join(name if w == 1 else f"{w} * {name}" for name, w in weights.items())
    text = f"exp(-integral({rate}))"
    if chance(rng, 0.3):
        changes["B"], initial["B"], text = f"-({rate}) * B * dt", 1.0, "final(B)"
    mean, square = (math.prod(factors[y].bond(n * weights[y]) for y in factors) for n in (1, 2))
    steps = count * (10 + 10 * horizon * max(factor.rate for factor in factors.values()))
    return Case(from_moments(text, mean, square), system(changes, initial, horizon), steps=steps)


def draw_model(rng: Generator, rho: float) -> Heston:
    kappa, theta = log_uniform(rng, 0.2, 10), log_uniform(rng, 0.01, 0.2)
    # Below 1, the variance touches zero.
    feller_ratio = one_of(rng, log_uniform(rng, 1, 10), log_uniform(rng, 0.03, 1))
    xi = rounded(math.sqrt(2 * kappa * theta / feller_ratio))
    if chance(rng, 0.15):
        xi = log_uniform(rng, 1e-6, 1e-2)
    v0 = one_of(rng, theta, rounded(theta * log_uniform(rng, 0.1, 4)))
    return Heston(kappa, theta, xi, rho, v0, draw_maturity(rng))


def _draw_spelling(rng: Generator, model: Heston, r: float) -> Spelling:
    state, v, first, second = one_of(rng, *_NAMES)
    noises = [f"d{first}", f"d{second}"]
    correlation = {f"{first}.{second}": one_of(rng, "rho", model.rho)}
    if chance(rng, 0.3):
        mixed, correlation = int(rng.integers(2)), {}
        noises[mixed] = f"(rho * {noises[1 - mixed]} + sqrt(1 - rho^2) * {noises[mixed]})"
    spot = start = one_of(rng, 100.0, 100.0, 1.0, log_uniform(rng, 0.01, 1e4))
    price, spellings = state, list(_PRICES)
    if chance(rng, 0.25):
        price, spellings, start = f"exp({state})", list(_LOG_PRICES), math.log(spot)
    factor = one_of(rng, *_FACTORS).format(kappa="kappa", theta="theta", xi="xi", v=v, dW=noises[1])
    changes = {state: one_of(rng, *spellings).format(S=state, v=v, dW=noises[0]), v: factor}
    if chance(rng, 0.3):
        changes = dict(reversed(changes.items()))
    parameters = {"r": r, "kappa": model.kappa, "theta": model.theta, "xi": model.xi}
    if model.rho not in correlation.values():
        parameters["rho"] = model.rho
    process = system(changes, {state: start, v: model.v0}, model.horizon, correlation)
    return Spelling(price, spot, process, parameters)


def _level_at(centre: float, log_distance: float) -> float:
    level = centre * math.exp(log_distance)
    return rounded_within(level, min(level, abs(level - centre)))


def call_moments(model: Heston, forward: float, strike: float) -> tuple[float, float]:
    """The mean and the mean square, by parity."""
    second, k = model.moment(2), strike / forward
    if not model.moment(4) < _MOST_FOURTH_MOMENT * second * second:
        raise Unsuitable
    _, mean, square = model.shortfall(k)
    return forward * (1 - k + mean), forward**2 * (second - 2 * k + k**2 - square)


def steps_of(model: Heston) -> float:
    """The variance forgets at the rate kappa, and finds zero at about xi² / theta."""
    return 20 + model.horizon * (8 * model.kappa + 2 * model.xi**2 / model.theta)

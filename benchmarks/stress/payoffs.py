"""Payoffs of one statistic whose law is known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .case import Payoff, Unsuitable
from .draws import chance, log_uniform, one_of, rounded, rounded_within
from .laws import Law
from .quadrature import Function

MOST_KURTOSIS = 1e3  # beyond it a payoff is a rare event, and its rmse must be drawn as one's


class Formula(NamedTuple):
    text: str
    function: Function
    kinks: tuple[float, ...] = ()


def call(statistic: str, strike: float) -> Formula:
    return Formula(
        f"max({statistic} - {strike}, 0)", lambda x: np.maximum(x - strike, 0), (strike,)
    )


def put(statistic: str, strike: float) -> Formula:
    return Formula(
        f"max({strike} - {statistic}, 0)", lambda x: np.maximum(strike - x, 0), (strike,)
    )


def above(statistic: str, level: float) -> Formula:
    return Formula(f"({statistic} > {level})", lambda x: 1.0 * (x > level), (level,))


def below(statistic: str, level: float) -> Formula:
    return Formula(f"({statistic} < {level})", lambda x: 1.0 * (x < level), (level,))


def between(statistic: str, low: float, high: float) -> Formula:
    text = f"({low} < {statistic} < {high})"
    return Formula(text, lambda x: 1.0 * ((low < x) & (x < high)), (low, high))


def priced(formula: Formula, law: Law, rare: bool = False) -> Payoff:
    mean, deviation = law.moments(formula.function, formula.kinks)
    if not deviation > 1e-7 * abs(mean):
        raise Unsuitable
    if not rare:
        kurtosis, _ = law.moments(
            lambda x: ((formula.function(x) - mean) / deviation) ** 4, formula.kinks
        )
        if not kurtosis < MOST_KURTOSIS:
            raise Unsuitable
    return Payoff(formula.text, mean, deviation, rare)


def event(text: str, probability: float) -> Payoff:
    if not 0.01 < probability < 0.99:
        raise Unsuitable
    return Payoff(text, probability, math.sqrt(probability * (1 - probability)))


def from_moments(text: str, mean: float, square: float) -> Payoff:
    if not square - mean**2 > 1e-10 * square:
        raise Unsuitable
    return Payoff(text, float(mean), math.sqrt(square - mean**2))


def scaled(payoff: Payoff, text: str, factor: float) -> Payoff:
    """Times a factor that is not random."""
    return Payoff(f"{text} * ({payoff.text})", factor * payoff.value, factor * payoff.deviation)


def knocked_out(formula: Formula, alive: str, survivors: Law) -> Payoff:
    """`survivors` has only the mass of the paths for which `alive` is 1."""
    values, masses = survivors.points(formula.kinks)
    paid = formula.function(values)
    if masses @ (paid > 0) < 0.01:
        raise Unsuitable
    return from_moments(f"{formula.text} * {alive}", float(masses @ paid), float(masses @ paid**2))


def draw_level(rng: Generator, law: Law) -> float:
    return _typed(law.quantile(rng.uniform(0.05, 0.95)), law)


def draw_payoff(rng: Generator, statistic: str, law: Law) -> Payoff:
    if chance(rng, 0.5):
        formula = one_of(rng, call, call, put, above, below)(statistic, draw_level(rng, law))
        return priced(formula, law)
    mean, deviation = law.moments(np.positive)
    centre = rounded_within(mean, deviation) + 0.0
    rate = rounded(log_uniform(rng, 0.1, 1.2) / deviation)
    centred = f"({statistic} - {centre})" if centre else statistic
    formula = one_of(
        rng,
        Formula(statistic, np.positive),
        Formula(f"{statistic}^2", np.square),
        Formula(f"{centred}^2", lambda x: (x - centre) ** 2),
        Formula(f"abs({statistic} - {centre})", lambda x: abs(x - centre), (centre,)),
        Formula(f"exp(-{rate} * {centred})", lambda x: np.exp(-rate * (x - centre))),
    )
    with np.errstate(over="ignore", invalid="ignore"):  # infinite moments are unsuitable
        return priced(formula, law)


def draw_rare_payoff(rng: Generator, statistic: str, law: Law) -> Payoff:
    """A far tail, or a narrow window in the bulk."""
    probability = log_uniform(rng, 1e-6, 1e-3)
    if chance(rng, 0.35):
        start = rng.uniform(0.05, 0.95)
        low, high = law.quantile(start), law.quantile(start + probability)
        if not high - low > 1e-9 * abs(low):
            raise Unsuitable
        low, high = rounded_within(low, high - low), rounded_within(high, high - low)
        return priced(between(statistic, low, high), law, rare=True)
    shape = one_of(rng, call, above, put, below)
    level = law.quantile(1 - probability if shape in (call, above) else probability)
    return priced(shape(statistic, _typed(level, law)), law, rare=True)


def _typed(level: float, law: Law) -> float:
    """Rounded, and clear of the ends of the law, where rounding errors would decide."""
    _, deviation = law.moments(np.positive)
    lowest, highest = law.ends
    clearance = min(deviation, level - lowest, highest - level)
    if not clearance > 1e-4 * deviation:
        raise Unsuitable
    return rounded_within(level, clearance)

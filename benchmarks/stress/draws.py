"""Numbers as users type them: few digits, so that a problem's text is exactly what was solved."""

import math
from typing import TypeVar

from numpy.random import Generator

Option = TypeVar("Option")


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def rounded_within(number: float, scale: float) -> float:
    """To about a hundredth of `scale`, however large the number is beside it."""
    return round(float(number), 2 - math.floor(math.log10(scale)))


def uniform(rng: Generator, low: float, high: float) -> float:
    return rounded(rng.uniform(low, high))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def chance(rng: Generator, probability: float) -> bool:
    return rng.random() < probability


def one_of(rng: Generator, *options: Option) -> Option:
    return options[rng.integers(len(options))]


def draw_horizon(rng: Generator) -> float:
    """Often whole, since whole periods and horizons are what hides from a dyadic grid."""
    if chance(rng, 0.5):
        return one_of(rng, 1.0, 1.0, 1.0, 2.0, 5.0, 8.0, 10.0, 24.0, 32.0, 100.0, 365.0)
    return log_uniform(rng, 1e-3, 1e3)


def draw_maturity(rng: Generator) -> float:
    """In years, from a day to thirty."""
    return one_of(rng, 1.0, one_of(rng, 0.004, 0.25, 2.0, 10.0, 30.0), log_uniform(rng, 0.004, 30))


def draw_scale(rng: Generator) -> float:
    return one_of(rng, 1.0, 100.0, log_uniform(rng, 1e-2, 1e2), log_uniform(rng, 1e-6, 1e6))

"""A weight that changes at a time which is typed a rounding error away from a date."""

import math

import numpy as np
from numpy.random import Generator

from ..case import Case, Extras, Payoff, sde
from ..draws import draw_horizon, one_of, rounded, uniform


def rounded_time(rng: Generator) -> Case:
    count, horizon = one_of(rng, 3, 7, 12, 52, 365), draw_horizon(rng)
    dates, changing = np.arange(1, count + 1), one_of(rng, count, int(rng.integers(1, count)))
    exact = horizon * changing / count
    time = one_of(
        rng,
        rounded(exact, one_of(rng, 14, 15)),
        exact * (1 + one_of(rng, -1, 1) * one_of(rng, 3e-16, 1e-14, 2e-13)),
        sum([horizon / count] * changing),
    )
    weight, weights = one_of(
        rng,
        ("c(t)", np.where(dates >= changing, 5, 1)),
        ("c(t)", np.where(dates >= changing, 5, 1)),
        (f"where(t < {time}, 1, 5)", np.where(dates < changing, 1, 5)),
        (f"(1 + 4 * (t > {time}))", np.where(dates > changing, 5, 1)),
        (f"(1 + 4 * (t / {time} <= 1))", np.where(dates <= changing, 5, 1)),
        (f"(3 + 2 * sign(t - {time}))", 3 + 2 * np.sign(dates - changing)),
    )
    text, read = one_of(
        rng,
        (f"sum({weight} * x, {count})", dates > 0),
        (f"sum({weight} * x, {count})", dates > 0),
        (f"at({weight} * x, {changing} * T / {count})", dates == changing),
        (f"final({weight} * x)", dates == count),
    )
    noise, paid = rounded(uniform(rng, 0.2, 1) / math.sqrt(count * horizon)), weights * read
    deviation = noise * math.sqrt(horizon / count * np.sum(np.cumsum(paid[::-1]) ** 2))
    curve = {"points": [0, time], "values": [1, 5], "interpolation": "step"}
    return Case(
        Payoff(text, float(paid.sum()), deviation),
        sde("0", str(noise), 1.0, horizon),
        steps=count,
        extras=Extras(curves={"c": curve} if weight == "c(t)" else {}),
    )

"""Payoffs of a path's extremes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..case import Case, Payoff, Unsuitable
from ..draws import chance, log_uniform, one_of, rounded, rounded_within
from ..laws import Law
from ..payoffs import Formula, above, call, draw_level, put
from ..quadrature import Array
from ..statistic import Statistic
from ..walks import Walk, draw_walk, stays_between

_LEAST_CHANCE = 0.005  # of paying; below it a barrier option is a rare event


class Corridor(NamedTuple):
    text: str  # 1 if the path stays inside
    low: float  # as positions of the walk
    high: float


def barrier(rng: Generator) -> Case:
    walk = draw_walk(rng)
    return Case(draw_barrier_payoff(rng, walk), walk.process, walk.parameters)


def draw_barrier_payoff(rng: Generator, walk: Walk) -> Payoff:
    sides = one_of(rng, (-1,), (1,), (-1, 1))
    distances = [side * log_uniform(rng, 0.03 if len(sides) == 1 else 0.3, 2.5) for side in sides]
    corridor = corridor_at(walk, distances)
    if walk.pinned or chance(rng, 0.25):
        inside = chance_inside(walk, corridor)
        if not _LEAST_CHANCE < inside < 1 - _LEAST_CHANCE:
            raise Unsuitable
        text, value = one_of(rng, (corridor.text, inside), (f"1 - {corridor.text}", 1 - inside))
        return Payoff(text, value, math.sqrt(value * (1 - value)))
    return _draw_option(rng, walk, corridor)


def lookback(rng: Generator) -> Case:
    if chance(rng, 0.65):
        return draw_extreme(rng).draw_case(rng)
    walk = draw_walk(rng)
    lowest, low_spread = walk.extreme(-1).moments(np.positive)
    highest, high_spread = walk.extreme(1).moments(np.positive)
    last = 0 if walk.pinned else walk.final().moments(np.positive)[0]
    # Run backwards, the way from one extreme to the end is the other extreme.
    payoff = one_of(
        rng,
        Payoff("final(x) - minimum(x)", last - lowest, high_spread),
        Payoff("maximum(x) - final(x)", highest - last, low_spread),
        Payoff("maximum(x) - minimum(x)", highest - lowest, max(low_spread, high_spread)),
    )
    return Case(payoff, walk.process, walk.parameters)


def draw_extreme(rng: Generator) -> Statistic:
    walk = draw_walk(rng)
    text, side = one_of(rng, ("maximum(x)", 1), ("minimum(x)", -1))
    return Statistic(text, walk.extreme(side), walk.process, walk.parameters)


def corridor_at(walk: Walk, distances: list[float]) -> Corridor:
    """With a barrier near each of these positions, of which at most one is on each side of 0."""
    texts, low, high = [], -math.inf, math.inf
    for distance in distances:
        start, level = walk.value(np.array([0, distance]))
        level = rounded_within(level, abs(level - start))
        if distance < 0:
            texts.append(f"(minimum(x) > {level})")
            low = float(walk.position(np.asarray(level)))
        else:
            texts.append(f"(maximum(x) < {level})")
            high = float(walk.position(np.asarray(level)))
    return Corridor(" * ".join(texts), low, high)


def chance_inside(walk: Walk, corridor: Corridor) -> float:
    if walk.pinned:
        return float(stays_between(corridor.low, corridor.high, np.zeros(())))
    return float(walk.survivors(corridor.low, corridor.high).points()[1].sum())


def _draw_option(rng: Generator, walk: Walk, corridor: Corridor) -> Payoff:
    free, survivors = walk.final(), walk.survivors(corridor.low, corridor.high)
    option = one_of(rng, call, call, put, above)("final(x)", draw_level(rng, free))
    moments = _raw_moments(option, survivors)
    text = f"{option.text} * {corridor.text}"
    if chance(rng, 0.35):
        moments = _raw_moments(option, free) - moments
        text = f"{option.text} * (1 - {corridor.text})"
    elif chance(rng, 0.3):
        rebate = rounded(free.moments(option.function, option.kinks)[0] * log_uniform(rng, 0.1, 1))
        moments += (1 - chance_inside(walk, corridor)) * rebate ** np.arange(3)
        text += f" + {rebate} * (1 - {corridor.text})"
    paying, mean, square = map(float, moments)
    if paying < _LEAST_CHANCE:
        raise Unsuitable
    return Payoff(text, mean, math.sqrt(square - mean**2))


def _raw_moments(option: Formula, law: Law) -> Array:
    """The chance that it pays, its mean and its mean square."""
    values, masses = law.points(option.kinks)
    paid = option.function(values)
    return np.array([paid > 0, paid, paid**2]) @ masses

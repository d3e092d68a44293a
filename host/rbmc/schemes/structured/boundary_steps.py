"""Steps of the distance to a boundary, which never cross it."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from rbmc.graph.nodes import Value, apply, multiply_add, where

# The step's deviation over its mean decides how it is drawn. Andersen calls the square psi.
MOST_QUADRATIC = 1.5**0.5  # his switch to the exponential
MOST_MILSTEIN = 1 / 5
# For a diffusion that falls more slowly than a square root, the ratio has no bound at the boundary, nor
# have the rare leaps that keep the mean. The path itself is absorbed long before.
MOST_LEAPING = 4
_MOST_THRESHOLD = 7.0  # a 10-bit variate hardly gets further
_TINY = 1e-36  # single precision holds it too
# For single precision, with the highest power first; each is about as close as its normals are. The
# last is -ln Phi(-z), for the z from -1 on that can make a leap.
_BEND, _SLOPE = (0.02, 0.025, 0.25), (-0.6, -1.0, 1.0)
_LOG_TAIL = (0.000235107, -0.00432258, 0.0350629, 0.318392, 0.798658, 0.693105)


class Landing(NamedTuple):
    distance: Value
    standard: Value  # the step's deviation from its mean, with a variance of one


def floored(value: Value) -> Value:
    """At zero, in one instruction that passes NaN on."""
    return where(value < 0, 0, value)


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    return reduce(lambda total, coefficient: multiply_add(total, x, coefficient), coefficients)


def _quadratic_terms(mean: Value, deviation: Value) -> tuple[Value, Value]:
    """The standard step is bend (z^2 - 1) + slope z."""
    centre = np.sqrt(floored(multiply_add(deviation * -0.5, deviation, mean * mean)))
    bend = deviation / multiply_add(mean + centre, 2, _TINY)
    return bend, np.sqrt(floored(multiply_add(bend * -2, bend, 1)))


def quadratic(mean: Value, deviation: Value, normal: Value, single: bool = False) -> Landing:
    """The square of a normal, with this mean and deviation, for psi up to 2."""
    if single:  # the same by polynomials
        ratio = deviation / (mean + _TINY)
        bend = ratio * _polynomial(_BEND, ratio * ratio)
        slope = _polynomial(_SLOPE, bend * bend)
    else:
        bend, slope = _quadratic_terms(mean, deviation)
    standard = multiply_add(multiply_add(bend, normal, slope), normal, -bend)
    return Landing(floored(multiply_add(deviation, standard, mean)), standard)


def quadratic_exponential(mean: Value, deviation: Value, normal: Value, single: bool) -> Landing:
    """Andersen's step. Close to the boundary it is the boundary itself, or an exponential leap from it."""
    ratio = deviation / (mean + _TINY if single else mean)
    size = multiply_add(deviation, ratio, mean) * 0.5
    if single:
        tail = _polynomial(_LOG_TAIL, where(normal < -1, -1, normal))
        excess = tail - np.log(multiply_add(ratio * 0.5, ratio, 0.5))
    else:
        excess = np.log(mean / (size * apply("ndtr", -normal)))
    leap = where(excess > 0, size * excess, 0)
    near, far = Landing(leap, (leap - mean) / deviation), quadratic(mean, deviation, normal, single)
    leaps = deviation > MOST_QUADRATIC * mean
    return Landing(*(where(leaps, a, b) for a, b in zip(near, far, strict=True)))


def leap_threshold(dimension: float) -> float:
    """The exponential beyond which a path leaps off the boundary, where psi is 2 / dimension."""
    return min(math.log(max(1 / dimension + 0.5, 1)), _MOST_THRESHOLD) if dimension > 0 else 0.0


def tabular(
    distance: Value, mean: Value, deviation: Value, normal: Value, threshold: float | None
) -> Landing:
    """Both of these as distance + (a z + b) w + c, in which only z and w are random.

    A step that may leap has a `threshold`, from which its exponential w is counted. A leap off the
    boundary is then b w alone, and not a small difference of two rounded terms.
    """
    positive = floored(mean)
    bend, slope = (deviation * term for term in _quadratic_terms(positive, deviation))
    noise, rest = normal, -bend
    if threshold is not None:
        leaps, ratio = deviation > MOST_QUADRATIC * positive, deviation / (positive + _TINY)
        size = multiply_add(deviation, ratio, positive) * 0.5
        noise = where(leaps, -np.log(apply("ndtr", -normal)) - threshold, normal)
        bend, slope = where(leaps, 0, bend), where(leaps, size, slope)
        start = threshold - np.log(multiply_add(ratio * 0.5, ratio, 0.5))
        rest = where(leaps, size * start - positive, rest)
    moved = floored(distance + ((bend * normal + slope) * noise + (rest + (mean - distance))))
    return Landing(moved, (moved - mean) / deviation)


def implicit(explicit: Value, repulsion: Value) -> Value:
    """The positive d with d = explicit + repulsion / d."""
    spread = np.sqrt(multiply_add(explicit, explicit, 4 * repulsion)) + abs(explicit)
    return where(explicit >= 0, spread / 2, 2 * repulsion / spread)

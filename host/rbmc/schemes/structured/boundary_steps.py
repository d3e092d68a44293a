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
# For a diffusion that falls more slowly than a square root, the ratio has no bound at the
# boundary, nor have the rare jumps that keep the mean. The path itself is absorbed long before.
MOST_JUMPING = 4
_MOST_THRESHOLD = 7.0  # a 10-bit variate hardly gets further
_MOST_RATIO = 32  # beyond it, a step's few jumps are too short to matter in low precision
_TINY = 1e-36  # single precision holds it too
# For single precision, with the highest power first; each is about as close as its normals are. The
# last is -ln Phi(-z), for the z from -1 on that can make a jump.
_CURVATURE, _SLOPE = (0.02, 0.025, 0.25), (-0.6, -1.0, 1.0)
_LOG_TAIL = (0.000235107, -0.00432258, 0.0350629, 0.318392, 0.798658, 0.693105)


class Arrival(NamedTuple):
    """Where a step ends."""

    distance: Value
    standard: Value  # the step's deviation from its mean, with a variance of one


def floored(value: Value) -> Value:
    """Returns max(value, 0), in one instruction that passes NaN on."""
    return where(value < 0, 0, value)


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    return reduce(lambda total, coefficient: multiply_add(total, x, coefficient), coefficients)


def _quadratic_terms(mean: Value, deviation: Value) -> tuple[Value, Value]:
    """Returns the a and b of the standardised step a (z^2 - 1) + b z."""
    centre = np.sqrt(floored(multiply_add(deviation * -0.5, deviation, mean * mean)))
    curvature = deviation / multiply_add(mean + centre, 2, _TINY)
    return curvature, np.sqrt(floored(multiply_add(curvature * -2, curvature, 1)))


def quadratic(mean: Value, deviation: Value, normal: Value, single: bool = False) -> Arrival:
    """Draws a shifted normal's square with this mean and deviation, for psi up to 2."""
    if single:  # the same by polynomials
        ratio = deviation / (mean + _TINY)
        curvature = ratio * _polynomial(_CURVATURE, ratio * ratio)
        slope = _polynomial(_SLOPE, curvature * curvature)
    else:
        curvature, slope = _quadratic_terms(mean, deviation)
    standard = multiply_add(multiply_add(curvature, normal, slope), normal, -curvature)
    return Arrival(floored(multiply_add(deviation, standard, mean)), standard)


def quadratic_exponential(mean: Value, deviation: Value, normal: Value, single: bool) -> Arrival:
    """Takes Andersen's step. Near the boundary it ends on it, or an exponential jump away."""
    ratio = deviation / (mean + _TINY if single else mean)
    size = multiply_add(deviation, ratio, mean) * 0.5
    if single:
        tail = _polynomial(_LOG_TAIL, where(normal < -1, -1, normal))
        excess = tail - np.log(multiply_add(ratio * 0.5, ratio, 0.5))
    else:
        excess = np.log(mean / (size * apply("ndtr", -normal)))
    jump = where(excess > 0, size * excess, 0)
    near, far = Arrival(jump, (jump - mean) / deviation), quadratic(mean, deviation, normal, single)
    jumps = deviation > MOST_QUADRATIC * mean
    return Arrival(*(where(jumps, a, b) for a, b in zip(near, far, strict=True)))


def jump_threshold(dimension: float) -> float:
    """Returns the exponential beyond which a path leaves the boundary, where psi is 2 /
    dimension."""
    return min(math.log(max(1 / dimension + 0.5, 1)), _MOST_THRESHOLD) if dimension > 0 else 0.0


def _tabular_terms(
    mean: Value, deviation: Value, normal: Value, threshold: float | None
) -> tuple[Value, Value, Value, Value]:
    """Writes both steps' deviation from the mean as (a z + b) w + c, and returns a, b, w and c.

    Only z and w are random. A step that may jump has a `threshold`, from which its exponential w is
    counted. A jump off the boundary is then b w alone, and not a small difference of rounded terms.
    """
    positive = floored(mean)
    curvature, slope = (deviation * term for term in _quadratic_terms(positive, deviation))
    noise, rest = normal, -curvature
    if threshold is not None:
        jumps, ratio = deviation > MOST_QUADRATIC * positive, deviation / (positive + _TINY)
        size = multiply_add(deviation, ratio, positive) * 0.5
        noise = where(jumps, -np.log(apply("ndtr", -normal)) - threshold, normal)
        curvature, slope = where(jumps, 0, curvature), where(jumps, size, slope)
        start = threshold - np.log(multiply_add(ratio * 0.5, ratio, 0.5))
        rest = where(jumps, size * start - positive, rest)
    return curvature, slope, noise, rest


def tabular(
    distance: Value, mean: Value, deviation: Value, normal: Value, threshold: float | None
) -> Arrival:
    """Takes either step with tables, if the mean and the deviation depend on one variable."""
    curvature, slope, noise, rest = _tabular_terms(mean, deviation, normal, threshold)
    moved = floored(distance + ((curvature * normal + slope) * noise + (rest + (mean - distance))))
    return Arrival(moved, (moved - mean) / deviation)


def standardised(ratio: Value, normal: Value, threshold: float, order: float) -> Value:
    """Returns either step's deviation from its mean, with a variance of one, from tables of the
    `ratio` of that deviation to the mean. Far from the boundary, a diffusion that goes as a power
    of this `order` has Milstein's step."""
    ratio = np.minimum(np.maximum(ratio, 1 / _MOST_RATIO**4), _MOST_RATIO)
    curvature, slope, noise, rest = _tabular_terms(1 / ratio, 1.0, normal, threshold)
    far, milstein = ratio < MOST_MILSTEIN, ratio * (order / 2)
    curvature, rest = where(far, milstein, curvature), where(far, -milstein, rest)
    return (curvature * normal + where(far, 1, slope)) * noise + rest


def implicit(explicit: Value, repulsion: Value) -> Value:
    """Solves d = explicit + repulsion / d for the positive d."""
    spread = np.sqrt(multiply_add(explicit, explicit, 4 * repulsion)) + abs(explicit)
    return where(explicit >= 0, spread / 2, 2 * repulsion / spread)

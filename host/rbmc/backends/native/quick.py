"""Quicker operations for single precision, whose errors a correction removes.

They are right to about a millionth. The exponentials saturate near the ends of the range, and a
minimum or a maximum may drop a NaN.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from rbmc.backends.native.code import Vector, fma, intrinsic, select
from rbmc.backends.native.elementary import clipped, log_of_normal, simple_power
from rbmc.graph.nodes import SIMPLE_POWERS

_MOST_EXPONENT = 88  # its nearest multiple of ln 2 is the 127th
_ANCHOR = 1.5 * 2**23 + 127  # a whole number added to this is a biased exponent in the low bits
# A least-squares fit to (exp(r) - 1 - r) / r^2 within half of ln 2, with the highest power first.
_SERIES = (0.0083667659, 0.041875699, 0.16666541, 0.49999372)
# One least-squares fit over all 16-bit cells, in the same order; see `precise_quantile`.
_LOG_CUBIC = (-0.1553502, 0.4141981)
_QUANTILE = (2.067101e-06, 9.904105e-05, 0.001724561, 0.009119823, -0.2263729, 1.253261)


def _exponential(x: Vector) -> tuple[Vector, Vector]:
    """Returns a power of two p, and e such that exp(x) is p (1 + e)."""
    x = clipped(x, -_MOST_EXPONENT, _MOST_EXPONENT)
    anchored = fma(x, 1 / math.log(2), _ANCHOR)
    rest = fma(anchored - _ANCHOR, -math.log(2), x)
    series = fma(fma(fma(rest, *_SERIES[:2]), rest, _SERIES[2]), rest, _SERIES[3])
    return (anchored.view(np.int32) << 23).view(x.dtype), fma(rest * rest, series, rest)


def exp(x: Vector) -> Vector:
    power, excess = _exponential(x)
    return fma(power, excess, power)


def expm1(x: Vector) -> Vector:
    power, excess = _exponential(x)
    return fma(power, excess, power - 1)


def log(x: Vector) -> Vector:
    return select(x > 0, log_of_normal(x), select(x == 0, -math.inf, x * math.nan))


# The hyperbolic functions of one argument share their exponential, which LLVM computes once.
def sinh(x: Vector) -> Vector:
    half = expm1(abs(x)) * 0.5
    return intrinsic("copysign", fma(half, 1 / exp(abs(x)), half), x)


def cosh(x: Vector) -> Vector:
    return (exp(abs(x)) + 1 / exp(abs(x))) * 0.5


def tanh(x: Vector) -> Vector:
    return sinh(x) * (1 / cosh(x))


def precise_quantile(v: Vector) -> Vector:
    """Returns the normal quantile at (1 + v) / 2 for 16-bit cells, off by 6e-5 in the mean.

    It is v times a polynomial in log2(1 - v^2), which is the float's bits and a small cubic.
    """
    bits = fma(-v, v, 1).view(np.int32) - (127 << 23)
    line, fraction = (part.astype(v.dtype) * 2.0**-23 for part in (bits, bits & (1 << 23) - 1))
    depth = fma(fma(-fraction, fraction, fraction), fma(fraction, *_LOG_CUBIC), line)
    return v * reduce(
        lambda total, term: fma(total, depth, term), _QUANTILE[2:], fma(depth, *_QUANTILE[:2])
    )


def _negative_power(x: Vector, exponent: float) -> Vector:
    """Divides first, so that all whole powers of x share one division."""
    return simple_power(1 / x, -exponent)


OPERATIONS: dict[str, Callable[..., Vector]] = {
    **{function.__name__: function for function in (exp, expm1, log, sinh, cosh, tanh)},
    **{SIMPLE_POWERS[n]: partial(_negative_power, exponent=n) for n in range(-16, -1)},
    "minimum": lambda a, b: select(b < a, b, a),
    "maximum": lambda a, b: select(b > a, b, a),
}

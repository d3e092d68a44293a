"""Elementary functions of vectors, to a few units in the last place, without a branch.

A C library's results differ between processors, and it takes one number at a time.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rbmc.backends.native import series
from rbmc.backends.native.code import Operand, Vector, fma, intrinsic, select, sqrt


class _Format(NamedTuple):
    integer: type
    mantissa_bits: int
    bias: int
    # The terms that each series needs on its range, for an error below the last bit.
    exp_terms: int
    log_terms: int
    sine_terms: int
    arctan_terms: int
    erf_terms: int
    erfc_terms: int


_FORMATS = {
    8: _Format(np.int64, 52, 1023, 13, 10, 9, 20, 13, 27),
    4: _Format(np.int32, 23, 127, 7, 4, 5, 9, 6, 12),
}
_QUANTILE_TERMS = 38
_LONGEST_CHAIN = 10
_LN2 = 0.6931471805599453
# A least-squares fit over all 16-bit cells; see `approximate_quantile`.
_FIT_CONSTANT, _FIT_LINEAR, _FIT_LOG, _FIT_LOG_SQUARED = (
    1.161012,
    0.075428,
    -0.277289,
    -0.004484,
)


def _format(x: Vector) -> _Format:
    return _FORMATS[x.dtype.itemsize]


def _polynomial(x: Vector, coefficients: Iterable[float]) -> Vector:
    """Evaluates a polynomial, whose constant comes first. Even and odd powers are separate chains,
    which overlap in time, and a long chain splits again."""
    square, terms = x * x, list(coefficients)

    def in_square(chain: list[float]) -> Operand:
        if len(chain) > _LONGEST_CHAIN:
            return _polynomial(square, chain)
        return fma(in_square(chain[1:]), square, chain[0]) if chain[1:] else chain[0]

    return fma(in_square(terms[1::2]), x, in_square(terms[::2]))


def _reduced(x: Vector, constant: str, pieces: int) -> tuple[Vector, Vector]:
    """Returns how many times a constant goes into x, to the nearest integer, and the remainder."""
    form = _format(x)
    parts = series.pieces(constant, form.mantissa_bits, pieces)
    anchor = x.code.vector(1.5 * 2.0**form.mantissa_bits, x.dtype)  # its last bit is worth one
    anchored = fma(x, 1 / sum(parts), anchor)
    multiple = anchored - anchor
    for part in parts:
        x = fma(multiple, -part, x)
    return anchored.view(form.integer) - anchor.view(form.integer), x


def _power_of_two(exponent: Vector, like: Vector) -> Vector:
    form = _format(like)
    return ((exponent + form.bias) << form.mantissa_bits).view(like.dtype)


def clipped(x: Vector, low: float, high: float) -> Vector:
    x = select(x < low, low, x)
    return select(x > high, high, x)


def _exponential(x: Vector) -> tuple[Vector, Vector]:
    """Returns k and e such that exp(x) is 2^k (1 + e)."""
    k, rest = _reduced(x, "ln2", 2)
    terms = (1 / math.factorial(n) for n in range(2, _format(x).exp_terms + 1))
    return k, fma(rest * rest, _polynomial(rest, terms), rest)


def exp(x: Vector, halvings: int = 0) -> Vector:
    """Returns exp(x) / 2^halvings, which may be finite where exp(x) is not."""
    limit = 0.8 * _format(x).bias + 10  # beyond it the result is zero or infinite anyway
    k, excess = _exponential(clipped(x, -limit, limit))
    # Two factors, as 2^k itself may be out of range.
    half = k >> 1
    return (1 + excess) * _power_of_two(half, x) * _power_of_two(k - half - halvings, x)


def expm1(x: Vector) -> Vector:
    limit = _LN2 * _format(x).bias
    k, excess = _exponential(clipped(x, -50, limit + 1))
    half = _power_of_two(k - 1, x)
    return 2 * fma(half, excess, half - 0.5)


def log_of_normal(x: Vector, shift: Operand = None) -> Vector:
    """Returns ln(x 2^shift), for a positive x that is neither subnormal nor infinite."""
    form, bits = _format(x), x.view(_format(x).integer)
    k = (bits - x.code.vector(math.sqrt(0.5), x.dtype).view(form.integer)) >> form.mantissa_bits
    mantissa = (bits - (k << form.mantissa_bits)).view(x.dtype)
    s = (mantissa - 1) / (mantissa + 1)
    square = s * s
    tail = _polynomial(square, (2 / (2 * n + 3) for n in range(form.log_terms)))
    octaves = k.astype(np.int32).astype(x.dtype)
    return fma(octaves if shift is None else octaves + shift, _LN2, fma(s * square, tail, s + s))


def log(x: Vector) -> Vector:
    form = _format(x)
    tiny, zero = x < 2.0 ** (1 - form.bias), x.code.vector(0, x.dtype)
    usual = log_of_normal(
        select(tiny, x * 2.0**form.mantissa_bits, x), select(tiny, -form.mantissa_bits, zero)
    )
    unusual = select(x == 0, -math.inf, select(x < 0, math.nan, x))
    return select((x > 0) & (x < math.inf), usual, unusual)


def simple_power(x: Vector, exponent: float) -> Vector:
    """Raises x to a multiple of a half, by products and at most one root."""
    if exponent < 0:
        return 1 / simple_power(x, -exponent)
    if exponent in (0.5, 1):
        return x if exponent == 1 else sqrt(x)
    if odd := exponent % 1 or exponent % 2:
        return simple_power(x, exponent - odd) * simple_power(x, odd)
    root = simple_power(x, exponent / 2)
    return root * root


def _is_whole(x: Vector) -> Vector:
    anchor, size = 2.0 ** _format(x).mantissa_bits, abs(x)
    return (size >= anchor) | (size + anchor - anchor == size)


def power(x: Vector, y: Vector) -> Vector:
    """Raises x to any power. The error grows with the size of y ln x."""
    size = select((y == 0) | (abs(x) == 1), 1, exp(y * log(abs(x))))
    whole = select(_is_whole(y * 0.5), size, -size)
    fractional = select(x == -math.inf, size, math.nan)
    return select(x < 0, select(_is_whole(y), whole, fractional), size)


def _sine(x: Vector, quarter_turns: int) -> Vector:
    """Returns sin(x + quarter_turns pi / 2). Where neighbouring floats are over a radian apart, the
    result only stays within [-1, 1]."""
    k, rest = _reduced(x, "half_pi", 3)
    k, rest, terms = k + quarter_turns, clipped(rest, -1, 1), range(1, _format(x).sine_terms + 1)
    square = rest * rest
    odd, even = (
        _polynomial(square, ((-1) ** n / math.factorial(2 * n + parity) for n in terms))
        for parity in (1, 0)
    )
    size = select(k & 1 == 0, fma(rest * square, odd, rest), fma(square, even, 1))
    return select(k & 2 == 0, size, -size)


def sin(x: Vector) -> Vector:
    return _sine(x, 0)


def cos(x: Vector) -> Vector:
    return _sine(x, 1)


def tan(x: Vector) -> Vector:
    return sin(x) / cos(x)


def _signed(size: Vector, x: Vector) -> Vector:
    return intrinsic("copysign", size, x)


def arctan(x: Vector) -> Vector:
    size, tan_eighth = abs(x), math.sqrt(2) - 1
    far, middle = size > 1 / tan_eighth, size > tan_eighth
    above = select(far, -1, select(middle, size - 1, size))
    rest = above / select(far, size, select(middle, size + 1, 1))
    square = rest * rest
    terms = ((-1) ** n / (2 * n + 1) for n in range(1, _format(x).arctan_terms + 1))
    angle = fma(rest * square, _polynomial(square, terms), rest)
    return _signed(select(far, angle + math.pi / 2, select(middle, angle + math.pi / 4, angle)), x)


def arcsin(x: Vector) -> Vector:
    return arctan(x / sqrt(fma(-x, x, 1)))


def arccos(x: Vector) -> Vector:
    return 2 * arctan(sqrt((1 - x) / (1 + x)))


def sinh(x: Vector) -> Vector:
    terms = (1 / math.factorial(2 * n + 1) for n in range(1, _format(x).sine_terms + 1))
    square, half = x * x, exp(abs(x), halvings=1)
    small = fma(x * square, _polynomial(square, terms), x)
    return select(square < 1, small, _signed(half - 0.25 / half, x))


def cosh(x: Vector) -> Vector:
    half = exp(abs(x), halvings=1)
    return half + 0.25 / half


def tanh(x: Vector) -> Vector:
    excess = expm1(-2 * abs(x))
    return _signed(excess / (excess + 2), x)


def arcsinh(x: Vector) -> Vector:
    size = abs(x)
    excess = size + size * size / (1 + sqrt(fma(size, size, 1)))
    huge = size > 2.0 ** _format(x).mantissa_bits
    whole = 1 + excess
    logarithm = log(select(huge, size, whole))
    return _signed(logarithm + select(huge, _LN2, (excess - (whole - 1)) / whole), x)


def _erfc(size: Vector, square: Vector) -> Vector:
    """Returns erfc of a number that is not negative, given that number and its square."""
    inverse = 1 / (size + series.ERFC_SCALE)
    place = fma(-2 * series.ERFC_SCALE, inverse, 1)
    return exp(-square) * inverse * _polynomial(place, series.erfc(_format(size).erfc_terms))


def erf(x: Vector) -> Vector:
    square, scale = x * x, 2 / math.sqrt(math.pi)
    terms = range(_format(x).erf_terms)
    small = x * _polynomial(
        square, (scale * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in terms)
    )
    return select(square < 0.25, small, _signed(1 - _erfc(abs(x), square), x))


def ndtr(x: Vector) -> Vector:
    tail = 0.5 * _erfc(abs(x) * math.sqrt(0.5), 0.5 * x * x)
    return select(x > 0, 1 - tail, tail)


def quantile_depth(v: Vector) -> Vector:
    """Says how far (1 + v) / 2 lies in a tail, from -1 in the middle to 1 in the last cell of a
    32-bit word."""
    low, high = series.QUANTILE_RANGE
    s = sqrt(series.QUANTILE_OFFSET - log_of_normal(fma(-v, v, 1)))
    return (s - (high + low) / 2) * (2 / (high - low))


def quantile(v: Vector, depth: Vector) -> Vector:
    """Returns the normal quantile at (1 + v) / 2 in double precision, given `quantile_depth(v)`."""
    return v * _polynomial(depth, series.quantile(_QUANTILE_TERMS))


def approximate_quantile(v: Vector) -> Vector:
    """Returns the normal quantile at (1 + v) / 2 in single precision, for 16-bit cells.

    It is v times a quadratic in log2(1 - v^2), for which the float's bits stand in. It is off by
    0.004 in the mean, and by 0.016 at most.
    """
    rest, form = fma(-v, v, 1), _format(v)
    bits, unit = rest.view(form.integer).astype(v.dtype), 2.0**-form.mantissa_bits
    constant = _FIT_CONSTANT - form.bias * (_FIT_LOG - form.bias * _FIT_LOG_SQUARED)
    slope = (_FIT_LOG - 2 * form.bias * _FIT_LOG_SQUARED) * unit
    curve = fma(bits, _FIT_LOG_SQUARED * unit * unit, slope)
    return v * fma(curve, bits, fma(rest, _FIT_LINEAR, constant))


def rayleigh(v: Vector) -> Vector:
    """Returns sqrt(-2 ln U) for the uniform variate U = 1 - abs(v)."""
    return sqrt(-2 * log_of_normal(1 - abs(v)))

"""The coefficients of the polynomials in `elementary`. They are worked out when a kernel is first
compiled, in mpmath's integer arithmetic, so they are the same on every machine."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mpmath import MPContext

_MP = MPContext()
_MP.dps = 40  # changing from Chebyshev's basis to powers cancels many digits

# The normal quantile at (1 + v) / 2, over v, is smoothest in s = sqrt(OFFSET - ln(1 - v^2)).
QUANTILE_OFFSET = 4.0
QUANTILE_RANGE = (2.0, 5.0625)  # of s, out to the last cell of a 32-bit word
ERFC_SCALE = 3.0  # erfc(x) exp(x^2) (x + SCALE) is smooth in (x - SCALE) / (x + SCALE)


def _interpolated(function: Callable[[Any], Any], terms: int) -> tuple[float, ...]:
    """Returns the coefficients, with the constant first, of the polynomial that meets a function at
    Chebyshev's nodes in [-1, 1]."""
    angles = [_MP.pi * (2 * node + 1) / (2 * terms) for node in range(terms)]
    values = [function(_MP.cos(angle)) for angle in angles]
    coefficients = [_MP.zero] * terms
    before, chebyshev = [0, 1, *[0] * terms], [1, *[0] * (terms + 1)]  # T(-1) is T(1)
    for degree in range(terms):
        weight = _MP.fdot(values, (_MP.cos(degree * a) for a in angles)) * (2 if degree else 1)
        coefficients = [
            c + weight * t / terms for c, t in zip(coefficients, chebyshev, strict=False)
        ]
        following = [2 * t - b for t, b in zip([0, *chebyshev], before, strict=False)]
        before, chebyshev = chebyshev, following
    return tuple(map(float, coefficients))


@cache
def quantile(terms: int) -> tuple[float, ...]:
    """Returns the polynomial for the normal quantile over v, in s mapped to [-1, 1]."""
    low, high = QUANTILE_RANGE

    def ratio(place: Any) -> Any:
        s = (low + high + (high - low) * place) / 2
        v = _MP.sqrt(-_MP.expm1(QUANTILE_OFFSET - s * s))
        return _MP.sqrt(2) * _MP.erfinv(v) / v

    return _interpolated(ratio, terms)


@cache
def erfc(terms: int) -> tuple[float, ...]:
    def scaled(place: Any) -> Any:
        x = ERFC_SCALE * (1 + place) / (1 - place)
        return _MP.erfc(x) * _MP.exp(x * x) * (x + ERFC_SCALE)

    return _interpolated(scaled, terms)


@cache
def pieces(constant: str, mantissa_bits: int, count: int) -> tuple[float, ...]:
    """Returns floats that add up to "ln2" or "half_pi". Each holds what those before it leave."""
    rest, found = {"ln2": +_MP.ln2, "half_pi": _MP.pi / 2}[constant], []
    for _ in range(count):
        with _MP.workprec(mantissa_bits + 1):
            found.append(float(+rest))
        rest -= found[-1]
    return tuple(found)

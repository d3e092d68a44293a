"""Takes derivatives that are not much larger than their expressions, and each shared part once.

sympy writes the derivative of n factors as n products of n factors each. By halves, (uv)' = u'v +
uv' takes n log n factors in all.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import sympy

from rbmc.problem.expressions.functions import Where

# Up to here the product rule is cheap. It stays sympy's, whose rounding fixed plans reproduce.
_MOST_FACTORS = 16


def _product_rule(factors: Sequence[sympy.Expr], slopes: Sequence[sympy.Expr]) -> sympy.Expr:
    varying = [n for n, slope in enumerate(slopes) if slope != 0]
    if len(varying) <= _MOST_FACTORS:
        return sympy.Add(*(sympy.Mul(*factors[:n], slopes[n], *factors[n + 1 :]) for n in varying))
    halves = slice(len(factors) // 2), slice(len(factors) // 2, None)
    first, second = (_product_rule(factors[half], slopes[half]) for half in halves)
    return first * sympy.Mul(*factors[halves[1]]) + sympy.Mul(*factors[halves[0]]) * second


@lru_cache(maxsize=4096)
def _by_argument(call: sympy.Expr, number: int) -> sympy.Expr:
    return call.fdiff(number)


@lru_cache(maxsize=4096)
def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    @cache
    def slope_of(part: sympy.Expr) -> sympy.Expr:
        slopes = [slope_of(argument) for argument in part.args]
        if all(slope == 0 for slope in slopes):
            return sympy.Integer(part == variable)
        if part.is_Add:
            return sympy.Add(*slopes)
        if part.is_Mul:
            return _product_rule(part.args, slopes)
        if part.is_Pow:
            base, exponent = part.args
            by_exponent = slopes[1] * sympy.log(base) if slopes[1] != 0 else 0
            return part * (by_exponent + slopes[0] * exponent / base)
        if part.func is Where:
            return Where(part.args[0], *slopes[1:])
        return sympy.Add(*(_by_argument(part, n) * s for n, s in enumerate(slopes, 1) if s != 0))

    return slope_of(expression)

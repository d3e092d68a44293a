"""Takes derivatives that are not much larger than their expressions.

sympy writes the derivative of n factors as n products of n factors each. By halves, (uv)' = u'v +
uv' takes n log n factors in all.
"""

from collections.abc import Sequence

import sympy

from rbmc.problem.expressions.functions import Bracket

# Up to here the product rule is cheap. It stays sympy's, whose rounding fixed plans reproduce.
_MOST_FACTORS = 16


def _by_halves(factors: Sequence[sympy.Expr]) -> sympy.Expr:
    if len(factors) == 1:
        return factors[0]
    middle = len(factors) // 2
    return Bracket(_by_halves(factors[:middle]) * _by_halves(factors[middle:]))


def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    def is_long(part: sympy.Expr) -> bool:
        return part.is_Mul and sum(factor.has(variable) for factor in part.args) > _MOST_FACTORS

    bracketed = expression.replace(is_long, lambda product: _by_halves(product.args))
    return bracketed.diff(variable).replace(Bracket, lambda inner: inner)

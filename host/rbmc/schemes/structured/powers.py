"""Takes a power of a positive variable out of an expression, however that is written."""

import math
from collections.abc import Sequence

import sympy

from rbmc.problem.expressions.functions import FUNCTIONS, Where


def power_of(variable: sympy.Expr, exponent: float) -> sympy.Expr:
    halves = round(2 * exponent)
    exact = abs(2 * exponent - halves) < 1e-12
    return variable ** (sympy.Rational(halves, 2) if exact else exponent)


def _common_power(
    parts: Sequence[sympy.Expr], variable: sympy.Symbol
) -> tuple[float, list[sympy.Expr]]:
    splits = [split_power(part, variable) for part in parts]
    least = min(p for p, rest in splits if not rest.is_zero)
    return least, [power_of(variable, max(p - least, 0)) * rest for p, rest in splits]


def split_power(expression: sympy.Expr, variable: sympy.Symbol) -> tuple[float, sympy.Expr]:
    """Returns the exponent p and the rest, in expression = variable^p * rest."""
    if expression == variable:
        return 1.0, sympy.S.One
    if not expression.has(variable):
        return 0.0, expression
    if expression.is_Mul:
        splits = [split_power(argument, variable) for argument in expression.args]
        return sum(p for p, _ in splits), sympy.Mul(*(rest for _, rest in splits))
    if expression.is_Add:
        least, rests = _common_power(expression.args, variable)
        return least, sympy.Add(*rests)
    if expression.is_Pow and expression.exp.is_Number:
        exponent, rest = split_power(expression.base, variable)
        return exponent * float(expression.exp), rest**expression.exp
    if expression.func is Where:
        least, rests = _common_power(expression.args[1:], variable)
        return least, Where(expression.args[0], *rests)
    others = [argument for argument in expression.args if not argument.is_zero]
    if expression.func in (FUNCTIONS["abs"], FUNCTIONS["max"]) and len(others) == 1:
        exponent, rest = split_power(others[0], variable)
        if rest.is_Number and rest > 0:
            return exponent, rest
        return exponent, expression.xreplace({others[0]: rest})
    return 0.0, expression


def over(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr | None:
    """Divides by the variable, if the quotient stays finite as that goes to zero."""
    if expression.is_zero:
        return expression
    exponent, rest = split_power(expression, variable)
    return power_of(variable, exponent - 1) * rest if exponent > 1 - 1e-12 else None


def _logarithm(factor: sympy.Expr) -> sympy.Expr | None:
    if factor.is_Mul or factor.func is Where:
        logs = list(map(_logarithm, factor.args if factor.is_Mul else factor.args[1:]))
        if None in logs:
            return None
        return sympy.Add(*logs) if factor.is_Mul else Where(factor.args[0], *logs)
    base, exponent = factor.as_base_exp()
    if base.func is FUNCTIONS["exp"]:
        return exponent * base.args[0]
    return exponent * math.log(base) if base.is_Number and base > 0 else None


def as_exponential(
    expression: sympy.Expr, variable: sympy.Symbol
) -> tuple[float, sympy.Expr] | None:
    """Returns p and u in expression = variable^p exp(u), if its form shows that it is positive."""
    exponent, rest = split_power(expression, variable)
    return None if (logarithm := _logarithm(rest)) is None else (exponent, logarithm)


def for_positive(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Removes the guards against a negative variable, as in sqrt(max(v, 0))."""
    guards = (FUNCTIONS["max"](variable, 0), FUNCTIONS["max"](0, variable))
    return expression.xreplace(dict.fromkeys((*guards, FUNCTIONS["abs"](variable)), variable))

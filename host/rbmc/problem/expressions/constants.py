"""Folds constant parts in floating point. sympy would work them out exactly, however large."""

import math
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.graph.tracing import Traced, real
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import Where
from rbmc.problem.expressions.parameter import Parameter, is_constant

MAX_EXPONENT = 1000
# Times within this share of the horizon are the same. A sum of the most dates' steps gathers less.
ROUNDING = 1e-12


class UndefinedError(InputError):
    """A constant has no value, which is no fault in a branch that is not taken."""


def number(value: float, origin: str = "a constant") -> sympy.Expr:
    if isinstance(value, Traced) and np.isfinite(value):
        return Parameter(value)
    if not math.isfinite(value):
        raise UndefinedError(f"{origin} is {'undefined' if math.isnan(value) else 'too large'}")
    # Small whole numbers stay exact, so that x^2 is a polynomial and x - x is zero.
    return sympy.Integer(int(value)) if value in range(-16, 17) else sympy.Float(value)


def call(function: Any, *arguments: sympy.Expr) -> sympy.Expr:
    """Applies a function, and folds the call if all its arguments are numbers."""
    if not all(map(is_constant, arguments)):
        return function(*arguments)
    values = list(map(constant, arguments))
    with np.errstate(all="ignore"):
        origin = f"{function.__name__}({', '.join(f'{value:g}' for value in values)})"
        return number(real(function.body(*map(np.positive, values))), origin)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if is_constant(base) and is_constant(exponent) and not (base.is_Number and exponent.is_Number):
        return number(constant(base) ** constant(exponent))
    if is_constant(exponent) and not exponent.is_Number:
        exponent = number(float(constant(exponent)))  # not traced, as the scheme depends on it
    if exponent.is_Number and abs(exponent) > MAX_EXPONENT:
        raise InputError(f"has the exponent {float(exponent):g}; the limit is {MAX_EXPONENT}")
    if base.is_Number and exponent.is_Number:
        if base == 0 and exponent < 0:
            raise UndefinedError("divides by zero")
        with np.errstate(all="ignore"):
            value = np.float64(base) ** np.float64(exponent)
        return number(float(value), f"{float(base):g} to the power {float(exponent):g}")
    # sympy would raise an exact coefficient to the power exactly, however large it gets.
    coefficient, rest = base.as_coeff_Mul()
    if abs(coefficient) != 1:
        base = sympy.Float(coefficient) * rest
    return base ** (sympy.S.Half if exponent == sympy.Float(0.5) else exponent)


def folded(expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Puts in the values as `substituted` does, and makes each function of numbers
    a number or NaN."""

    @cache
    def rebuilt(part: sympy.Expr) -> sympy.Expr:
        arguments = tuple(map(rebuilt, part.args))
        if sympy.nan in arguments[: 1 if part.func is Where else None]:
            return sympy.nan
        if hasattr(part, "body") and all(map(is_constant, arguments)):
            try:
                return call(part.func, *arguments)
            except UndefinedError:
                return sympy.nan
        return part if arguments == part.args else part.func(*arguments)

    return rebuilt(substituted(expression, values))


def substituted(expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Puts in the values. Unlike `xreplace`, it also finishes 9^9^t for t = 9."""

    @cache
    def rebuilt(part: sympy.Expr) -> sympy.Expr:
        arguments = tuple(map(rebuilt, part.args))
        if arguments == part.args:
            return values.get(part, part)
        if part.is_Pow and arguments[1].is_Number:
            base, exponent = arguments
            if not math.isfinite(float(exponent)):
                raise UndefinedError("has an exponent that is undefined or too large")
            vast = base.is_Rational and max(abs(base.p), base.q) > sys.float_info.max
            if vast or abs(exponent) > MAX_EXPONENT:
                return base ** sympy.Float(exponent)
        return part.func(*arguments)

    return rebuilt(expression)

"""Lets a traced number stand in an expression, as a constant that sympy does not fold."""

from typing import Any

import sympy
from sympy.core.sympify import converter

from rbmc.graph.tracing import Traced


class Parameter(sympy.AtomicExpr):
    """This is a parameter, or a function of parameters. It is generic: whatever its value, it is
    not zero, and equals no other."""

    __slots__ = ("traced",)
    is_real = is_finite = is_commutative = True
    is_zero = False

    def __new__(cls, traced: Traced) -> "Parameter":
        self: Parameter = super().__new__(cls)
        self.traced = traced
        return self

    def _hashable_content(self) -> tuple[int, int]:
        return self.traced.slot, id(self.traced.tape)

    def _eval_evalf(self, precision: int) -> sympy.Expr:
        return sympy.Float(float(self.traced), precision=precision)

    def _sympystr(self, printer: Any) -> str:
        return f"parameter{self.traced.slot}"


converter[Traced] = Parameter


def _has_no_symbol(expression: sympy.Expr) -> bool:
    """Unlike `free_symbols`, it ends at the first symbol of a vast expression."""
    return not expression.is_Symbol and all(map(_has_no_symbol, expression.args))


def is_constant(expression: sympy.Expr) -> bool:
    """Returns whether an expression is a number, traced or not."""
    return expression.is_Number or (_has_no_symbol(expression) and expression.has(Parameter))


def split_constant(expression: sympy.Expr, kind: Any) -> tuple[sympy.Expr, sympy.Expr]:
    """Returns the constant part of a `sympy.Add` or `sympy.Mul`, and the rest."""
    if not expression.has(Parameter):
        constant, rest = getattr(expression, f"as_coeff_{kind.__name__}")()
        return constant, rest
    constants, others = sympy.sift(kind.make_args(expression), is_constant, binary=True)
    return kind(*constants), kind(*others)

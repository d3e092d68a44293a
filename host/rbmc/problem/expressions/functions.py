"""Lists the allowed functions, each with its numerical body and its derivative.

They are classes of our own because sympy rewrites its built-in ones in ways that are exact but not
safe in floating point: exp(1000 - x) would become 2e434 exp(-x).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy

from rbmc.graph.nodes import apply, where

X, TIME = sympy.symbols("x t")


def _function(name: str, body: Callable[..., Any], *partials: Callable[..., Any]) -> Any:
    def fdiff(self: Any, argindex: int = 1) -> sympy.Expr:
        return partials[argindex - 1](*self.args) * sympy.S.One

    members = {"body": staticmethod(body), "arity": len(partials), "fdiff": fdiff}
    return type(name, (sympy.Function,), members | {"__module__": __name__})


# Comparisons are steps of a difference. Like every function here they pass NaN on.
Positive = _function("Positive", lambda u: np.heaviside(u, 0.0), lambda u: 0)
NonNegative = _function("NonNegative", lambda u: np.heaviside(u, 1.0), lambda u: 0)
STEPS = (Positive, NonNegative)
# The identity, which keeps sympy from merging a sum or a product with its neighbours.
Bracket = _function("Bracket", lambda u: u, lambda u: 1)

FUNCTIONS: dict[str, Any] = {
    name: _function(name, *definition)
    for name, definition in {
        "abs": (np.abs, lambda u: FUNCTIONS["sign"](u)),
        "sign": (np.sign, lambda u: 0),
        "max": (np.maximum, lambda a, b: Positive(a - b), lambda a, b: NonNegative(b - a)),
        "min": (np.minimum, lambda a, b: Positive(b - a), lambda a, b: NonNegative(a - b)),
        "exp": (np.exp, lambda u: FUNCTIONS["exp"](u)),
        "log": (np.log, lambda u: 1 / u),
        "sin": (np.sin, lambda u: FUNCTIONS["cos"](u)),
        "cos": (np.cos, lambda u: -FUNCTIONS["sin"](u)),
        "tan": (np.tan, lambda u: FUNCTIONS["cos"](u) ** -2),
        "asin": (np.arcsin, lambda u: 1 / sympy.sqrt(1 - u**2)),
        "acos": (np.arccos, lambda u: -1 / sympy.sqrt(1 - u**2)),
        "atan": (np.arctan, lambda u: 1 / (1 + u**2)),
        "sinh": (np.sinh, lambda u: FUNCTIONS["cosh"](u)),
        "cosh": (np.cosh, lambda u: FUNCTIONS["sinh"](u)),
        "tanh": (np.tanh, lambda u: FUNCTIONS["cosh"](u) ** -2),
        "asinh": (np.arcsinh, lambda u: 1 / sympy.sqrt(1 + u**2)),
        "erf": (
            partial(apply, "erf"),
            lambda u: 2 / math.sqrt(math.pi) * FUNCTIONS["exp"](-(u**2)),
        ),
    }.items()
}
FUNCTIONS["ln"] = FUNCTIONS["log"]


class Where(sympy.Function):
    """This gives the second argument where the first is not zero, else the third.

    The other may be NaN.
    """

    @staticmethod
    def body(condition: Any, a: Any, b: Any) -> Any:
        return where(condition, a, b) + 0 * condition

    @classmethod
    def eval(cls, condition: sympy.Expr, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        if condition.is_Number or a == b:
            return b if condition.is_zero else a
        return None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        return Where(self.args[0], *(branch.diff(variable) for branch in self.args[1:]))


CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

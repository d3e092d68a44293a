"""The partial derivatives of the operations, on numbers, arrays and nodes alike."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rbmc.graph.nodes import SIMPLE_POWERS, Value, apply


def _of_power(exponent: float, result: Value, base: Value) -> Value:
    if exponent == 0.5:
        return 0.5 / result
    if exponent in (1, 2):
        return 2 * base if exponent == 2 else 1.0
    return exponent * base ** (exponent - 1)


# For each operand, a function of the result and all operands. Other operations are flat, or choose.
PARTIALS: dict[str, tuple[Callable[..., Value], ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "multiply_add": (lambda y, a, b, c: b, lambda y, a, b, c: a, lambda y, a, b, c: 1.0),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: -y * (1 / b)),
    "power": (lambda y, a, b: b * a ** (b - 1), lambda y, a, b: y * np.log(a)),
    "negative": (lambda y, a: -1.0,),
    "positive": (lambda y, a: 1.0,),
    "nextafter": (lambda y, a, b: 1.0,),
    "apart": (lambda y, a: 1.0,),
    "absolute": (lambda y, a: np.sign(a),),
    "sqrt": (lambda y, a: 0.5 / y,),
    "exp": (lambda y, a: y,),
    "expm1": (lambda y, a: y + 1,),
    "log": (lambda y, a: 1 / a,),
    "sin": (lambda y, a: np.cos(a),),
    "cos": (lambda y, a: -np.sin(a),),
    "tan": (lambda y, a: 1 + y * y,),
    "arcsin": (lambda y, a: 1 / np.sqrt(1 - a * a),),
    "arccos": (lambda y, a: -1 / np.sqrt(1 - a * a),),
    "arctan": (lambda y, a: 1 / (1 + a * a),),
    "sinh": (lambda y, a: np.cosh(a),),
    "cosh": (lambda y, a: np.sinh(a),),
    "tanh": (lambda y, a: 1 - y * y,),
    "arcsinh": (lambda y, a: 1 / np.sqrt(1 + a * a),),
    "erf": (lambda y, a: np.exp(-(a * a)) * (2 / math.sqrt(math.pi)),),
    "ndtr": (lambda y, a: np.exp(a * a * -0.5) * (1 / math.sqrt(2 * math.pi)),),
    **{name: (partial(_of_power, exponent),) for exponent, name in SIMPLE_POWERS.items()},
}
FLAT = ("less", "less_equal", "heaviside", "sign", "isfinite")
# Of an operation that returns one of its last two operands: whether that is the first of them.
CHOICES: dict[str, Callable[..., Value]] = {
    "where": lambda condition, a, b: condition,
    "minimum": lambda a, b: apply("less_equal", a, b),
    "maximum": lambda a, b: apply("less_equal", b, a),
}

import numpy as np
import pytest
import sympy

from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.expressions.scope import Scope


def parsed(text):
    return Scope({}, 1).expression("key", text, X, TIME)


def sines(count):
    return "*".join(f"sin(x+{k})" for k in range(count))


@pytest.mark.parametrize(
    "text", ["0.2 * x", "t * x^0.7 * exp(-x) / (1 + x^2)", "2 * max(x, 1) * (x + 1)", sines(16)]
)
def test_an_ordinary_expression_keeps_sympys_derivative(text):
    assert sympy.srepr(derivative(parsed(text), X)) == sympy.srepr(parsed(text).diff(X))


@pytest.mark.parametrize("outer", ["3 * t * {}", "x + exp(1e4 * {})", "(1 + {})^x"])
def test_a_long_product_has_the_right_slope(outer):
    expression, x = parsed(outer.format(sines(21))), np.array([0.0, 0.3, 1.7])  # one factor is 0
    expected = numerical(expression.diff(X), X, TIME)(x, 2)
    assert numerical(derivative(expression, X), X, TIME)(x, 2) == pytest.approx(expected, rel=1e-10)


def test_a_long_product_has_a_short_derivative():
    products = derivative(parsed(sines(170)), X).atoms(sympy.Mul)
    assert sum(len(product.args) for product in products) < 170**2 / 10

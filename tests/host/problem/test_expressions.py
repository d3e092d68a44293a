import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from rbmc import InputError
from rbmc.problem.expressions.evaluate import Evaluator, numerical
from rbmc.problem.expressions.functions import FUNCTIONS, X
from rbmc.problem.expressions.scope import Scope

SCOPE = Scope({"sigma": 2, "K": 3}, 1)


def value_at(text, x):
    return float(numerical(SCOPE.expression("key", text, X), X)(x))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x**-1", 0.5),
        ("12 / x / 3", 2),
        ("1 - x - 3", -4),
        ("max(x - K, 0, -5)", 0),
        ("max(x-1,0)", 1),
        ("(x > 2) + 2 * (x >= 2) + 4 * (x < K)", 6),
        ("1 < x < K", 1),
        ("1 < x < 1.5", 0),
        ("x² − 1e-1 × 10", 3),
        ("EXP(ln(x)) * pi", 2 * math.pi),
        ("exp(1000 - 500 * x)", 1),
    ],
)
def test_values(text, expected):
    assert value_at(text, 2) == pytest.approx(expected)


def test_several_expressions_share_their_common_parts(monkeypatch):
    calls = []
    counted = staticmethod(lambda u: calls.append(u) or abs(u))
    monkeypatch.setattr(FUNCTIONS["abs"], "body", counted)
    texts = ("abs(x)", "x", "abs(x) * abs(x - 1)", "2 * abs(x)^3", "7")
    evaluate = Evaluator([SCOPE.expression("key", text, X) for text in texts], X)
    assert evaluate(-2.0) == [2, -2, 6, 16, 7]
    assert calls == [-2, -3]


def test_a_comparison_does_not_hide_nan():
    assert math.isnan(value_at("sqrt(x) > 1", -1))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_agree_with_differences(name):
    function = FUNCTIONS[name](*[X, X**2 + 0.1][: FUNCTIONS[name].arity])
    slope = (numerical(function, X)(0.400001) - numerical(function, X)(0.399999)) / 2e-6
    assert numerical(function.diff(X), X)(0.4) == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2 \* x"),
        ("0,05 * x", "decimal comma; write 0.05"),
        ("max(x, 0,5)", "decimal comma"),
        ("sigam * x", "did you mean 'sigma'"),
        ("k", "did you mean 'K'"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("sigma(x)", r"sigma \* \("),
        ("max(x)", r"maximum\(x\)"),
        ("(x + 1", r"lacks a '\)'"),
        ("x +", r"ends after '\+'"),
        ("", "is empty"),
        ("x / 0", "divides by zero"),
        ("log(-1)", "undefined"),
        ("9^9^9^9", "exponent"),
        ("((((2 * x)^16)^16)^16)^16", "too large"),
        ("1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 500 + "x", "nested"),
        ("x + " * 5000 + "x", "limit is 20,000"),
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_key_and_the_cause(text, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        SCOPE.expression("key", text, X)


def _combine(children):
    operations = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
    binary = st.tuples(children, st.sampled_from(list(operations)), children).map(
        lambda t: (f"({t[0][0]}) {t[1]} ({t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    )
    larger = st.tuples(children, children).map(
        lambda t: (f"max({t[0][0]}, {t[1][0]})", max(t[0][1], t[1][1]))
    )
    return binary | larger | children.map(lambda c: (f"-sin({c[0]})^2", -(math.sin(c[1]) ** 2)))


LEAVES = st.just(("x", 0.7)) | st.integers(-30, 30).map(lambda n: (str(n / 10), n / 10))


@given(st.recursive(LEAVES, _combine, max_leaves=8))
def test_trees_have_the_value_that_python_gives_them(tree):
    assert value_at(tree[0], 0.7) == pytest.approx(tree[1], abs=1e-9)


PIECES = [*"x()+-*/^,<> .09e", "**", "max(", "sqrt(", "log(", "K", "1e308", "999", "x^"]


@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_an_expression_or_an_input_error(text):
    try:
        expression = SCOPE.expression("key", text, X)
    except InputError as error:
        assert str(error).startswith("key: ")
    else:
        assert isinstance(expression, sympy.Expr)
        assert numerical(expression.diff(X), X)([0.5, -1]).shape == (2,)

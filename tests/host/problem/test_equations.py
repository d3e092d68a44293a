"""From the text of a system to its dynamics."""

import numpy as np
import pytest
import sympy

import rbmc
from rbmc.problem.definition import notes_of, resolve
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.gaussian.eigensystem import Grid
from tests.support import EXAMPLES

HESTON = EXAMPLES / "heston_call.toml"
THREE_NOISES = "dW1 + dW2 + dW3"


def dynamics(change="S * dW1", correlation=None, initial=None, parameters=None, **tables):
    process = rbmc.System(
        {"dS": change, "dv": "-v * dt + dW2"}, initial or {"S": 3, "v": 4}, correlation
    )
    return resolve(rbmc.Problem("final(S)", process, parameters or {"r": 0.5}, **tables))[0]


def coefficients(law):
    """The drift and the loadings of the first state, at the start."""
    point = {state: np.float64(start) for state, start in {**law.starts, TIME: 0.25}.items()}
    equation = law.equations[0]
    loadings = [value_of(loading, point) for loading in equation.loadings.values()]
    return value_of(equation.drift, point), loadings


@pytest.mark.parametrize(
    "change",
    [
        "r * S * dt + sqrt(v) * S * dW1",
        "S * (dW1 * v^0.5 + dt / 2)",
        "(S * dt + 2 * S * dW1) / 2 + S * dW1",
        "S * (1 + r * dt + 2 * dW1) - S",
        "where(t < 1, r * S * dt, dt) + where(S > 0, 6 * dW1, 0)",
        "S * dZ",
    ],
)
def test_any_linear_factoring_gives_the_same_coefficients(change):
    law = dynamics(change, definitions={"dZ": "r * dt + vol * dW1", "vol": "sqrt(v)"})
    assert coefficients(law) == (1.5, [6])
    assert law.names == ("S", "v")


def test_states_may_be_named_like_anything_else():
    names = ["x", "final", "e", "W", "integral0"]
    process = rbmc.System({f"d{name}": "dW" for name in names}, dict.fromkeys(names, 1))
    law, functional = resolve(rbmc.Problem("final(x * final * e) + integral(W)", process))
    assert len({*law.starts, *functional.parts, *sympy.symbols("x t")}) == 5 + 4 + 2
    assert not functional.classic


def test_a_coefficient_may_be_singular_at_time_zero():
    assert coefficients(dynamics("sin(t) / t * dt + dW1 / sqrt(t)"))[1] == [2]


@pytest.mark.parametrize(
    "correlation",
    [{"W1": {"W2": "r"}}, {("W2", "W1"): 0.5}, {"dW1.dW2": 0.5, "W2.W1": "r", "W1.W1": 1}],
)
def test_spellings_of_a_correlation(correlation):
    assert dynamics(THREE_NOISES, correlation).correlation.tolist() == [
        [1, 0.5, 0],
        [0.5, 1, 0],
        [0, 0, 1],
    ]


def test_a_correlation_may_be_singular():
    law = dynamics(THREE_NOISES, {"W1.W2": -1, "W1.W3": 0.3, "W2.W3": -0.3})
    assert np.linalg.matrix_rank(law.correlation) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"change": "r * S"}, "dS: has a term with neither dt nor a noise"),
        ({"change": "S * (dt + 1)"}, "neither dt nor a noise"),
        ({"change": "S * dK", "parameters": {"dK": 1}}, "dK is declared, so it is no noise"),
        ({"change": "(1 + dt) * dW1"}, "two differentials"),
        ({"change": "dW1 * dW1"}, "two differentials, dW1 and dW1"),
        ({"change": "sqrt(dt) * dW1 + dt"}, "not linear in dt"),
        ({"change": "where(dW1 > 0, dt, 0)"}, "not linear in dW1"),
        ({"change": "S * dv"}, "change of the state v"),
        ({"change": "dW1 / (S - 3)"}, "factor of dW1 is not finite at the initial values"),
        ({"change": " + ".join(f"dW{n}" for n in range(65))}, "65 noises; the limit is 64"),
        ({"initial": {"S": 1}}, "v has no initial value"),
        ({"initial": {"S": 1, "v": 1, "u": 1}}, "initial.u: u has no equation"),
        ({"initial": {"S": "v", "v": 1}}, "initial.S: cannot use 'v'"),
        ({"parameters": {"S": 1}}, "S is declared twice, also as parameters.S"),
        ({"parameters": {"dt": 1}}, "parameters.dt: dt is a variable"),
        ({"correlation": {"W1.W3": 0.5}}, "unknown noise 'W3'; the equations have W1, W2"),
        ({"correlation": {"W1.W2": 0.5, "W2.W1": 0.4}}, "not symmetric"),
        ({"correlation": {"W1.W2": 50}}, "between -1 and 1"),
        ({"correlation": {"W1.W1": 0.5}}, "with itself"),
        ({"correlation": {"W1": 0.5}}, "not a pair"),
        ({"correlation": 0.5}, "must be a table"),
        (
            {"change": THREE_NOISES, "correlation": {"W1.W2": 0.9, "W1.W3": 0.9}},
            "not positive semi-definite: the correlations of W1 to W3",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named(given, message):
    with pytest.raises(rbmc.InputError, match=message):
        dynamics(**given)


def basket(count):
    names = [f"S{n}" for n in range(count)]
    return rbmc.System(
        {f"d{name}": f"{name} * (0.03 * dt + 0.2 * dW{name})" for name in names},
        dict.fromkeys(names, 1),
        {(f"W{a}", f"W{b}"): 0.3 for a in names for b in names if a < b},
    )


def test_limits():
    worst = f"min({', '.join(f'S{n}' for n in range(64))})"
    law, _ = resolve(rbmc.Problem(f"minimum({worst}, 8192)", basket(64)))
    assert law.correlation.sum() == pytest.approx(64 + 64 * 63 * 0.3)
    with pytest.raises(rbmc.InputError, match="8,193 dates for 64 noises"):
        rbmc.Problem("sum(S0, 8193)", basket(64))
    with pytest.raises(rbmc.InputError, match="65 states; the limit is 64"):
        rbmc.Problem("final(S0)", basket(65))


def test_overrides_reach_initial_values_and_correlations():
    problem = rbmc.load(HESTON, {"S": "105", "rho": 0.25})
    law, _ = resolve(problem)
    assert (list(law.starts.values()), law.correlation[0, 1]) == ([105, 0.05], 0.25)
    assert not notes_of(problem)
    with pytest.raises(rbmc.InputError, match=r"overrides..x0..: .* S, v, horizon"):
        rbmc.load(HESTON, {"x0": 1})


def test_paths_give_states_by_name():
    values = np.arange(24.0).reshape(2, 3, 4)  # [state, node, path]
    paths = rbmc.Paths(lambda: Grid(np.arange(3), np.ones(3), values), names=("S", "v"))
    assert paths["v"][3, 2] == paths.x[3, 2, 1] == values[1, 2, 3]
    with pytest.raises(rbmc.InputError, match="no state 's'; did you mean 'S'"):
        paths["s"]
    scalar = rbmc.Paths(lambda: Grid(np.arange(3), np.ones(3), values[0]))
    assert scalar["x"].tolist() == scalar.x.tolist() == values[0].T.tolist()

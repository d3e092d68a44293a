"""Poles and boundaries that depend on several states, or on t. Ito's formula gives the values."""

import math

import pytest

import rbmc
from rbmc import SDE, Problem, System
from tests.cases import assert_right


def pair(force, x=0.1, y=-0.1, horizon=1):
    equations = {"dX": f"({force}) * dt + dW1", "dY": f"-({force}) * dt + dW2"}
    return System(equations, {"X": x, "Y": y}, horizon=horizon)


def in_plane(dx, dy, x, y=0):
    return System({"dX": dx, "dY": dy}, {"X": x, "Y": y})


THREE = System(
    {
        "dX": "(1 / (X - Y) + 1 / (X - Z)) * dt + dW1",
        "dY": "(1 / (Y - X) + 1 / (Y - Z)) * dt + dW2",
        "dZ": "(1 / (Z - X) + 1 / (Z - Y)) * dt + dW3",
    },
    {"X": 0.1, "Y": 0, "Z": -0.1},
)
SHIFTED = SDE("0.5 * (0.04 - (x - 0.02 * t)) + 0.02", "0.4 * sqrt(x - 0.02 * t)", 0.02, 2)
ROOT, SQUARED_GAP, SQUARED_NORM = "sqrt(1 - X^2 - Y^2)", "final((X - Y)^2)", "final(X^2 + Y^2)"
SLANTED = "sqrt(0.6 * X - 0.8 * Y) * dW1"

CASES = {
    "repelling pair": (SQUARED_GAP, pair("1 / (X - Y)"), 6.04, 0.04),
    "as a function": (lambda p: (p["X"] - p["Y"])[:, -1] ** 2, pair("1 / (X - Y)"), 6.04, 0.04),
    "three particles": ("final((X - Y)^2 + (X - Z)^2 + (Y - Z)^2)", THREE, 24.06, 0.2),
    "tangent": (
        "final(sin(X - Y))",
        pair("-tan(X - Y)", 1.4, 0, 0.3),
        math.sin(1.4) * math.exp(-0.9),
        0.005,
    ),
    "shifted square root": ("exp(-integral(x))", SHIFTED, 0.91188057, 0.0002),
    "pole in a logarithm": (
        "final((log(x) - t)^2)",
        SDE("x * (1 / (log(x) - t) + 1.5)", "x", math.exp(0.1)),
        3.01,
        0.02,
    ),
    "pole in a ratio": (
        "final(log(X / Y)^2)",
        in_plane("2 * X / log(X / Y) * dt + X * dW1", "Y * dW2", math.exp(0.1), 1),
        6.01,
        0.05,
    ),
    "interval with a trend": (
        "final(x + 3 * t)",
        SDE("-3 + 2 * (0.3 - (x + 3 * t))", "2 * sqrt((x + 3 * t) - (x + 3 * t)^2)", 0.7),
        0.3 + 0.4 * math.exp(-2),
        0.003,
    ),
    "absorbed on a slanted line": (  # the chance that dD = sqrt(D) dW from 1 survives
        "0.6 * final(X) - 0.8 * final(Y) > 0",
        in_plane(f"0.6 * {SLANTED} + 0.8 * dW2", f"0.6 * dW2 - 0.8 * {SLANTED}", 0.6, -0.8),
        1 - math.exp(-2),
        0.005,
    ),
    "circle": (
        SQUARED_NORM,
        in_plane(f"-X * dt + {ROOT} * dW1", f"-Y * dt + {ROOT} * dW2", 0.1),
        0.5 - 0.49 * math.exp(-4),
        0.01,
    ),
    "widening interval": (
        "final(x^2)",
        SDE("-x", "sqrt(1 + t - x^2)", 0),
        5 / 9 - 2 / 9 * math.exp(-3),
        0.005,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_value_is_reached(name):
    payoff, process, value, rmse = CASES[name]
    assert_right(Problem(payoff, process), value, rmse)


def test_a_sensitivity_sees_the_same_boundary():
    problem = Problem(SQUARED_GAP, pair("k / (X - Y)"), {"k": 1})
    result = rbmc.estimate(problem, rmse=0.05, sensitivities=["k"])
    slope = result.sensitivities["k"]
    assert result.converged
    assert abs(slope.estimate - 4) < 3 * slope.rmse < 0.5


def test_a_pole_that_no_step_follows_is_not_converged():
    vortex = in_plane("-Y / (X^2 + Y^2) * dt + dW1", "X / (X^2 + Y^2) * dt + dW2", 0.3)
    result = rbmc.estimate(Problem(SQUARED_NORM, vortex), rmse=0.02)
    assert not result.converged
    assert any("depends on several states" in note for note in result.notes)


def test_a_pole_that_paths_keep_away_from_changes_nothing():
    far = System({"dX": "dt / (X - Y) + dW1", "dY": "dW2"}, {"X": 100, "Y": 0})
    result = rbmc.estimate(Problem("final(X)", far), rmse=0.01, engine="twin")
    assert result.converged
    assert abs(result.estimate - 100.01) < 0.03

"""Derivatives by numbers whose size says nothing of the scale on which the payoff changes."""

import math

import pytest

import rbmc
from rbmc import SDE, Problem, System


def density(z):
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


TINY = 1e-7
PEGGED = SDE("mu", TINY, 8)
LEVEL = {"mu": 0, "K": 8 + TINY}
# The noise of y hides what a shift of x does to the payoff.
BESIDE = System({"dx": f"{TINY} * dW1", "dy": "dW2"}, {"x": 8, "y": 0})
# The problem, the sensitivity, and its value.
CASES = {
    "a range": (
        Problem("7.8 < final(x) < 7.802", SDE(0, "0.002 * x", 7.8, "1 / 365")),
        "x0",
        464.2274,
    ),
    "a strike": (Problem("final(x) > K", PEGGED, LEVEL), "K", -density(1) / TINY),
    "a drift": (Problem("final(x) > K", PEGGED, LEVEL), "mu", density(1) / TINY),
    "a gamma": (Problem("final(x) > K", PEGGED, LEVEL), "x0,x0", density(1) / TINY**2),
    "a barrier": (Problem("maximum(x) < K", PEGGED, LEVEL), "K", 2 * density(1) / TINY),
    "a pathwise one": (Problem("max(final(x) - 8, 0)", PEGGED, LEVEL), "mu", 0.5),
    "a function": (
        Problem(lambda paths: paths.x[:, -1] > 8, PEGGED, LEVEL),
        "x0",
        density(0) / TINY,
    ),
    "a rare event": (
        Problem(f"final(x) > 8 + 4 * {TINY}", PEGGED, LEVEL),
        "x0",
        density(4) / TINY,
    ),
    "a hidden jump": (Problem("10 * final(y) + (final(x) > 8)", BESIDE), "x", density(0) / TINY),
    "a hidden kink": (Problem("10 * final(y) + max(final(x) - 8, 0)", BESIDE), "x", 0.5),
    "a hidden gamma": (
        Problem("final(y) + max(final(x) - 8, 0)", BESIDE),
        "x,x",
        density(0) / TINY,
    ),
    "a vast scale": (Problem("final(x) > 0", SDE(0, 1e7, 0)), "x0", density(0) / 1e7),
}


@pytest.mark.parametrize("case", CASES)
def test_a_derivative_on_its_own_scale(case):
    problem, name, truth = CASES[case]
    rmse = abs(truth) / 30
    result = rbmc.estimate(problem, rmse={"value": 0.1, name: rmse}, sensitivities=[name], seed=1)
    assert result.converged
    assert abs(result.outputs["value"].sensitivities[name].estimate - truth) < 3.5 * rmse


def test_a_scale_below_the_rounding_of_the_number_does_not_converge():
    problem = Problem("final(x) > 8", SDE(0, 1e-13, 8))
    result = rbmc.estimate(problem, rmse={"value": 0.1, "x0": 1e10}, sensitivities=["x0"], seed=1)
    assert not result.converged
    assert any("the scale on which the payoff changes with x0" in note for note in result.notes)


def test_a_number_whose_first_shift_has_an_enormous_effect():
    problem = Problem("final(x)", SDE("500 * r * x", "0.2 * x", 1), {"r": 0})
    result = rbmc.estimate(problem, rmse={"value": 0.01, "value:r": 2}, sensitivities=["r"])
    assert result.converged
    assert result.sensitivities["r"].estimate == pytest.approx(500, abs=6)

"""Boundaries and poles, in many spellings."""

import math

import numpy as np
import pytest
from scipy.special import gammaincc, ndtr

import rbmc
from rbmc import SDE, Problem
from rbmc.problem.definition import resolve
from rbmc.schemes.probing.boundaries import boundaries_of
from tests.cases import assert_right, cir_bond


def boundaries(drift, diffusion, x0):
    dynamics = resolve(Problem("final(x)", SDE(drift, diffusion, x0)))[0].dynamics
    found = boundaries_of(dynamics.equations[0], dynamics, np.array([0.25, 0.75]))
    return [(e.place, e.side, round(e.order, 2), e.inflow > 0, round(e.pole, 2)) for e in found]


@pytest.mark.parametrize(
    ("drift", "diffusion", "x0", "wanted"),
    [
        (0, "sqrt(x)", 1, [(0, 1, 0.5, False, 0)]),
        ("1 - x", "t * max(x, 0)^0.5", 0, [(0, 1, 0.5, True, 0)]),
        ("-x", "abs(x)^0.3", -2, [(0, -1, 0.3, False, 0)]),
        (0, "sqrt(x - 0.7)", 1e3, [(0.7, 1, 0.5, False, 0)]),
        (0, "sqrt(x - x^2)", 0.1, [(0, 1, 0.5, False, 0), (1, -1, 0.5, False, 0)]),
        (0, "x > 0", 1, [(0, 1, 0, False, 0)]),
        (0, "1 / x", 1, [(0, 1, -1, False, 0)]),
        ("2 / (x - 3) - x", 1, 4, [(3, 1, 0, True, 1)]),
        ("-1 / x^2", 1, -1, [(0, -1, 0, True, 2)]),
        (-1, "sqrt(abs(x))", 1, []),  # the drift carries paths through
        ("sqrt(x)", 1, 1, []),  # and here the noise does
        ("sin(x)", "sqrt(1 + x^2)", 0.5, []),
    ],
)
def test_boundaries_are_found_exactly(drift, diffusion, x0, wanted):
    assert boundaries(drift, diffusion, x0) == wanted


def absorption_chance(power, sigma, x0, horizon):
    order = 1 / (2 - 2 * power)
    return gammaincc(order, x0 ** (2 - 2 * power) / (2 * (sigma * (1 - power)) ** 2 * horizon))


CASES = {
    "extinction": (Problem("final(x) <= 0", SDE(0, "sqrt(x)", 1, 2)), math.exp(-1), 0.005),
    "from above": (Problem("final(x) >= 5", SDE(0, "(5 - x)^0.5", 4, 2)), math.exp(-1), 0.005),
    "as a barrier": (Problem("minimum(x) <= 0", SDE(0, "sqrt(x)", 1, 2)), math.exp(-1), 0.005),
    "low power": (Problem("max(final(x) - 1, 0)", SDE(0, "0.5 * x^0.3", 1, 2)), 0.27885351, 0.001),
    "lower still": (
        Problem("final(x) <= 0", SDE(0, "x^0.1", 1)),
        absorption_chance(0.1, 1, 1, 1),
        0.002,
    ),
    "touching zero": (cir_bond(0.05, 5, 0.1, 0.1, 0.5), 0.82165642, 0.002),
    "never zero": (Problem("minimum(x) <= 0", SDE(0.75, "sqrt(x)", 0.1)), 0, 0.003),
    "fixation": (Problem("final(x) >= 1", SDE(0, "sqrt(x * (1 - x))", 0.3, 20)), 0.3, 0.005),
    "bessel": (Problem("final(x)^2", SDE("1 / x", 1, 1)), 4, 0.01),
    "its inverse": (Problem("1 / final(x)", SDE("1 / x", 1, 1)), 2 * ndtr(1) - 1, 0.003),
    # On the 3-sphere the cosine of the distance from a pole decays at the rate 3/2.
    "between two poles": (
        Problem("cos(final(x))", SDE("1 / tan(x)", 1, 1)),
        math.cos(1) * math.exp(-1.5),
        0.003,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_known_values(name):
    assert_right(*CASES[name])


def test_a_drift_that_points_outwards_leaves_the_path_on_the_boundary():
    result = rbmc.estimate(Problem("final(x)", SDE(-1, "0.01 * sqrt(x)", 0.1)), rmse=1e-3)
    assert result.converged
    assert abs(result.estimate) < 1e-3


def test_the_stock_lanes_say_why_they_decline_and_a_tailored_one_takes_over():
    problem, value, *_ = CASES["extinction"]
    assert "paths reach a boundary at x = 0" in rbmc.estimate(problem, rmse=0.01).notes[0]
    result = rbmc.estimate(problem, rmse=0.01, engine="twin")
    assert (result.engine, result.estimate) == ("twin", pytest.approx(value, abs=0.035))


def test_a_slow_but_sound_scheme_stays_for_whoever_asks_for_the_lanes():
    assert rbmc.estimate(CASES["touching zero"][0], samples=[100, 100]).engine == "twin"

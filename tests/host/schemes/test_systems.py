"""Systems, dates and curves against known values."""

import json
import math

import numpy as np
import pytest

import rbmc
from rbmc import Problem, System
from rbmc.backends.piloting import piloted
from rbmc.schemes.choice import Request
from tests.cases import assert_right
from tests.support import EXAMPLES, command
from tests.systems import (
    FELLER_VIOLATED_CASES,
    HESTON,
    HESTON_CALL,
    ONE_LEVEL,
    SEVERAL_LEVELS,
    VARIANCE,
    heston,
)


@pytest.mark.parametrize("name", ONE_LEVEL)
def test_exact_steps_need_one_level(name):
    result = assert_right(*ONE_LEVEL[name])
    assert (len(result.levels), result.bias) == (1, 0)


@pytest.mark.parametrize("name", SEVERAL_LEVELS)
def test_known_values(name):
    assert_right(*SEVERAL_LEVELS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", FELLER_VIOLATED_CASES)
def test_a_variance_that_often_is_zero(name):
    assert_right(*FELLER_VIOLATED_CASES[name])


SPELLINGS = {
    "renamed and factored": (
        "max(final(Spot) - 100, 0)",
        {
            "dVar": "xi * (Var^0.5 * dB + kappa / xi * (theta - Var) * dt)",
            "dSpot": "Spot * (sqrt(max(Var, 0)) * dZ + r * dt)",
        },
        {"Spot": 100, "Var": 0.04},
        {("Z", "B"): "rho"},
    ),
    "in logarithms": (
        "max(exp(final(y)) - 100, 0)",
        {"dy": "(r - v / 2) * dt + sqrt(v) * dW1", "dv": VARIANCE},
        {"y": "log(100)", "v": 0.04},
        {("W1", "W2"): "rho"},
    ),
    "mixed by hand": (
        "max(final(S) - 100, 0)",
        {
            "dS": "r * S * dt + sqrt(v * S^2) * dW1",
            "dv": "kappa * (theta - v) * dt + xi * sqrt(v) * (rho * dW1 + sqrt(1 - rho^2) * dW2)",
        },
        {"S": 100, "v": 0.04},
        {},
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_another_spelling_does_as_well(name):
    payoff, *process = SPELLINGS[name]
    spelt = Problem(f"exp(-r) * {payoff}", System(*process), HESTON)
    assert_right(spelt, HESTON_CALL, 0.003)
    other, usual = (piloted(problem, Request()).difference(5) for problem in (spelt, heston()))
    assert other.variance == pytest.approx(usual.variance, rel=0.4)


def test_antithetic_paths_make_the_variance_fall_as_the_square_of_the_step():
    levels = rbmc.estimate(SEVERAL_LEVELS["clark-cameron"][0], samples=[20_000] * 7).levels
    assert levels[4].variance / levels[6].variance == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize("name", ["heston", "range", "smile"])
def test_the_levels_telescope(name):
    problem, samples = SEVERAL_LEVELS[name][0], 400_000
    summed = rbmc.estimate(problem, samples=[samples] * 3, engine="float64")
    direct = rbmc.estimate(problem, samples=[0, 0, samples], engine="float64")
    assert abs(summed.estimate - direct.estimate) < 3 * math.hypot(
        summed.std_error, direct.std_error
    )


def test_a_system_runs_in_single_precision_unless_an_engine_is_named():
    assert rbmc.estimate(heston(), rmse=0.1).engine == "float32"
    assert rbmc.estimate(heston(), rmse=0.1, engine="twin").engine == "twin"


def test_a_function_gets_the_states_by_name_and_the_dates_as_nodes():
    def forward_start(paths):
        (node,) = np.flatnonzero(paths.t == 0.3)
        assert paths["v"].shape == paths.x.shape[:2] == (len(paths["S"]), len(paths.t))
        return paths["S"][:, -1] / paths["S"][:, node]

    problem = Problem(forward_start, heston().process, HESTON, dates={"reset": [0.3]})
    assert_right(problem, math.exp(0.05 * 0.7), 0.002)


def test_a_checkpoint_continues_a_system(tmp_path):
    file = tmp_path / "heston.checkpoint"
    first = rbmc.estimate(heston(), rmse=0.03, checkpoint=file)
    assert rbmc.estimate(heston(), rmse=0.03, engine="float32", checkpoint=file) == first
    assert assert_right(heston(), HESTON_CALL, 0.003, checkpoint=file).steps > first.steps


def test_samples_of_a_system_have_a_column_for_each_state():
    drawn = rbmc.sample(heston(), count=20_000, level=3, bits=16)
    assert (drawn.values.shape, drawn.bits) == ((20_000, 9, 2), 2 * 8 * 16)
    assert drawn.values[:, -1].mean(axis=0) == pytest.approx([100 * math.exp(0.05), 0.04], rel=0.01)
    moves = drawn.values[:, 1] - drawn.values[:, 0]
    assert np.corrcoef(moves.T)[0, 1] == pytest.approx(-0.5, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston_call", "autocallable"])
def test_the_commands(name, tmp_path):
    file, report = EXAMPLES / f"{name}.toml", tmp_path / "report.html"
    done = command(
        "diagnose", file, "--samples", 2000, "--rmse", 0.05, "--report", report, "--json"
    )
    assert done.returncode == 0, done.stderr
    assert all(level["consistency"] < 1 for level in json.loads(done.stdout)["levels"])
    assert report.stat().st_size
    assert command("sample", file, "--count", 2, "--output", tmp_path / "paths.png").returncode == 0
    header = command("sample", file, "--count", 2, "--level", 1).stdout.splitlines()[0]
    assert header in ("t,S_1,v_1,S_2,v_2", "t,A_1,B_1,A_2,B_2")

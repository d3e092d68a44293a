"""Few-bit normals and single precision, which the correction makes unbiased."""

import math

import pytest
from scipy.special import ndtr

import rbmc
from rbmc import SDE, Problem
from tests.cases import GAUSSIAN_CASES, HARD_CASES, PATH_CASES, SDE_CASES, assert_close

CASES = SDE_CASES | PATH_CASES | HARD_CASES | GAUSSIAN_CASES


def solved(problem, value, rmse, **options):
    result = rbmc.estimate(problem, rmse=rmse, engine="float32", **{"schedule": "plain"} | options)
    assert result.engine == "float32"
    assert_close(result, value, rmse)
    return result


@pytest.mark.parametrize("schedule", ["plain", "adaptive"])
@pytest.mark.parametrize("name", CASES)
def test_known_values(name, schedule):
    solved(*CASES[name], schedule=schedule)


def test_the_correction_is_a_small_part_of_the_work():
    level = solved(*CASES["european_call"]).levels[0]
    assert 0 < level.correction_samples < level.samples / 100


def test_the_correction_repairs_three_bit_normals():
    problem, value, _ = CASES["european_call"]
    result = solved(problem, value, 0.01, bits=3)
    assert abs(result.estimate - sum(level.correction for level in result.levels) - value) > 0.1


def test_a_fixed_plan_counts_the_bits_that_it_takes():
    options = {"samples": [640_000], "engine": "float32"}
    few, usual = (rbmc.estimate(CASES["european_call"].problem, bits=n, **options) for n in (5, 32))
    assert (few.random_bits, usual.random_bits) == tuple(640_000 * n + 10_000 * 32 for n in (5, 16))


@pytest.mark.parametrize(
    ("problem", "value", "rmse"),
    [
        (Problem("final(x)^2 * (final(x) > 4.5)", SDE(0, 1, 0)), 7.5325e-5, 1e-5),
        (Problem("1e60 * final(x)^2", SDE(0, 1, 0)), 1e60, 1e58),
        (Problem("final(x) * 1e50", SDE("x", "x / 2", 1e-50)), math.e, 0.02),
        (Problem("final(x) - 1e9", SDE(1, 0.1, 1e9)), 1, 1e-3),
        (Problem("final(x) > 1e9 + 0.5", SDE(0, 1, 1e9)), ndtr(-0.5), 2e-3),
        (Problem("log(exp(final(x)) + 1)", SDE(0, 1, 100)), 100, 0.01),
    ],
    ids=[
        *("beyond 16 bits", "overflow", "underflow", "absorbed steps", "absorbed threshold"),
        "saturated exponential",
    ],
)
def test_what_single_precision_cannot_see(problem, value, rmse):
    solved(problem, value, rmse)


@pytest.mark.parametrize(
    ("expectation", "process", "value"),
    [
        ("integral(t * x^2)", SDE("0", 1, 0), 1 / 3),
        ("final(x)", SDE("cos(t) * x", "t * x / 2", 1), math.exp(math.sin(1))),
        ("integral(abs(x))", rbmc.BrownianBridge(), math.sqrt(math.pi / 32)),
        (lambda paths: paths.x[:, -1] ** 2, SDE(0, 1, 0, 0.5), 0.5),
    ],
    ids=["timed integrand", "timed coefficients", "whole paths", "callable"],
)
def test_what_no_stock_lane_holds(expectation, process, value):
    solved(Problem(expectation, process), value, 4e-3)


def test_the_kurtosis_comes_from_the_correction():
    level = solved(Problem("final(x)", SDE(0, 1, 0)), 0, 1e-3).levels[0]
    assert level.kurtosis == pytest.approx(3, abs=5 * math.sqrt(24 / level.correction_samples))


# In single precision a maximum may drop a NaN.
@pytest.mark.parametrize("expectation", ["sqrt(final(x) + 4)", "max(1, log(final(x) + 4))"])
def test_what_is_undefined_in_the_tails_is_not_hidden(expectation):
    with pytest.raises(rbmc.InputError, match="NaN or infinite"):
        rbmc.estimate(Problem(expectation, SDE(0, 1, 0)), rmse=1e-4, engine="float32")

"""Lookbacks, floating strikes, barriers and digitals."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from rbmc import Problem
from rbmc_model import extremes, milstein
from rbmc_model.job import Job
from tests.cases import (
    ASIAN,
    CALL,
    HATS,
    PATH_CASES,
    SDE_CASES,
    assert_solved,
    black_scholes,
)
from tests.support import compiled, draw, exact_differences

R, SIGMA = 0.05, 0.2
MU = R - SIGMA**2 / 2
LOG_ENDS = np.linspace(-2, 2, 400_001)[1:] - 5e-6


def price(payoff, low=None, high=None):
    """By quadrature over the density of the paths that stay between two barriers."""
    a, b = (math.log(wall / 100) if wall else far for wall, far in ((low, -3), (high, 3)))
    density = sum(
        sign * np.exp(MU * image / SIGMA**2 - (LOG_ENDS - image - MU) ** 2 / (2 * SIGMA**2))
        for shift in 2 * (b - a) * np.arange(-8, 9)
        for sign, image in ((1, shift), (-1, 2 * a + shift))
    )
    density *= (a < LOG_ENDS) * (b > LOG_ENDS) / (SIGMA * math.sqrt(2 * math.pi))
    return math.exp(-R) * float(payoff(100 * np.exp(LOG_ENDS)) @ density) * 1e-5


def call(x):
    return np.maximum(x - 100, 0)


def fixed_lookback(strike):
    """The integral over levels above the strike of the chance that the maximum passes them."""
    levels = np.linspace(math.log(strike / 100), 3, 100_001)
    passes = ndtr((MU - levels) / SIGMA)
    passes += np.exp(2 * MU * levels / SIGMA**2) * ndtr((-MU - levels) / SIGMA)
    return math.exp(-R) * np.trapezoid(100 * np.exp(levels) * passes, levels)


PAYOFFS = {
    f"{CALL} * (maximum(x) < 130)": price(call, high=130),
    f"{CALL} * (maximum(x) >= 130)": price(call) - price(call, high=130),
    f"{CALL} * (minimum(x) <= 90)": price(call) - price(call, low=90),
    f"{CALL} * (minimum(x) > 80) * (maximum(x) < 130)": price(call, 80, 130),
    f"{CALL} * (1 - (80 < minimum(x)) * (maximum(x) < 130))": price(call) - price(call, 80, 130),
    f"{CALL} * (minimum(x) > 90) + 3 * (minimum(x) <= 90)": price(lambda x: call(x) - 3, low=90)
    + 3 * math.exp(-R),
    "10 * (maximum(x) > 120)": 10 * (math.exp(-R) - price(np.ones_like, high=120)),
    "10 * (final(x) < 90)": price(lambda x: 10.0 * (x < 90)),
    "10 * (95 < final(x) < 115)": price(lambda x: 10.0 * (x > 95) * (x < 115)),
    "max(maximum(x) - 110, 0)": fixed_lookback(110),
    "maximum(x) - final(x)": fixed_lookback(100) + 100 * math.exp(-R) - 100,
    "final(x) - average(x) / 2": 100 - 50 * (1 - math.exp(-R)) / R,
}


@pytest.mark.parametrize("name", PATH_CASES)
def test_known_values_on_the_gateware_arithmetic(name):
    assert_solved(*PATH_CASES[name])


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_combinations_on_the_gateware_arithmetic(payoff):
    assert_solved(black_scholes(payoff), PAYOFFS[payoff], 0.01)


def test_a_jump_that_is_not_smoothed():
    value = price(lambda x: x * (x > 110))
    assert_solved(black_scholes("final(x) * (final(x) > 110)"), value, 0.1)


def test_a_floating_strike_asian_equals_its_fixed_strike_mirror():
    """Henderson and Wojakowski's symmetry swaps the rate and the dividend yield."""
    mirror = rbmc.estimate(black_scholes("max(K - average(x), 0)", r=0, q=R), rmse=0.003)
    assert_solved(black_scholes("max(final(x) - average(x), 0)"), mirror.estimate, 0.01)


def test_both_extremes_together_run_on_float64():
    problem = Problem("(maximum(x) - minimum(x))^2", rbmc.SDE(0, 1, 0))
    assert_solved(problem, 4 * math.log(2), 0.02, engine="float64")


@pytest.mark.parametrize("payoff", [*PAYOFFS, "max(0.9 * final(x) - minimum(x), 0)"])
@pytest.mark.parametrize("level", [0, 3, 4])
def test_model_follows_double_precision_path_by_path(payoff, level):
    scheme, program = compiled(black_scholes(payoff))
    job = Job(program.settings[level, level > 0], draw(500))
    samples = milstein.run(program.memory, *job)
    hardware = program.scale.unit * samples.differences + (0 if level else program.scale.offset)
    errors = hardware - exact_differences(scheme, job)
    # Between two barriers the lane heeds only the nearer one, which a long step feels.
    two_walls = level == 0 and ("80" in payoff or "95" in payoff)
    assert not samples.overflowed.any()
    assert np.sqrt(np.mean(errors**2)) < (3 if two_walls else 0.05)


def test_cordic_is_close_to_the_hypotenuse():
    a, b = np.random.default_rng(0).integers(-(2**25), 2**25, (2, 10_000))
    assert extremes.half_hypotenuse(a, b) == pytest.approx(np.hypot(a, b) / 2, rel=1.5e-4)


@pytest.mark.parametrize(
    ("problem", "published"),
    [
        (SDE_CASES["european_call"].problem, (0.0418, 3.2e-3, 1.3e-5)),
        (black_scholes(ASIAN), (0.0377, 1.2e-3, 3.9e-6)),
        (PATH_CASES["lookback_call"].problem, (0.509, 0.0409, 1.7e-4)),
        (PATH_CASES["digital_call"].problem, (1.94, 0.547, 0.0104)),
        (PATH_CASES["barrier_call"].problem, (0.157, 0.0517, 4.2e-4)),
    ],
    ids=["european", "asian", "lookback", "digital", "barrier"],
)
def test_level_variances_are_within_twice_those_of_giles(problem, published):
    levels = rbmc.estimate(problem, samples=[50_000] * 9, engine="twin").levels
    ratios = [levels[n].variance / v for n, v in zip((2, 4, 8), published, strict=True)]
    assert all(0.5 < ratio < 2 for ratio in ratios), ratios


@pytest.mark.parametrize("name", PATH_CASES)
def test_rtl_gives_the_digits_of_the_twin(name):
    rtl, twin = (
        rbmc.estimate(PATH_CASES[name].problem, samples=[500, 200, 99, 33], engine=engine)
        for engine in ("rtl", "twin")
    )
    assert rtl == dataclasses.replace(twin, engine="rtl")


@pytest.mark.parametrize(
    ("expectation", "process", "value"),
    [
        ("maximum(x)", rbmc.BrownianBridge(), math.sqrt(math.pi / 8)),
        ("minimum(x)", rbmc.BrownianBridge(4, HATS), -2 * math.sqrt(math.pi / 8)),
        ("maximum(x)", rbmc.BrownianMotion(), math.sqrt(2 / math.pi)),
        ("maximum(x) > 1", rbmc.BrownianMotion(), 2 * ndtr(-1)),
        ("(minimum(x) > -1) * (maximum(x) < 1)", rbmc.BrownianBridge(), 0.7300003),  # Kolmogorov
    ],
    ids=str,
)
def test_brownian_extremes(expectation, process, value):
    assert_solved(Problem(expectation, process), value, 1e-3)

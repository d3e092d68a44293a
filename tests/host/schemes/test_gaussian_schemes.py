"""Gaussian problems whose series lacks variance, or which have structure in time."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from rbmc import Kernel, Problem, Spectrum
from rbmc.backends.sampler import Sampler
from rbmc.problem.definition import resolve
from rbmc.schemes.gaussian.choice import gaussian_schemes
from rbmc.schemes.scheme import differences
from tests.cases import GAUSSIAN_CASES, HATS, Case, assert_close
from tests.support import draw

MOTION, BRIDGE = rbmc.BrownianMotion(), rbmc.BrownianBridge()
MEAN_SIZE = math.sqrt(2 / math.pi)  # of a standard normal
SHORT = Kernel("exp(-((s - t) / 0.0001)^2)")
WINDOW = "1000 * integral((0.301 < t < 0.302) * x^2)"


def ornstein(length, horizon=1):
    return Kernel(f"exp(-abs(s - t) / {length})", horizon)


def schemes_of(problem, levels=None):
    return gaussian_schemes(*resolve(problem), 0, levels)


# The series of each of these once converged to a wrong number, or saw nothing.
UNSOUND_SERIES = {
    "sheet_corner": Case(Problem("final(x)^2", rbmc.FractionalBrownianSheet(0.5, 6)), 1, 0.05),
    "short_kernel": Case(Problem("final(x)^2", SHORT), 1, 0.005),
    "time_above_level": Case(Problem("average(x > 2)", ornstein(0.1, 10)), ndtr(-2), 0.002),
    "bridge_window": Case(Problem(WINDOW, rbmc.BrownianBridge(1, HATS)), 0.21059767, 0.001),
    "bridge_window_kl": Case(Problem(WINDOW, BRIDGE), 0.21059767, 0.001),
    "rough_end": Case(Problem("final(x)^2", rbmc.FractionalBrownianMotion(0.05)), 1, 0.001),
    "narrow_weight": Case(Problem("integral(1e6 * (0.3 < t < 0.300001) * x)^2", MOTION), 0.3, 1e-3),
    "narrow_constant": Case(
        Problem("integral(1e6 * (0.3 < t < 0.300001) + x^2)", MOTION), 1.5, 0.01
    ),
    "aliased_kernel": Case(
        Problem("exp(-norm(x)^2)", Kernel("cos(2048 * pi * (s - t))")), 0.5, 2e-3
    ),
    "far_eigenvalue": Case(
        Problem("exp(-norm(x)^2)", Spectrum("(29999 < i < 30001)")), 3**-0.5, 1e-3
    ),
}


@pytest.mark.parametrize("name", UNSOUND_SERIES)
def test_an_unsound_series_gives_way(name):
    problem, value, rmse = UNSOUND_SERIES[name]
    assert not any(scheme.on_stock_lanes for scheme in schemes_of(problem))
    assert_close(rbmc.estimate(problem, rmse=rmse, workers=1), value, rmse)


@pytest.mark.parametrize("name", ["sheet_corner", "bridge_window", "far_eigenvalue"])
def test_a_plan_of_several_levels_does_without_it_too(name):
    problem, value, _ = UNSOUND_SERIES[name]
    result = rbmc.estimate(problem, samples=[20_000, 2000, 2000], workers=1)
    assert abs(result.estimate - value) < 3 * result.std_error < 0.1 * value


@pytest.mark.parametrize(
    "problem",
    [
        *(case.problem for case in GAUSSIAN_CASES.values()),
        Problem("final(x)^2", ornstein(1)),
        Problem("norm(x)", ornstein(0.1)),
        Problem("norm(x)", rbmc.FractionalBrownianSheet(0.5, 6)),
        Problem("abs(integral((0.25 < t < 0.6) * x))", MOTION),
        Problem("abs(integral(sin(2 * pi * t) * x))", BRIDGE),
    ],
)
def test_a_sound_series_on_a_lane_stays_the_default(problem):
    assert schemes_of(problem)[0].on_stock_lanes


def test_an_error_of_the_series_that_no_level_shows_is_not_the_default():
    """The series' own quadrature misses this window's width by a part in 2,000."""
    problem = Problem("integral(1000 * (0.3 < t < 0.301) * x)^2", MOTION)
    assert_close(rbmc.estimate(problem, rmse=3e-5, workers=1), 0.3 + 0.001 / 3, 3e-5)


def test_a_series_that_resolves_late_is_left_for_the_lanes_and_goes_deep_enough():
    problem = Problem("integral(128 * pi * cos(128 * pi * t) * x)^2", MOTION)
    exact, series = schemes_of(problem)
    assert (exact.on_stock_lanes, series.on_stock_lanes) == (False, True)
    result = rbmc.estimate(problem, rmse=0.02, engine="twin", workers=1)
    assert result.levels[-1].level >= 8  # the weight is near the 128th eigenfunction
    assert_close(result, 0.5, 0.02)


@pytest.mark.parametrize(
    ("scheme", "expectation", "process", "value", "rmse"),
    [
        (
            "linear statistics",
            "final(x) * integral(x)",
            rbmc.FractionalBrownianMotion(0.2),
            0.5,
            1e-3,
        ),
        ("linear statistics", "abs(final(x) - integral(x))", MOTION, MEAN_SIZE / 3**0.5, 1e-4),
        ("random times", "final(x)^2 * integral(x^2)", MOTION, 7 / 6, 1e-3),
        ("random times", "integral(x^2 / t^1.5)", MOTION, 2, 0.01),
        ("random times", "512 * pi * integral(sin(512 * pi * t) * x^2)", MOTION, -1, 0.01),
        (
            "random times",
            "integral(sin(x + 64 * pi * t)^2)",
            rbmc.BrownianMotion(1, HATS),
            0.5,
            1e-3,
        ),
        (
            "random times",
            "integral(abs(x))",
            rbmc.FractionalBrownianSheet(0.3, 4),
            MEAN_SIZE / 1.3**4,
            1e-3,
        ),
        ("squared norm", "(integral(x^2) - 1)^2", ornstein(0.01), 0.0199, 4e-4),
        ("squared norm", "integral(x^2) > 1.004", ornstein(1e-5), 0.18548, 1e-3),
        ("squared norm", "norm(x)^2 < 0.9", Spectrum("(i <= 200) / 200"), 0.1582210, 2e-3),
        ("exact nodes", f"exp(-{WINDOW})", BRIDGE, 1.4211953**-0.5, 1e-3),
        ("exact nodes", "average(x > 0)^2", ornstein(0.01), 0.25 + math.log(2) / 200, 1e-3),
        (
            "exact nodes",
            "integral(x^2 / (t * (1 - t))) > 2.492",
            BRIDGE,
            0.05,
            2e-3,
        ),  # Anderson-Darling
        ("exact nodes", "integral((x - 1)^2)^2", rbmc.FractionalBrownianSheet(0.5), 2.0625, 0.02),
        (
            "exact nodes",
            "100 * norm(x)",
            Kernel("(0.3 <= s <= 0.3001) * (0.3 <= t <= 0.3001)"),
            MEAN_SIZE,
            2e-3,
        ),
        ("exact nodes", "maximum(x) - minimum(x)", MOTION, 2 * MEAN_SIZE, 2e-3),
        ("exact nodes", "maximum(x) < 0", ornstein(1), math.asin(1 / math.e) / math.pi, 2e-3),
        ("exact nodes", "maximum(x) < 0", Kernel("1 - abs(s - t)"), 1 / 4 - 0.5 / math.pi, 2e-3),
        ("exact nodes", "maximum(x)", Kernel("cos(32 * pi * (s - t))"), 1 / MEAN_SIZE, 0.01),
    ],
    ids=lambda part: str(part)[:40],
)
def test_known_values(scheme, expectation, process, value, rmse):
    problem = Problem(expectation, process)
    assert schemes_of(problem)[0].name == scheme
    assert_close(rbmc.estimate(problem, rmse=rmse, workers=1), value, rmse)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_the_overshoot_leaves_little_bias_in_a_fractional_extreme(hurst):
    scheme = schemes_of(Problem("maximum(x)", rbmc.FractionalBrownianMotion(hurst)))[0]
    level, steps = 7, scheme.steps(7, False)
    mean = differences(Sampler(scheme).outcomes(level, True, draw(8000))).mean()
    # Without an overshoot, the mean is at least 0.3 times this fall of an increment's deviation.
    assert abs(mean) < 0.1 * ((steps / 2) ** -hurst - steps**-hurst)


def test_a_function_gets_exact_nodes_unless_it_reads_coefficients():
    process = rbmc.FractionalBrownianMotion(0.1)
    of_paths = Problem(lambda paths: paths.x[:, -1] ** 2, process)
    assert_close(rbmc.estimate(of_paths, rmse=0.02, workers=1), 1, 0.02)
    of_terms = Problem(lambda paths: np.abs(paths.coefficients[:, 0]), process)
    assert schemes_of(of_terms)[0].on_stock_lanes


@pytest.mark.parametrize(
    ("expectation", "process", "cause"),
    [
        ("maximum(x)", ornstein(1e-8), "correlation length"),
        ("integral(x^2 / t)^2", ornstein(1), "pole"),
    ],
)
def test_what_no_level_resolves_does_not_converge(expectation, process, cause):
    problem = Problem(expectation, process)
    assert cause in schemes_of(problem)[0].unresolved
    assert not rbmc.estimate(problem, rmse=1e4, workers=1).converged

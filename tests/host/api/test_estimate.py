import dataclasses
import math

import pytest

import rbmc
from rbmc.backends.stock import ranges
from rbmc_model.job import LANE_KINDS
from tests.cases import ASIAN, CALL, SDE_CASES, assert_close, assert_solved, black_scholes
from tests.support import compiled

EUROPEAN = SDE_CASES["european_call"]


@pytest.mark.parametrize("name", SDE_CASES)
def test_known_values_on_the_gateware_arithmetic(name):
    assert_solved(*SDE_CASES[name])


@pytest.mark.parametrize("name", SDE_CASES)
def test_known_values_by_the_plain_estimator(name):
    problem, value, rmse = SDE_CASES[name]
    result = rbmc.estimate(problem, rmse=rmse, schedule="plain", engine="twin")
    assert not any(level.stratified for level in result.levels)
    assert_close(result, value, rmse)


def test_an_error_far_below_the_last_bit_of_the_payoff():
    assert "too fine for the lane" in assert_solved(*EUROPEAN[:2], 2e-4).notes[0]


@pytest.mark.parametrize(
    ("diffusion", "affine"),
    [
        ("0.2 * x", True),
        ("0.3 - 0.1 * x", True),
        (2, True),
        ("2 + sin(x)", False),
    ],
)
def test_an_affine_diffusion_needs_only_the_affine_lane(diffusion, affine):
    problem = rbmc.Problem("final(x)", rbmc.SDE("1 - x", diffusion, 2))
    assert (compiled(problem)[1].needs in LANE_KINDS["affine"]) == affine
    result = assert_solved(problem, 1 + 1 / math.e, 2e-3)
    assert all(abs(level.correction) < 2e-3 for level in result.levels)


def test_a_wide_lognormal_is_still_affine_after_its_change_of_variable():
    assert compiled(black_scholes(CALL, sigma=0.8))[1].needs in LANE_KINDS["affine"]


def test_a_wide_lognormal_with_an_offset_drift():
    problem = rbmc.Problem("final(x)", rbmc.SDE("1 - x", "0.8 * x", 2))
    result = assert_solved(problem, 1 + 1 / math.e, 2e-3)
    assert all(abs(level.correction) < 2e-3 for level in result.levels)


def test_float64_engine():
    assert_close(rbmc.estimate(EUROPEAN.problem, rmse=0.02, engine="float64"), EUROPEAN.value, 0.02)


@pytest.mark.parametrize("spot", [0.01, 50_000])
def test_range_and_scale_follow_the_spot(spot):
    result = rbmc.estimate(black_scholes(CALL, x0=spot, K=spot), rmse=spot * 1e-4, schedule="plain")
    assert result.engine == "twin"
    assert_close(result, EUROPEAN.value * spot / 100, spot * 1e-4)
    assert result.levels[1].variance == pytest.approx(0.15 * (spot / 100) ** 2, rel=0.2)


def test_level_variances_follow_giles():
    published = {0: 197, 1: 0.165, 2: 0.0418, 4: 3.2e-3, 8: 1.3e-5}  # with about 7% of noise
    levels = rbmc.estimate(EUROPEAN.problem, samples=[50_000] * 9, engine="twin").levels
    assert {n: levels[n].variance for n in published} == pytest.approx(published, rel=0.2)


def test_the_correction_repairs_four_bit_normals():
    result = rbmc.estimate(EUROPEAN.problem, rmse=0.01, bits=4, engine="twin", schedule="plain")
    assert_close(result, EUROPEAN.value, 0.01)
    uncorrected = result.estimate - sum(level.correction for level in result.levels)
    assert abs(uncorrected - EUROPEAN.value) > 10 * 0.01


def test_digits_depend_on_the_seed_alone():
    def digits(**options):
        return rbmc.estimate(EUROPEAN.problem, rmse=0.01, **options)

    assert digits(seed=3, workers=1) == digits(seed=3, workers=3)
    assert digits(seed=3).estimate != digits(seed=4).estimate


def test_rtl_gives_the_digits_of_the_twin():
    rtl, twin = (
        rbmc.estimate(black_scholes(ASIAN), samples=[5000, 300, 33, 1], engine=engine)
        for engine in ("rtl", "twin")
    )
    assert rtl == dataclasses.replace(twin, engine="rtl")


@pytest.mark.parametrize(("sigma", "value"), [(0.8, 32.820982), (1.5, 55.804278)])
def test_heavy_tails_stay_on_the_gateware_and_need_little_correction(sigma, value):
    result = rbmc.estimate(black_scholes(CALL, sigma=sigma), rmse=0.1, schedule="plain")
    assert result.engine == "twin"
    assert_close(result, value, 0.1)
    twin, exact = (
        rbmc.estimate(black_scholes(CALL, sigma=sigma), samples=[10**6], engine=engine)
        for engine in ("twin", "float64")
    )
    assert twin.levels[0].correction_samples < twin.levels[0].samples / 50
    assert twin.std_error < 1.5 * exact.std_error


def test_a_stiff_drift_starts_on_a_stable_level():
    problem = rbmc.Problem("final(x)^2", rbmc.SDE("-60 * x", 1, 1))
    result = rbmc.estimate(problem, rmse=2e-4, engine="twin")
    assert result.levels[0].level >= 5
    assert_close(result, 1 / 120, 2e-4)


def test_paths_that_leave_the_range_widen_it(monkeypatch):
    monkeypatch.setattr(ranges, "MARGINS", (-0.15, 0.1))
    low = rbmc.estimate(EUROPEAN.problem, rmse=0.02, engine="twin")
    monkeypatch.setattr(ranges, "MARGINS", (0.1,))
    assert low == rbmc.estimate(EUROPEAN.problem, rmse=0.02, engine="twin")


@pytest.mark.parametrize(
    ("expectation", "drift", "value", "reason"),
    [
        ("final(x)", "cos(t)", math.sin(1), "depends on t"),
        ("integral(t * x^2)", "0", 1 / 3, "depends on t"),
        ("final(x) * integral(x)", "0", 1 / 2, "more than one statistic"),
    ],
)
def test_what_does_not_fit_runs_on_float64_and_says_why(expectation, drift, value, reason):
    problem = rbmc.Problem(expectation, rbmc.SDE(drift, 1, 0))
    result = rbmc.estimate(problem, rmse=0.003)
    assert result.engine == "float64"
    assert reason in result.notes[0]
    assert_close(result, value, 0.003)
    tailored = rbmc.estimate(problem, rmse=0.003, engine="twin")
    assert tailored.engine == "twin"
    assert_close(tailored, value, 0.003)


@pytest.mark.parametrize(
    "options",
    [
        {"rmse": 0},
        {"rmse": math.nan},
        {"rmse": 0.1, "samples": [10]},
        {"samples": []},
        {"samples": [10, 0, 10]},
        {"samples": [10.5]},
        {"samples": [10] * 40},
        {"seed": -1},
        {"bits": 33},
        {"workers": 0},
        {"engine": "gpu"},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(rbmc.InputError, match=f"^{next(iter(options))}"):
        rbmc.estimate(EUROPEAN.problem, **options)

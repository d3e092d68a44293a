"""Events that samples miss, and what a run says when it cannot converge."""

import json
import math
import re
import threading

import pytest
from scipy.special import ndtr

import rbmc
from benchmarks.stress.catalog import trial_of
from rbmc import SDE, Problem
from rbmc.api import deadline, placement
from rbmc.backends.piloting import piloted
from rbmc.mlmc.assessment import Assessment
from rbmc.schemes.choice import Request
from tests.cases import CALL, assert_right, black_scholes
from tests.release.runs_858b063 import FIXTURES
from tests.support import command

MOTION = SDE(0, 1, 0)
DENSITY_AT_ONE = math.exp(-0.5) / math.sqrt(2 * math.pi)


@pytest.mark.slow
def test_a_small_ball():
    assert_right(Problem("norm(x) < 0.1", rbmc.BrownianBridge()), 5.8644328e-06, 1e-6)


@pytest.mark.parametrize(
    ("expectation", "value"),
    [
        ("1e5 * (1 < sqrt(3) * average(x) < 1.00001)", DENSITY_AT_ONE),
        ("1e5 * exp(-pi * ((final(x) - 1) * 1e5)^2)", DENSITY_AT_ONE),
        ("final(x) + 1e5 * max(1 - abs(final(x) - 1) * 1e5, 0)", DENSITY_AT_ONE),
    ],
)
def test_a_narrow_window_is_in_the_error_bar(expectation, value):
    result = rbmc.estimate(Problem(expectation, MOTION), samples=[1000, 100, 100])
    assert result.rmse > value


def test_the_correction_searches_for_a_window_that_a_table_may_miss(monkeypatch):
    monkeypatch.setattr(Assessment, "possible_starts", [])  # direct samples would use no table
    problem = Problem("0.9188913 < maximum(x) < 0.9189077", SDE(0.022, 0.166, 0, 10.5))
    result = assert_right(problem, 8.89069e-06, 2e-5, schedule="plain")
    assert result.levels[0].correction_samples > 1 / 2e-5


@pytest.mark.parametrize(
    "problem",
    [
        Problem("norm(x) < 1e-3", rbmc.BrownianBridge()),
        Problem("final(x) > 1e6", MOTION),
        Problem("max(final(x) - 1e6, 0)", MOTION),
        Problem(lambda paths: paths.x[:, -1] > 1e6, MOTION),
    ],
)
def test_no_error_bar_is_zero_unless_the_functional_is_constant(problem):
    result = rbmc.estimate(problem, rmse=0.01)
    assert (result.converged, result.estimate) == (True, pytest.approx(0, abs=1e-3))
    assert result.rmse > 0


@pytest.mark.parametrize(
    "problem",
    [
        Problem("1 / final(x)^2", MOTION),
        Problem("1 / abs(final(x) - 1)", rbmc.BrownianMotion()),
        Problem(lambda paths: 1 / paths.x[:, -1], MOTION),
        Problem("exp(final(x)^2)", MOTION),
    ],
)
@pytest.mark.parametrize("rmse", [0.01, 10])
def test_an_infinite_variance_is_named_at_once(problem, rmse):
    result = rbmc.estimate(problem, rmse=rmse)
    assert not result.converged
    assert any("the variance looks infinite" in note for note in result.notes)


def test_a_mean_beyond_all_samples_is_named_unless_a_measure_reaches_it(request):
    problem = black_scholes("final(x)", sigma=20)
    assert_right(problem, 100, 0.5)
    request.getfixturevalue("own_measure")
    assert any("the variance looks infinite" in n for n in rbmc.estimate(problem, rmse=10).notes)


def test_the_remedy_for_an_infinite_variance_works():
    edge = 1000**-0.5
    density = math.exp(-edge * edge / 2) / math.sqrt(2 * math.pi)
    value = 1000 * (2 * ndtr(edge) - 1) + 2 * (density / edge - ndtr(-edge))
    assert_right(Problem("min(1 / final(x)^2, 1000)", MOTION), value, 0.5)


def test_a_mild_pole_is_no_obstacle():
    assert_right(Problem("log(abs(final(x)))", MOTION), -(0.5772156649 + math.log(2)) / 2, 0.005)


def test_a_functional_that_overflows_is_refused():
    with pytest.raises(rbmc.InputError, match=r"overflows|infinite"):
        rbmc.estimate(black_scholes("exp(2 * final(x))"))


def test_an_exponential_of_a_lognormal_is_not_converged():
    result = rbmc.estimate(black_scholes("exp(final(x))"))
    assert not result.converged
    assert any("the variance looks infinite" in note for note in result.notes)


def test_paths_that_blow_up_are_named():
    with pytest.raises(rbmc.InputError, match="the paths blow up"):
        rbmc.estimate(Problem("final(x)", SDE("x^2", 0.1, 3)))


def test_the_remedy_for_a_bias_works():
    problem = Problem(lambda paths: paths.x[:, 1:].mean(axis=1), SDE(1, 0, 0))
    result = rbmc.estimate(problem, rmse=1e-7)
    (remedy,) = re.findall(r"bias of about .* ask for rmse=(\S+)", " ".join(result.notes))
    assert not result.converged
    assert_right(problem, 0.5, float(remedy))


def test_the_time_limit_covers_the_pilot(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(placement, "pilots_of", lambda *_: released.wait())
    monkeypatch.setattr(deadline, "GRACE_SECONDS", 0)
    result = rbmc.estimate(black_scholes(CALL), max_time=0.01)
    released.set()
    assert (result.converged, result.levels) == (False, ())
    assert result.to_dict()["estimate"] is None
    assert "before there was any estimate" in result.notes[-1]


def test_a_released_checkpoint_of_an_unsound_scheme_is_refused_and_kept(tmp_path):
    stored = (FIXTURES / "unsound.checkpoint").read_bytes()
    (file := tmp_path / "run.checkpoint").write_bytes(stored)
    (problem := tmp_path / "extinction.toml").write_text(
        'expectation = "final(x) <= 0"\n'
        'process = { kind = "sde", drift = 0, diffusion = "sqrt(x)", x0 = 1, horizon = 2 }'
    )
    done = command("run", problem, "--rmse", 0.01, "--checkpoint", file)
    assert done.returncode == 2
    assert "unsound for this problem, as paths reach a boundary" in done.stderr
    assert file.read_bytes() == stored


def test_a_checkpoint_keeps_its_scheme_whatever_a_fresh_run_would_take(tmp_path):
    problem, file = Problem("final(x)", SDE("-x", 0.1, 1)), tmp_path / "run.checkpoint"
    assert rbmc.estimate(problem, rmse=1e-2, checkpoint=file).engine == "twin"
    assert rbmc.estimate(problem, rmse=1e-5).engine == "float64"
    assert rbmc.estimate(problem, rmse=1e-5, max_time=0.1, checkpoint=file).engine == "twin"
    assert json.loads(file.read_text())["state"]["identity"]["the scheme"].startswith("Milstein")


def test_a_corridor_that_only_coarse_paths_survive_is_a_rare_event(tmp_path):
    problem = rbmc.load(trial_of(3002814, transformed=True).save(tmp_path))
    pilot = piloted(problem, Request())
    assert pilot.largest_variance > pilot.deviation == 0 and pilot.event_sizes.unreached > 0.1


def test_a_fixed_plan_that_starts_among_rare_survivals_allows_for_them(tmp_path):
    trial = trial_of(3002814, transformed=True)
    result = rbmc.estimate(rbmc.load(trial.save(tmp_path)), samples=[0] * 6 + [5000], seed=1)
    assert abs(result.estimate - trial.case.truth) < result.std_error

"""Importance sampling."""

import json
import math

import numpy as np
import pytest

import rbmc
from benchmarks.stress.catalog import FIRST_WAYS_SEED, WAYS_FAMILIES, trials_from
from benchmarks.stress.known_outputs import MOTION, OUTPUT_CASES, TAIL
from rbmc import SDE, Problem
from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.piloting import piloted
from rbmc.graph.tilting import LIKELIHOOD_RATIO, Drift, Excursion, Measure, Numeraire
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.scheme import PAYOFF
from tests.cases import assert_close, assert_right

BILLION, EXCURSION = OUTPUT_CASES["one in a billion"], OUTPUT_CASES["excursion"]


def is_tilted(result):
    return any("few paths carry the mean" in note for note in result.notes)


@pytest.mark.parametrize("name", list(OUTPUT_CASES)[5:11])
def test_known_values(name):
    problem, value, rmse = OUTPUT_CASES[name]
    assert is_tilted(assert_right(problem, value, 2 * rmse))


@pytest.mark.parametrize("family", WAYS_FAMILIES)
def test_generated_problems(family, tmp_path):
    trial = next(trials_from(FIRST_WAYS_SEED, [family]))
    assert_right(rbmc.load(trial.save(tmp_path)), trial.case.truth, trial.case.truth / 20)


@pytest.mark.parametrize(
    "component",
    [
        Drift([[0.3, -0.5, 0.1]]),
        Excursion([0.2, 0.9], [[-3, 0], [-1, 6]], [[[1, 0]], [[0.7, -0.8]]]),
        Numeraire("x"),
    ],
    ids=lambda component: type(component).__name__,
)
@pytest.mark.parametrize("coupled", [False, True])
def test_any_measure_keeps_the_means(component, coupled):
    problem = Problem("final(x)", SDE(0, "x * (0.5 + 0.2 * sin(x))", 1))
    scheme = piloted(problem, Request(name="structured")).scheme
    tilted = scheme.under(Measure([component], [224], 1, 0, 1.0, {}))
    draw = trial_draw(1 << 18, "test")
    sampled = (sampler_for(each).outcomes(3, coupled, draw) for each in (tilted, scheme))
    for half, plain in zip(*sampled, strict=True):
        weights = half[LIKELIHOOD_RATIO]
        assert weights.std() > 0.2 and weights.max() <= 8
        for errors in (weights - 1, weights * half[PAYOFF] - plain[PAYOFF]):
            assert abs(errors.mean()) < 4 * errors.std() / 2**9


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("(3 < final(x) < 3.0001) + (final(x) < -4.8)", TAIL(3) - TAIL(3.0001) + TAIL(4.8)),
        ("(abs(final(x) - 0.3) < 1e-8) + (final(x) > 6)", 7.63e-9 + TAIL(6)),
        ("(maximum(abs(x)) < 0.25) + (final(x) > 6)", 3.406e-9 + TAIL(6)),
    ],
    ids=["band", "window", "small ball"],
)
def test_a_way_that_no_drift_serves_is_not_left_out(output, value):
    result = rbmc.estimate(Problem(output, MOTION), rmse="2%")
    assert not is_tilted(result)
    assert abs(result.estimate - value) < 3 * result.rmse


def test_a_tiny_chance_gets_a_relative_error_by_default():
    result = rbmc.estimate(Problem("final(x) > 11.5", MOTION))
    assert_close(result, TAIL(11.5), TAIL(11.5) / 100)


def test_common_and_rare_outputs_share_their_paths():
    strikes = [0, 3, 7]
    result = rbmc.estimate(Problem("final(x) > K", MOTION, sweeps={"K": strikes}), rmse="1%")
    assert result.converged and result.estimate == pytest.approx(TAIL(strikes), rel=0.03)


def test_the_derivative_of_a_rare_event():
    problem = Problem("final(x) > 6", MOTION)
    result = rbmc.estimate(problem, rmse={"": "2%", "x0": "2%"}, sensitivities="x0")
    density = math.exp(-18) / math.sqrt(2 * math.pi)
    assert result.sensitivities["x0"].estimate == pytest.approx(density, rel=0.06)


def test_a_loose_error_and_a_fixed_plan_keep_the_true_measure():
    problem = Problem("final(x) > 3", MOTION)
    assert not is_tilted(rbmc.estimate(problem, rmse=1e-4))
    assert not is_tilted(rbmc.estimate(problem, samples=[1000]))


def test_a_checkpoint_goes_on_in_its_own_measure(tmp_path):
    (problem, value, rmse), plain, tilted = EXCURSION, tmp_path / "plain", tmp_path / "tilted"
    first = rbmc.estimate(problem, rmse=4 * rmse, checkpoint=tilted)
    assert rbmc.estimate(problem, rmse=4 * rmse, checkpoint=tilted) == first
    assert assert_right(problem, value, 2 * rmse, checkpoint=tilted).steps > first.steps
    tail = Problem("final(x) > 4", MOTION)
    assert not is_tilted(rbmc.estimate(tail, rmse=1e-3, checkpoint=plain))
    assert not is_tilted(rbmc.estimate(tail, rmse="20%", checkpoint=plain))
    assert json.loads(plain.read_text())["state"]["tuning"]["measure"] is None


def test_tailored_lanes_draw_under_the_measure():
    problem, value, _ = BILLION
    result = assert_right(problem, value, value / 100, engine="twin", schedule="plain")
    assert result.engine == "twin" and is_tilted(result)
    assert np.abs(result.levels[0].correction) < value / 20

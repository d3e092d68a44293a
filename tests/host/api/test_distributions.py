"""Quantiles, functions of means, control variates and relative errors."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import rbmc
from benchmarks.stress.known_outputs import END, MOTION, OUTPUT_CASES, TAIL, stock
from rbmc import SDE, Problem
from rbmc.api.histogram import output_values
from rbmc.api.options import Options
from rbmc.api.tuning import tuned_for
from rbmc.problem.definition import outputs_of
from tests.cases import assert_close, assert_right
from tests.support import EXAMPLES, command

QUANTILE = stats.norm.ppf
VALUE_AT_RISK = OUTPUT_CASES["value at risk"]
COUNT = {"process": SDE(0, 0, 0), "events": {"arrival": {"rate": 3, "set": {"x": "x + 1"}}}}
FORWARD = {"forward": {"of": "final(x)", "mean": "100 * exp(0.05)"}}
CALL = 10.450584 * math.exp(0.05)


@pytest.mark.parametrize("name", list(OUTPUT_CASES)[:5])
def test_known_values(name):
    problem, value, rmse = OUTPUT_CASES[name]
    assert_right(problem, value, 2 * rmse)


@pytest.mark.parametrize(
    ("problem", "value", "rmse"),
    [
        (Problem("quantile(max(final(x), 0), 0.502)", MOTION), QUANTILE(0.502), 0.001),
        (Problem("quantile(final(x) + 10 * (final(x) > 0), 0.503)", MOTION), 10.00752, 0.002),
        (Problem("variance(final(x))", SDE(0, 0.001, 1e8)), 1e-6, 2e-9),
        (Problem("variance(maximum(x) > 1)", MOTION), 2 * TAIL(1) * (1 - 2 * TAIL(1)), 0.001),
        (Problem("quantile(1 / final(x), 0.75)", MOTION), 1 / QUANTILE(0.75), 0.005),
        (Problem("quantile(final(x), 1 - 1e-7)", MOTION), -QUANTILE(1e-7), 0.005),
        (Problem("quantile(integral(x^2), 0.95)", rbmc.BrownianBridge()), 0.461361, 0.005),
        (Problem("shortfall(final(x), 0.95)", **COUNT), 7.014052, 0.02),
    ],
    ids=["atom", "gap", "huge mean", "barrier", "no mean", "far tail", "Gaussian", "counts"],
)
def test_hard_distributions(problem, value, rmse):
    assert_right(problem, value, rmse)


def test_a_quantile_on_an_atom_is_the_atom():
    result = rbmc.estimate(Problem("quantile(max(final(x) - 100, 0), 0.3)", stock()), rmse=0.01)
    assert (result.estimate, result.converged) == (0, True)


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("quantile(final(x) + 10 * (final(x) > 0), 0.5)", "at a gap"),
        ("mean(final(x)^2) / mean(final(x))", "a denominator may be 0"),
        ("mean(final(x) * (final(x)^2 < 0)) / mean(final(x)^2 < 0)", "a denominator may be 0"),
    ],
)
def test_what_has_no_answer_says_why(output, cause):
    result = rbmc.estimate(Problem(output, MOTION), rmse=0.01)
    assert not result.converged and result.rmse > 1
    assert any(cause in note for note in result.notes)


def test_the_error_allows_for_the_covariance_of_the_parts():
    """Taken apart, the two means would each have an error ten times as large."""
    problem = Problem("mean(10 + final(x) + final(x)^2 / 10) / mean(10 + final(x))", MOTION)
    runs = [rbmc.estimate(problem, samples=[10_000], seed=seed) for seed in range(12)]
    assert runs[0].std_error == pytest.approx(math.sqrt(2) / 100 / 100, rel=0.1)
    assert np.std([run.estimate - 1.01 for run in runs]) < 1.6 * runs[0].std_error


def test_a_sum_of_means_is_a_plain_payoff():
    written, plain = (
        rbmc.estimate(Problem(text, stock()), samples=[1000, 100])
        for text in ("2 * mean(final(x)) - 100", "2 * final(x) - 100")
    )
    assert written == plain


def test_a_declared_name_keeps_its_meaning():
    curves = {"variance": {"points": [0, 1], "values": [2, 4]}}
    problem = Problem("mean + variance(0.5) + final(x)", MOTION, {"mean": 5}, curves=curves)
    assert_right(problem, 8, 0.01)


def test_sweeps_of_the_output_and_of_the_process():
    sweeps = {"sigma": [1, 2], "p": [0.1, 0.9]}
    problem = Problem("quantile(final(x), p)", SDE(0, "sigma", 0), sweeps=sweeps)
    result = rbmc.estimate(problem, rmse=0.01)
    assert result.converged
    assert result.estimate == pytest.approx(np.outer([1, 2], QUANTILE([0.1, 0.9])), abs=0.03)


def test_a_checkpoint_continues_with_its_anchors(tmp_path):
    (problem, value, _), file = VALUE_AT_RISK, tmp_path / "run"
    first = rbmc.estimate(problem, rmse=0.02, checkpoint=file)
    tuning = json.loads(file.read_text())["state"]["tuning"]
    assert rbmc.estimate(problem, rmse=0.02, checkpoint=file) == first
    assert_right(problem, value, 0.004, checkpoint=file)
    assert json.loads(file.read_text())["state"]["tuning"] == tuning
    with pytest.raises(rbmc.InputError, match="belongs to another problem"):
        rbmc.estimate(OUTPUT_CASES["mean given a fall"][0], checkpoint=file)


def test_a_worker_gets_the_same_payoffs():
    problem = tuned_for(VALUE_AT_RISK[0], Options())
    assert outputs_of(pickle.loads(pickle.dumps(problem))) == outputs_of(problem)


def test_tailored_lanes_serve_a_quantile():
    problem, value, _ = VALUE_AT_RISK
    result = assert_right(problem, value, 0.05, engine="twin", schedule="plain")
    assert result.engine == "twin"
    assert result.levels[0].correction_samples < result.levels[0].samples / 4


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("mean(final(x)) + final(x)", "beside a mean"),
        ("mean(abs(final(x) - mean(final(x))))", "multiply it out"),
        ("integral(mean(x))", "over all paths"),
        ("quantile(final(x), 99)", "between 0 and 1"),
        ("quantile(final(x), final(x))", "between 0 and 1"),
        ("quantile(final(x))", "two arguments"),
        ("mean(x)", "final"),
    ],
)
def test_bad_outputs(output, message):
    with pytest.raises(rbmc.InputError, match=message):
        Problem(output, MOTION)


def test_what_needs_a_plain_mean_is_refused_at_once():
    with pytest.raises(rbmc.InputError, match="a sensitivity needs one"):
        rbmc.estimate(VALUE_AT_RISK[0], sensitivities="x0")
    with pytest.raises(rbmc.InputError, match="a prepared problem needs one"):
        rbmc.prepare(VALUE_AT_RISK[0])


def test_a_control_lowers_the_variance():
    problem = rbmc.load(EXAMPLES / "controlled_asian.toml")
    controlled, plain = (
        rbmc.estimate(each, samples=[20_000])
        for each in (problem, dataclasses.replace(problem, controls={}))
    )
    assert controlled.std_error < plain.std_error / 20
    assert_close(controlled, 6.156038, 0.002)


def test_controls_that_repeat_each_other_or_are_constant_do_no_harm():
    controls = FORWARD | {"again": FORWARD["forward"], "one": {"of": "1", "mean": 1}}
    assert_right(Problem("max(final(x) - 100, 0)", stock(), controls=controls), CALL, 0.005)
    assert_right(Problem("quantile(final(x), 0.5)", stock(), controls=FORWARD), END.median(), 0.02)


def test_a_control_with_a_wrong_mean_is_refused():
    wrong = {"forward": {"of": "final(x)", "mean": 105}}
    with pytest.raises(rbmc.InputError, match=r"forward.mean: is 105, but the samples give 105\.1"):
        rbmc.estimate(Problem("max(final(x) - 100, 0)", stock(), controls=wrong), rmse=0.002)
    with pytest.raises(rbmc.InputError, match="needs a payoff and its mean"):
        Problem("final(x)", stock(), controls={"forward": "final(x)"})


def test_sensitivities_leave_controls_out():
    problem = Problem("max(final(x) - 100, 0)", stock(), controls=FORWARD)
    result = rbmc.estimate(problem, rmse=0.05, sensitivities="x0")
    assert result.sensitivities["x0"].estimate == pytest.approx(0.6695, abs=0.003)
    assert any("controls: are left out" in note for note in result.notes)


def test_a_relative_error_follows_each_estimate():
    problem = Problem({"large": "1000 * final(x)^2", "small": "final(x)^2 / 1000"}, MOTION)
    result = rbmc.estimate(problem, rmse="1%", schedule="plain")
    for name, value in {"large": 1000, "small": 0.001}.items():
        assert 0.005 * value < result.outputs[name].rmse <= 0.0103 * value
    assert rbmc.prepare(problem, rmse={"large": "1%", "small": 1e-5})().converged


def test_zero_has_no_relative_error():
    result = rbmc.estimate(Problem("final(x)", MOTION), rmse="1%")
    assert not result.converged and "does not differ from 0" in result.notes[0]
    with pytest.raises(rbmc.InputError, match="must be a positive number"):
        rbmc.estimate(Problem("final(x)", MOTION), rmse="-1%")


def test_an_integral_of_a_gaussian_process_keeps_its_law():
    """Its mean alone would be read at one random time."""
    values = output_values(Problem("integral(x > 0)", rbmc.BrownianMotion()), "value", 4000, 8, 0)
    assert np.quantile(values, 0.3) == pytest.approx(stats.arcsine.ppf(0.3), abs=0.03)


def test_the_commands(tmp_path):
    file = EXAMPLES / "value_at_risk.toml"
    done = command("run", file, "--rmse", "0.1%", "--json")
    assert json.loads(done.stdout)["outputs"]["shortfall"]["estimate"] == pytest.approx(39.42, 3e-3)
    assert not command(
        "sample", file, "--histogram", "var", "--output", tmp_path / "u.npy"
    ).returncode
    assert stats.kstest(100 - np.load(tmp_path / "u.npy"), END.cdf).pvalue > 1e-3
    assert "is no output" in command("sample", file, "--histogram", "loss").stderr

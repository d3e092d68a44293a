"""Early exercise."""

import dataclasses
import json

import numpy as np
import pytest
import QuantLib as ql

import rbmc
from benchmarks.stress.known_outputs import OUTPUT_CASES, bermudan, heston, stock
from rbmc import Problem
from rbmc.schemes.exercise import rules
from tests.cases import assert_right
from tests.support import EXAMPLES, command


def contract(payoff, start, when=10, **tables):
    return Problem(f"exercise(exp(-0.06 * t) * ({payoff}), {when})", stock(start, 0.06), **tables)


PUT, PUT_VALUE = contract("max(40 - x, 0)", 36), bermudan(lambda x: 40 - x, 36, 10)


def assert_bounded(problem, value, rmse, **options):
    result = assert_right(problem, value, rmse, **options)
    assert result.lower <= result.estimate <= result.upper <= result.lower + 2 * result.bias + 1e-12
    return result


@pytest.mark.parametrize("name", list(OUTPUT_CASES)[11:])
def test_known_values(name):
    problem, value, rmse = OUTPUT_CASES[name]
    assert_bounded(problem, value, 2 * rmse)


@pytest.mark.parametrize(
    ("text", "payoff", "start", "rmse"),
    [
        ("max(10 - abs(x - 100), 0)", lambda x: 10 - abs(x - 100), 92, 0.01),
        ("(x < 90) + 3 * (x > 130)", lambda x: (x < 90) + 3 * (x > 130), 100, 0.003),
        ("sin(x / 5)", lambda x: np.sin(x / 5), 100, 0.003),
        ("max(55 - x, 0)", lambda x: 55 - x, 100, 5e-5),
        ("max(x - 100, 0)", lambda x: x - 100, 100, 0.02),
        ("-x", lambda x: -x, 100, 0.01),
    ],
    ids=["butterfly", "digitals", "wave", "far out", "never early", "never"],
)
def test_other_payoffs(text, payoff, start, rmse):
    assert_bounded(contract(text, start), bermudan(payoff, start, 10), rmse)


def test_a_heston_put_agrees_with_finite_differences():
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2027)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (0.05, 0)
    ]
    process = ql.HestonProcess(
        *curves, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 2, 0.04, 0.3, -0.7
    )
    dates = ql.BermudanExercise([today + 60 * n for n in range(1, 7)])
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), dates)
    put.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), 120, 200, 50))
    problem = Problem(
        "exercise(exp(-0.05 * t) * max(100 - S, 0), 6)", heston(0.05, 2, 0.3, -0.7, 1)
    )
    assert_bounded(problem, put.NPV(), 0.03)


def test_the_holder_may_exercise_at_once_and_only_while_the_path_lives():
    assert_bounded(contract("40 - x", 20, "D", dates={"D": [0, 0.5, 1]}), 20, 0.01)
    ended = {"end": {"on": [0.55], "stop": True}}
    early = contract("max(x - 100, 0)", 100, "D", dates={"D": [0.5, 1]}, events=ended)
    assert_bounded(early, 7.155896, 0.02)  # the European call of half a year


def test_a_poor_rule_is_bounded_and_not_converged(monkeypatch):
    few = rules._EFFORTS[0]._replace(values=(0, 0, 0, 0), bounding=(2048, 4))
    monkeypatch.setattr(rules, "_EFFORTS", [few])
    result = rbmc.estimate(PUT, rmse=0.002)
    assert not result.converged and result.upper - result.lower > 0.01
    assert result.lower - 3 * result.std_error < PUT_VALUE < result.upper + 3 * result.std_error
    assert f"between {result.lower:.6g}" in result.notes[0]


def test_other_outputs_read_the_whole_path_and_strikes_have_their_own_rules():
    outputs = {"put": "exercise(exp(-0.06 * t) * max(K - x, 0), 10)", "end": "final(x)"}
    result = rbmc.estimate(Problem(outputs, stock(36, 0.06), sweeps={"K": [36, 40]}), rmse=0.01)
    values = [bermudan(lambda x: 36 - x, 36, 10), PUT_VALUE]
    assert result.outputs["put"].upper == pytest.approx(values, abs=0.03)
    assert result.outputs["end"].estimate == pytest.approx(36 * np.exp(0.06), abs=0.03)
    assert "lower" not in result.to_dict()["outputs"]["end"]
    assert list(result.to_frame()["lower"].isna()) == [False, False, True]


def test_a_first_derivative_holds_the_rule_fixed():
    delta = (bermudan(lambda x: 40 - x, 36.1, 10) - bermudan(lambda x: 40 - x, 35.9, 10)) / 0.2
    result = rbmc.estimate(PUT, rmse={"": 0.01, "x0": 0.004}, sensitivities="x0")
    assert result.sensitivities["x0"].estimate == pytest.approx(delta, abs=0.012)
    with pytest.raises(rbmc.InputError, match="held fixed"):
        rbmc.estimate(PUT, sensitivities="T,T")


def test_a_checkpoint_keeps_the_rule(tmp_path):
    first = rbmc.estimate(PUT, rmse=0.02, checkpoint=tmp_path / "run")
    assert rbmc.estimate(PUT, rmse=0.02, checkpoint=tmp_path / "run") == first


def test_tailored_lanes_follow_the_rule():
    result = assert_bounded(PUT, PUT_VALUE, 0.01, engine="twin", schedule="plain")
    assert result.engine == "twin"
    assert result.levels[0].correction_samples < result.levels[0].samples / 4


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("exercise(maximum(x) - x, 4)", "Make any other statistic a state"),
        ("exercise(x - previous(x), 4)", "the holder sees only the states"),
        ("2 * exercise(x, 4)", "must be a whole output"),
        ("quantile(exercise(x, 4), 0.5)", "must be a whole output"),
        ("exercise(x)", "two arguments"),
    ],
)
def test_bad_contracts(output, message):
    with pytest.raises(rbmc.InputError, match=message):
        dataclasses.replace(PUT, expectation=output)


def test_it_cannot_be_prepared():
    with pytest.raises(rbmc.InputError, match="cannot be prepared"):
        rbmc.prepare(PUT)


def test_the_report_draws_the_boundary(tmp_path):
    line = "diagnose", EXAMPLES / "bermudan_put.toml", "--rmse", 0.02, "--json"
    done = command(*line, "--report", tmp_path / "report.html")
    _, states, exercises = map(np.array, json.loads(done.stdout)["exercise"])
    boundary = [states[row].max() for row in exercises[[10, 40, -1]]]
    assert 32.5 < boundary[0] < boundary[1] < boundary[2] == pytest.approx(40, abs=0.2)
    assert (tmp_path / "report.html").read_text().count("<svg") == 2

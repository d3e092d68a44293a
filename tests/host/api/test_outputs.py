"""Several outputs from the same paths."""

import json
import math
import pickle
import re

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from rbmc import SDE, Problem
from tests.support import command

STOCK = SDE("0.05 * x", "0.2 * x", 100)
FILE = """
[expectations]
call = "exp(-0.05) * max(final(x) - K, 0)"
put = "exp(-0.05) * max(K - final(x), 0)"

[process]
kind = "sde"
drift = "0.05 * x"
diffusion = "0.2 * x"
x0 = 100

[parameters]
K = 100
unused = 1
"""


def call_value(strike):
    high = (math.log(100 / strike) + 0.07) / 0.2
    return 100 * ndtr(high) - strike * math.exp(-0.05) * ndtr(high - 0.2)


def assert_each(result, values, rmse):
    assert result.converged
    assert list(result.outputs) == list(values)
    for name, value in values.items():
        assert result.outputs[name].rmse <= rmse
        assert abs(result.outputs[name].estimate - value) < 3 * rmse, name


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "two.toml").write_text(FILE)
    return path


def test_twenty_strikes_take_few_more_steps_than_one():
    calls = {str(k): f"exp(-0.05) * max(final(x) - {k}, 0)" for k in range(80, 120, 2)}
    many = rbmc.estimate(Problem(calls, STOCK), rmse=0.001)
    assert_each(many, {name: call_value(int(name)) for name in calls}, 0.001)
    assert many.estimate == many.outputs["80"].estimate
    assert many.steps < 3 * rbmc.estimate(Problem(calls["100"], STOCK), rmse=0.001).steps


@pytest.mark.parametrize("engine", ["float64", "float32"])
def test_outputs_share_their_paths(engine):
    outputs = {"high": "max(average(x), 1)", "low": "min(average(x), 1)", "both": "average(x) + 1"}
    problem = Problem(outputs, SDE("sin(x)", 1, 0))
    high, low, both = rbmc.estimate(problem, samples=[999, 99], engine=engine).outputs.values()
    assert high.estimate + low.estimate == pytest.approx(both.estimate, abs=1e-6)


def test_barriers_lookbacks_and_functions_together():
    outputs = {
        "one": "maximum(x) < 1",
        "two": "maximum(x) < 2",
        "highest": "maximum(x)",
        "square": lambda paths: paths.x[:, -1] ** 2,
    }
    values = {"one": 2 * ndtr(1) - 1, "two": 2 * ndtr(2) - 1, "highest": (2 / math.pi) ** 0.5}
    result = rbmc.estimate(Problem(outputs, SDE(0, 1, 0)), rmse=0.003)
    assert_each(result, values | {"square": 1}, 0.003)


@pytest.mark.parametrize(
    ("outputs", "values"),
    [
        ({"a": "integral(x^2)", "b": "exp(-integral(x^2) / 2)"}, [0.5, math.cosh(1) ** -0.5]),
        ({"a": "final(x)^2", "b": "-final(x)^2", "c": "integral(x)^2"}, [1, -1, 1 / 3]),
        ({"a": "maximum(x) < 1", "b": "maximum(x) >= 1"}, [2 * ndtr(1) - 1, 2 * ndtr(-1)]),
        (
            {"a": "integral(x > 0)^2", "b": lambda paths: np.abs(paths.x) @ paths.weights},
            [3 / 8, (8 / 9 / math.pi) ** 0.5],
        ),
    ],
)
def test_outputs_of_a_gaussian_process(outputs, values):
    result = rbmc.estimate(Problem(outputs, rbmc.BrownianMotion()), rmse=0.003)
    assert_each(result, dict(zip(outputs, values, strict=True)), 0.003)


def test_each_has_its_own_error(file):
    result = rbmc.estimate(rbmc.load(file), rmse={"call": 1, "put": 1e-3}, schedule="plain")
    assert 0.8e-3 < result.outputs["put"].rmse <= 1e-3


def test_a_lone_expectation_is_the_output_value():
    result = rbmc.estimate(Problem("final(x)", STOCK), rmse={"value": 0.1})
    assert (result.outputs["value"].estimate, result.sensitivities) == (result.estimate, {})
    assert result == rbmc.estimate(Problem({"value": "final(x)"}, STOCK), rmse=0.1)
    assert hash(result) == hash(pickle.loads(pickle.dumps(result)))


def test_a_checkpoint_keeps_every_quantity(file, tmp_path):
    options = {"sensitivities": ["x0,x0"], "checkpoint": tmp_path / "run.checkpoint"}
    first = rbmc.estimate(rbmc.load(file), rmse={"call": 0.1, "x0,x0": 1e-3}, **options)
    assert rbmc.estimate(rbmc.load(file), rmse={"call": 0.1, "x0,x0": 1e-3}, **options) == first
    finer = rbmc.estimate(rbmc.load(file), rmse={"put:x0,x0": 5e-5}, **options)
    assert finer.outputs["put"].sensitivities["x0,x0"].estimate == pytest.approx(
        0.018762, abs=15e-5
    )
    with pytest.raises(rbmc.InputError, match="sensitivities is x0,x0 there and K here"):
        rbmc.estimate(rbmc.load(file), **options | {"sensitivities": ["K"]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[expectations]", 'expectation = "1"\n[expectations]', "stands beside"),
        ("[expectations]", "[expectation]", r"several outputs is \[outputs\]"),
        ("put =", "K =", "K is declared twice"),
        ("put =", '"a:b" =', "a name has letters"),
        ("K - final(x)", "K - final(y)", "expectations.put: unknown name 'y'"),
    ],
)
def test_bad_outputs(file, old, new, message):
    file.write_text(FILE.replace(old, new))
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.load(file)


@pytest.mark.slow
def test_the_commands(file, tmp_path):
    options = ["--sensitivity", "x0", "--sensitivity", "unused", "--rmse", 0.02]
    done = command("run", file, *options, "--rmse", "put:x0=1e-4", "--json")
    result = json.loads(done.stdout)
    assert done.returncode == 0
    assert result["sensitivities"] == result["outputs"]["call"]["sensitivities"]
    assert result["outputs"]["put"]["sensitivities"]["x0"]["rmse"] <= 1e-4
    assert set(result["sensitivities"]["unused"].values()) == {0}
    assert "unused: is exactly 0" in done.stderr
    assert re.search(r"put +x0 +-0\.36\d* ±", command("run", file, *options).stdout)
    assert command("diagnose", file, *options, "--report", tmp_path / "a.html").returncode == 0
    assert "put:x0" in (tmp_path / "a.html").read_text()
    for wrong, words in [("--sensitivity=Q", "K, unused"), ("--rmse=x0=1", "nor a sensitivity")]:
        done = command("run", file, wrong)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr

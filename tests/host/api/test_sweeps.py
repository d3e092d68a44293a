"""Outputs with axes."""

import csv
import json
import math
import shutil

import numpy as np
import pytest
from scipy.stats import norm

import rbmc
from rbmc import SDE, Problem
from tests.support import EXAMPLES, command

WALK = SDE("mu", "sigma", 0)
NUMBERS = {"mu": 0, "sigma": 1}


def assert_close(found, expected):
    assert found.estimate.shape == np.shape(expected)
    assert np.all(np.abs(found.estimate - expected) <= 4 * found.rmse + 1e-12)


def test_a_distribution_function_beside_an_output_that_is_not_swept():
    places = np.linspace(-3, 3, 300)  # more than one graph's outputs
    outputs = {"below": "final(x) <= level", "square": "final(x^2)"}
    problem = Problem(outputs, WALK, NUMBERS | {"level": "y + 0"}, sweeps={"y": places})
    result = rbmc.estimate(problem, rmse=0.002)
    assert result.converged
    # Some places lie just within a stratum, where all of a run's point sets may agree.
    errors = (result.estimate - norm.cdf(places)) / result.rmse
    assert np.sqrt(np.mean(errors**2)) < 1.2
    assert result.rmse.max() <= 0.002
    assert np.all(np.diff(result.estimate) >= 0)  # as all entries have the same paths
    assert isinstance(result.outputs["square"].estimate, float)


def test_axes_of_the_payoff_and_of_the_process_keep_the_order_of_the_table():
    sweeps = {"s": [1, 0.25, "6M"], "sigma": [2, 0, 1], "power": [2, 4]}
    problem = Problem("moment", WALK, NUMBERS, {"moment": "at(x, s)^power"}, sweeps=sweeps)
    result = rbmc.estimate(problem, rmse=0.05)
    variances = np.outer([1, 0.25, 0.5], [4, 0, 1])
    assert_close(result, np.stack([variances, 3 * variances**2], axis=-1))
    assert result.outputs["value"].axes["s"].tolist() == [1, 0.25, 0.5]


def test_a_stiff_entry_gets_the_steps_that_it_needs():
    rates = np.array([0.0, 1, 300])
    problem = Problem("final(x^2)", SDE("-k * x - 1e-9 * k * x^3", 1, 1), sweeps={"k": rates})
    result, tiny = rbmc.estimate(problem, rmse=0.003), rates + 1e-12
    assert result.converged
    assert_close(result, np.exp(-2 * rates) - np.expm1(-2 * tiny) / (2 * tiny))


@pytest.mark.parametrize("name", ["K", "x0"])
def test_a_sensitivity_by_the_swept_name(name):
    values = np.array([-1, 0, 0.5])
    problem = Problem("max(final(x) - K, 0)", WALK, NUMBERS | {"K": 0}, sweeps={name: values})
    found = rbmc.estimate(problem, sensitivities=name).sensitivities[name]
    assert_close(found, -norm.sf(values) if name == "K" else norm.cdf(values))


def test_a_checkpoint_holds_only_the_same_sweep(tmp_path):
    def run(values, rmse):
        problem = Problem("final(x^2)", WALK, NUMBERS, sweeps={"sigma": values})
        return rbmc.estimate(problem, rmse=rmse, checkpoint=tmp_path / "run")

    assert run([1, 2], 0.1) == run([1, 2], 0.1)
    assert_close(run([1, 2], 0.001), [1, 4])
    with pytest.raises(rbmc.InputError, match=r"sweeps\.sigma"):
        run([1, 3], 0.1)


def test_a_frame_has_a_row_for_each_entry():
    pytest.importorskip("pandas")
    outputs = {"shifted": "final(x) + a", "plain": "final(x)"}
    frame = rbmc.estimate(Problem(outputs, WALK, NUMBERS, sweeps={"a": [1, 2]})).to_frame()
    assert list(frame.columns) == [
        "output",
        "sensitivity",
        "a",
        "estimate",
        "std_error",
        "bias",
        "rmse",
    ]
    assert frame.estimate.round(1).abs().tolist() == [1, 2, 0]


def test_the_command_writes_json_a_table_and_a_plot(tmp_path):
    file = tmp_path / "problem.toml"
    process = 'kind = "sde"\ndrift = 0\ndiffusion = 1\nx0 = 0'
    file.write_text(
        f'[expectations]\n"-1" = "final(x) + a + b"\n[process]\n{process}\n[sweeps]\nb = [5, 6]'
    )
    line = [
        "--sweep",
        "a=0:1:11",
        "--set",
        "b=10",
        "--csv",
        "out.csv",
        "--plot",
        "out.svg",
        "--json",
    ]
    done = command("run", file, *line, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    assert printed["outputs"]["-1"]["axes"] == {"a": [n / 10 for n in range(11)]}
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["estimate"]) for row in rows] == printed["estimate"]
    assert math.isclose(printed["estimate"][-1], 11, abs_tol=0.01)
    assert rows[0]["output"] == "'-1"
    assert "<svg" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("sweeps", "message"),
    [
        ({"K": {"from": 0, "to": 1, "count": 1e12}}, "the limit is 16,384"),
        ({"K": range(200), "r": range(200)}, "the limit is 16,384"),
        ({"K": {"from": 0, "to": 1}}, "neither a list nor a range"),
        ({"K": [1, 1]}, "has a value twice"),
        ({"K": []}, "must be a list of numbers"),
        ({"strike": [1, 2]}, "nothing depends on strike"),
        ({"rho": [0.5, 2]}, r"rho=2.*between -1 and 1"),
    ],
)
def test_bad_sweeps(sweeps, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.estimate(rbmc.load(EXAMPLES / "heston_call.toml", sweeps=sweeps))


@pytest.mark.parametrize("name", ["rate_curve.toml", "forward_rates.csv", "run.json"])
def test_a_table_never_replaces_what_the_run_reads(name, tmp_path):
    for file in ("rate_curve.toml", "forward_rates.csv"):
        shutil.copy(EXAMPLES / file, tmp_path)
    line = "run", tmp_path / "rate_curve.toml", "--checkpoint", tmp_path / "run.json"
    done = command(*line, "--csv", tmp_path / name)
    assert done.returncode == 2 and "this run reads" in done.stderr

"""What fits a chip, and what `rbmc build --plan` says of it."""

import json

import pytest

import rbmc
from rbmc.backends.tailored.choice import descriptions_for
from rbmc.cli.hardware.fitting import fitted
from rbmc.cli.hardware.plan import show_plan
from rbmc.engines import surrogate
from rbmc_boards.catalog import boards
from tests.support import ROOT, command
from tests.systems import heston, stock, stocks

WORKLOADS = sorted((ROOT / "benchmarks/speed/workloads").glob("*.toml"))


def fit(problem, board, lanes=None):
    return fitted(boards()[board].budget, descriptions_for(problem, 32), lanes)


@pytest.mark.parametrize("file", WORKLOADS, ids=lambda file: file.stem)
def test_every_workload_fits_the_smallest_ecp5(file):
    _, filling = fit(rbmc.load(file), "ulx3s-25f")
    assert filling.cells.multipliers <= 28
    assert filling.cells.rams <= 56


def test_a_larger_chip_gets_more_pipelines():
    (_, small), (description, large) = (fit(heston(), name) for name in ("ulx3s-25f", "ulx3s-85f"))
    assert large.pipelines > 3 * small.pipelines
    assert large.tailoring.pipelines <= description.path_clocks


def test_products_share_multipliers_where_no_pipeline_would_fit():
    states = [f"x{n}" for n in range(7)]

    def drift(n):
        return " + ".join(f"{0.3 - 0.07 * k - 0.01 * n:.2f} * {x}" for k, x in enumerate(states))

    equations = {f"d{x}": f"({drift(n)}) * dt + dW" for n, x in enumerate(states)}
    system = rbmc.System(equations, dict.fromkeys(states, 1))
    description, filling = fit(rbmc.Problem("final(x0^2)", system), "ulx3s-25f")
    products = sum(op.name == "multiply" for op in description.circuit.step)
    assert description.interval > 1
    assert filling.cells.multipliers <= 28 < products


def test_assets_with_a_common_factor_share_their_mixing_and_their_exponential():
    names = ", ".join(f"S{n}" for n in range(1, 9))
    basket = stocks(f"minimum(min({names}), 12)", [0.2 + n / 90 for n in range(8)], [100] * 8, 0.4)
    description, _ = fit(basket, "ulx3s-85f")
    reads = sum(op.name == "read" for op in description.circuit.step)
    assert reads <= 2 * description.steps_per_clock * 9


def planned(board, capsys):
    problem = stock("final(x) * (minimum(x, 50) > 90)")
    show_plan(problem, boards()[board], *fit(problem, board), as_json=True)
    return json.loads(capsys.readouterr().out)


def test_a_plan_says_what_fits_and_what_limits_it(monkeypatch, capsys):
    monkeypatch.setattr(surrogate, "_TRIAL_SECONDS", 0.02)
    monkeypatch.setattr(surrogate, "_MEAN_SECONDS", 0.02)
    plan = planned("ulx3s-25f", capsys)
    assert plan["steps_per_second"] == plan["lanes"] * plan["steppers"] * 2 * 150e6
    assert all(cells["used"] <= cells["available"] for cells in plan["resources"].values())
    assert "can be used" in plan["limits"][0]
    assert plan["speedup"] > 0.5  # as the host alone could do it all
    assert plan["bottleneck"] in ("the lanes", "the host's samples")
    assert 1 <= plan["build_minutes"] < 10


def test_a_plan_needs_a_problem_and_writes_nothing(tmp_path):
    done = command("build", "--board", "ulx3s-85f", "--plan", cwd=tmp_path)
    assert (done.returncode, "needs a problem file" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())

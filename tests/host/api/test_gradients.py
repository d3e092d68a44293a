"""Derivatives that are taken backwards, against closed forms and against differences."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import rbmc
from rbmc import SDE, Problem, System
from rbmc.backends.piloting import pilots_of
from rbmc.schemes.choice import Request
from rbmc.schemes.quantities.gradients import Gradients
from tests.systems import FELLER_VIOLATED, heston

STOCK = SDE("r * x", "sigma * x", 100)
MARKET = {"r": 0.05, "sigma": 0.2, "K": 100}
CALL = "exp(-r * T) * max(final(x) - K, 0)"


def backwards(problem, *sensitivities):
    """Returns the derivatives that a run takes backwards."""
    pilots = pilots_of(problem, Request(sensitivities=sensitivities))
    return {str(q) for q, pilot in pilots.items() if isinstance(pilot.scheme, Gradients)}


def assert_close(found, expected):
    assert np.all(np.abs(found.estimate - expected) <= 4 * found.rmse)


def black_scholes(r=0.05, sigma=0.2):
    d1 = r / sigma + sigma / 2
    bond = math.exp(-r) * norm.cdf(d1 - sigma)
    return {"r": 100 * bond, "sigma": 100 * norm.pdf(d1), "K": -bond, "x0": norm.cdf(d1)}


@pytest.mark.parametrize("engine", ["float32", "float64"])
@pytest.mark.parametrize("r", [0.05, 0, 1e-14])
def test_all_greeks_of_a_call(engine, r):
    problem = Problem(CALL, STOCK, MARKET | {"r": r})
    result = rbmc.estimate(problem, sensitivities="all", engine=engine)
    assert result.converged
    assert list(result.sensitivities) == ["r", "sigma", "K", "x0"]
    for name, value in black_scholes(r).items():
        assert_close(result.sensitivities[name], value)


@pytest.mark.parametrize("rho", [0, 0.3])
def test_each_correlation_of_a_matrix(rho):
    """The mean of a product of lognormals is the exponential of their covariances' sum."""
    vols, matrix = [0.2, 0.3, 0.4], np.full((3, 3), float(rho)) + np.eye(3) * (1 - rho)
    equations = {f"dS{n}": f"{vol} * S{n} * dW{n}" for n, vol in enumerate(vols)}
    system = System(equations, {f"S{n}": 1 for n in range(3)}, matrix)
    problem = Problem("final(S0 * S1 * S2)", system)
    result, mean = rbmc.estimate(problem, sensitivities="all"), math.exp(rho * 0.26)
    assert len(backwards(problem, "all")) == 6
    for j, k in ((0, 1), (0, 2), (1, 2)):
        assert_close(result.sensitivities[f"W{j}.W{k}"], vols[j] * vols[k] * mean)


def test_heston_agrees_with_differences_on_the_same_paths():
    names, plan = ["r", "kappa", "theta", "xi", "rho", "S", "v"], [2000, 500, 100]
    adjoint, shifted = (
        rbmc.estimate(heston(), samples=plan, engine="float64", sensitivities=asked)
        for asked in ("all", names)
    )
    assert len(backwards(heston(), "all")) == 8
    for name in names:
        found, expected = (each.sensitivities[name] for each in (adjoint, shifted))
        assert abs(found.estimate - expected.estimate) < 0.01 * expected.std_error


def test_the_values_of_a_flat_surface_add_up_to_the_vega():
    surface = {"points": [[0, 1], [80, 100, 120]], "values": [[0.2] * 3] * 2}
    problem = Problem(CALL, SDE("r * x", "vol(t, x) * x", 100), MARKET, curves={"vol": surface})
    result = rbmc.estimate(problem, rmse=0.1, sensitivities="vol", engine="float32")
    found = result.sensitivities["vol"]
    assert found.estimate.shape == (2, 3)
    assert abs(found.estimate.sum() - black_scholes()["sigma"]) < 4 * found.rmse.sum()
    assert np.shape(result.to_dict()["sensitivities"]["vol"]["rmse"]) == (2, 3)


def test_a_curve_in_time_has_its_values_in_the_order_in_which_they_are_written():
    rates = {"points": [1, 0, 0.25], "values": [0.03, 0.01, 0.02]}
    problem = Problem("final(x)", SDE("r(t)", 1, 0), curves={"r": rates})
    found = rbmc.estimate(problem, sensitivities="r").sensitivities["r"]
    np.testing.assert_allclose(found.estimate, [0.375, 0.125, 0.5], rtol=1e-6)


def test_a_number_that_sets_the_grid_or_an_exponent_keeps_differences():
    problem = Problem(
        "at(x, s) + final(x)^p + average(x, n) * a",
        SDE("b", "c", 0),
        {"s": 0.3, "p": 2, "n": 4, "a": 1, "b": 0.5, "c": 1},
    )
    assert backwards(problem, "s", "a", "b", "c") == {"value:a", "value:b", "value:c"}
    result = rbmc.estimate(problem, sensitivities=["s", "a", "b", "c"])
    for name, value in {"s": 0.5, "a": 0.3125, "b": 1.925, "c": 2}.items():
        assert_close(result.sensitivities[name], value)


def test_all_leaves_out_a_count():
    problem = Problem("average(x, n)", STOCK, MARKET | {"n": 12})
    assert "n" not in rbmc.estimate(problem, samples=[64], sensitivities="all").sensitivities


def test_an_output_that_jumps_keeps_its_term_and_leaves_the_others_pathwise():
    problem = Problem({"call": CALL, "digital": "final(x) > K"}, STOCK, MARKET)
    assert backwards(problem, "x0") == {"call:x0"}
    call, digital = rbmc.estimate(problem, sensitivities="x0").outputs.values()
    assert_close(call.sensitivities["x0"], black_scholes()["x0"])
    assert_close(digital.sensitivities["x0"], norm.pdf(0.15) / 20)


@pytest.mark.parametrize(
    "problem",
    [
        Problem("(final(x) - K) / abs(final(x) - K)", STOCK, MARKET),
        Problem("tanh((final(x) - K) * 1e7)", STOCK, MARKET),
        Problem(f"{CALL} * (maximum(x, 12) < 130)", STOCK, MARKET),
        Problem(CALL, STOCK, MARKET, events={"cut": {"rate": 1, "set": {"x": "0.9 * x"}}}),
        heston(**FELLER_VIOLATED),
    ],
    ids=["no comparison", "a tiny scale", "a dated barrier", "an event", "the branch of a step"],
)
def test_no_jump_is_differentiated_along_the_paths(problem):
    assert not backwards(problem, "r", "r,r", *problem.parameters)


@pytest.mark.parametrize(
    "sign",
    ["u / abs(u)", "abs(u) / u", "u / sqrt(u^2)", "2 * max(u, 0) / u", "atan(1 / u) * 2 / pi"],
)
def test_a_small_jump_without_a_comparison_is_noticed(sign):
    problem = Problem(f"u + ({sign}) / 100", SDE("m", "s", 0), {"m": 0, "s": 1}, {"u": "final(x)"})
    found = rbmc.estimate(problem, sensitivities="all", rmse={"m": 5e-4}).sensitivities["m"]
    smooth_part = -0.01 * 2 / math.pi * math.sqrt(2 * math.pi * math.e) * norm.sf(1)
    assert_close(found, 1 + 0.02 * norm.pdf(0) + smooth_part * ("atan" in sign))


def test_a_checkpoint_continues(tmp_path):
    run = {"sensitivities": "all", "checkpoint": tmp_path / "run"}
    first = rbmc.estimate(Problem(CALL, STOCK, MARKET), rmse={"sigma": 0.1}, **run)
    second = rbmc.estimate(Problem(CALL, STOCK, MARKET), rmse={"sigma": 0.002}, **run)
    assert second.steps > first.steps
    assert_close(second.sensitivities["sigma"], black_scholes()["sigma"])


@pytest.mark.parametrize(
    ("asked", "message"),
    [("vol,vol", "whole curve"), ("vol[5000]", "no entry"), ("vol", "4,096 at most")],
)
def test_bad_names(asked, message):
    curve = {"points": np.arange(5000), "values": np.ones(5000)}
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.estimate(
            Problem("vol(final(x))", STOCK, MARKET, curves={"vol": curve}), sensitivities=asked
        )

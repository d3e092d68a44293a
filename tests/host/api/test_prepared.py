"""Prepared problems."""

import math
import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import norm

import rbmc
from rbmc import SDE, Problem
from rbmc.backends.native import jit
from rbmc.problem.definition import Problem as Parsed
from rbmc.problem.shifting import shifted
from tests.support import EXAMPLES
from tests.systems import heston

CALL = Problem(
    "exp(-r * T) * max(final(x) - K, 0)",
    SDE("r * x", "sigma * x", 100),
    {"r": 0.05, "sigma": 0.2, "K": 100},
)


def black_scholes(r=0.05, sigma=0.2, K=100, x0=100, T=1):
    d1 = (math.log(x0 / K) + r * T) / (spread := sigma * math.sqrt(T)) + spread / 2
    return x0 * norm.cdf(d1) - K * math.exp(-r * T) * norm.cdf(d1 - spread)


@pytest.fixture(scope="module")
def call():
    return rbmc.prepare(CALL, rmse=0.01)


@pytest.fixture(scope="module")
def prepared_heston():
    return rbmc.prepare(heston(), rmse=0.03)


@pytest.mark.parametrize(
    "values", [{}, {"K": 104, "x0": 99}, {"r": 0}, {"sigma": 0.9}, {"T": 1.5}, {"K": 260}]
)
def test_the_error_bar_is_that_of_the_new_numbers(call, values):
    result = call(values)
    assert abs(result.estimate - black_scholes(**values)) < 4 * result.rmse
    assert result.converged == (result.rmse <= 0.01)
    assert result.converged or "prepare the problem again" in result.notes[0]


def test_nearby_numbers_are_neither_parsed_nor_compiled(prepared_heston, monkeypatch):
    monkeypatch.delattr(jit, "cached_bytes")
    monkeypatch.delattr(Parsed, "_read")
    values = {"kappa": 4, "theta": 0.05, "xi": 0.3, "rho": 0, "r": 0, "S": 101, "v": 0.05}
    assert prepared_heston(values).estimate != prepared_heston().estimate


def test_the_estimate_is_smooth(prepared_heston):
    def slope(step):
        high, low = (prepared_heston({"xi": 0.25 + n * step}).estimate for n in (1, -1))
        return (high - low) / (2 * step)

    assert slope(1e-8) == pytest.approx(slope(1e-5), rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "values"),
    [
        (heston(), {"kappa": 3, "W2.W1": 0.4, "v": 0.06}),
        (rbmc.load(EXAMPLES / "merton_call.toml"), {"x0": 103}),
        (
            Problem(
                "(minimum(x) > B) * at(x, s) + integral(x * r(t))",
                SDE("r(t) * x", "0.2 * x^beta", 1),
                {"level": 0.4, "B": "2 * level", "s": 0.5, "beta": 0.8},
                curves={"r": {"points": [0, 1], "values": [0, 0]}},
            ),
            {"level": 0.45, "r": [0.1, 0.3]},
        ),
        (Problem("final(x)^p", SDE(0, "0.2 * x", 1), {"p": 2}), {"p": 2.5}),
        (Problem("integral(x^2)", rbmc.FractionalBrownianMotion(0.5)), {"hurst": 0.6}),
    ],
    ids=["heston", "events", "curves and barriers", "an exponent", "a Gaussian process"],
)
def test_it_equals_a_problem_that_is_prepared_with_those_numbers(problem, values):
    plan = {"samples": [500, 100, 50]}
    moved = rbmc.prepare(problem, **plan)(values)
    anew = rbmc.prepare(shifted(problem, {k: np.array(v)[()] for k, v in values.items()}), **plan)()
    assert moved.estimate == pytest.approx(anew.estimate, rel=1e-9)
    assert moved.estimate != rbmc.prepare(problem, **plan)().estimate


def test_it_says_when_the_plan_no_longer_suits(prepared_heston):
    result = prepared_heston({"xi": 0.7})
    assert not result.converged
    assert "Feller's condition now fails for v" in result.notes[0]


def test_it_notices_a_time_scale_that_outruns_the_steps():
    well = Problem("final(cos(x))", SDE("-k * sin(x)", "sqrt(k)", 0), {"k": 1})
    assert not rbmc.prepare(well, rmse=0.01)({"k": 3000}).converged


def test_it_notices_steps_that_cease_to_be_exact():
    mean_reverting = Problem("final(x^2)", SDE("-x - a * x^3", 1, 0), {"a": 0})
    result = rbmc.prepare(mean_reverting, rmse=0.01)({"a": 0.2})
    assert not result.converged
    assert "no longer exact" in result.notes[0]


@pytest.mark.parametrize("rate", [52, 100])
def test_another_rate_of_many_events(rate):
    counted = rbmc.System({"dn": "0"}, {"n": 0})
    events = {"tick": {"rate": "rate", "set": {"n": "n + 1"}}}
    result = rbmc.prepare(Problem("final(n)", counted, {"rate": 50}, events=events), rmse=0.2)(
        {"rate": rate}
    )
    assert abs(result.estimate - rate) < 4 * result.rmse < 4


def test_derivatives_follow_the_numbers():
    result = rbmc.prepare(CALL, rmse=0.01, sensitivities=["all", "x0,x0"])({"x0": 110})
    d1 = (math.log(1.1) + 0.07) / 0.2
    for name, value in {"x0": norm.cdf(d1), "x0,x0": norm.pdf(d1) / 22}.items():
        found = result.sensitivities[name]
        assert abs(found.estimate - value) < 4 * found.rmse


@pytest.mark.parametrize("engine", ["float32", "twin"])
def test_in_low_precision(engine):
    result = rbmc.prepare(CALL, rmse=0.03, engine=engine)({"K": 102})
    assert (result.engine, result.converged) == (engine, True)
    assert abs(result.estimate - black_scholes(K=102)) < 4 * result.rmse


def test_threads_and_a_pickled_copy_give_the_same_results(prepared_heston):
    points = [{"kappa": 4 + n / 8} for n in range(12)]
    expected = list(map(prepared_heston, points))
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(prepared_heston, points)) == expected
    assert pickle.loads(pickle.dumps(prepared_heston))(points[3]) == expected[3]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"kapa": 1}, "did you mean 'kappa'"),
        ({"xi": math.nan}, "must be a finite number"),
        ({"xi": "0.3"}, "must be a finite number"),
        ({"rho": 1.5}, "between -1 and 1"),
        ({"v": -0.01}, "not finite at the initial values"),
        ([1, 2], "must map names"),
    ],
)
def test_bad_values(prepared_heston, values, message):
    with pytest.raises(rbmc.InputError, match=message):
        prepared_heston(values)


@pytest.mark.slow
def test_the_example_recovers_hestons_parameters():
    found = runpy.run_path(str(EXAMPLES / "calibration.py"))["calibrate"]()
    true = {"v0": 0.05, "kappa": 2, "theta": 0.06, "xi": 0.4, "rho": -0.7}
    assert found == pytest.approx(true, rel=0.1)

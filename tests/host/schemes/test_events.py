"""Events against known values, and what their levels promise."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

import rbmc
from rbmc import SDE, Problem, System
from rbmc.backends.piloting import piloted
from rbmc.backends.reference import ReferenceSampler
from rbmc.backends.sampler import Sampler
from rbmc.mlmc.terms import Task
from rbmc.schemes.choice import Request
from rbmc.schemes.scheme import PAYOFF
from tests.support import EXAMPLES, draw, placed_workload

MERTON = EXAMPLES / "merton_call.toml"
DISC = EXAMPLES / "exit_time.toml"
REACHES_ONE = 2 * norm.sf(1)


def walk(horizon=1):
    return SDE(0, 1, 0, horizon)


def counter(horizon=1, **equations):
    equations = {"dn": "0", **equations}
    return System(equations, {name[1:]: 0 for name in equations}, horizon=horizon)


def stop(when):
    return {"when": when, "stop": True}


def problem(expectation, process, **events):
    return Problem(expectation, process, events=events)


RANDOM_RESETS = problem(
    "final(n)",
    counter(30, dV="dt + 0.5 * dW"),
    spike={"when": "V >= 1", "draw": {"U": "uniform(-1, 0)"}, "set": {"V": "U", "n": "n + 1"}},
)
KNOWN = {
    "merton": (rbmc.load(MERTON), 12.761289, 0.03),
    "disc": (rbmc.load(DISC), 0.455, 0.003),
    "a rare default": (
        problem("final(t < T)", walk(), default={"rate": 1e-7, "stop": True}),
        1e-7,
        3e-9,
    ),
    "a sum that ends": (
        problem("sum(1, 10) + at(t, 0.5)", walk(), default={"rate": 1, "stop": True}),
        np.exp(-np.arange(1, 11) / 10).sum() + 1 - math.exp(-0.5),
        0.01,
    ),
    "a narrow window": (
        problem("final(t < T)", walk(), enter=stop("1 < x < 1.0001")),
        REACHES_ONE,
        0.005,
    ),
    "a barrier that starts late": (
        problem("final(t < T)", walk(2), out=stop("(x >= 0) * (t > 1)")),
        0.75,
        0.005,
    ),
    "a flag just before a stop": (
        problem(
            "final(n)",
            counter(dX="dW"),
            out=stop("X >= 1"),
            flag={"when": "X >= 0.99", "set": {"n": 1}},
        ),
        2 * norm.sf(0.99),
        0.005,
    ),
    "a maximum that ends at a stop": (
        problem("(maximum(x) >= 1) + (maximum(x) > 1.0001)", walk(), out=stop("x >= 1")),
        REACHES_ONE,
        0.005,
    ),
    "a path that freezes": (
        problem(
            "final(X >= 1)",
            counter(dX="(1 - n) * dW"),
            hit={"when": "X >= 1", "set": {"n": 1}},
        ),
        REACHES_ONE,
        0.005,
    ),
    "a barrier after the last jump": (
        problem("minimum(x) > -9", walk(), fall={"on": 1, "set": {"x": "x - 9"}}),
        0.5,
        0.005,
    ),
    "a price that turns negative": (
        problem("final(x)", SDE("0.1 * x", "0.3 * x", 1), pay={"on": [0.5], "set": {"x": "x - 2"}}),
        math.exp(0.1) - 2 * math.exp(0.05),
        0.002,
    ),
    "a rate in a short pulse": (
        problem(
            "final(n)",
            counter(),
            hit={"rate": 2, "when": "0.3 < t < 0.3000001", "set": {"n": "n + 1e7"}},
        ),
        2,
        0.1,
    ),
    # The count of passages is the whole part of the free path's maximum.
    "resets": (
        problem(
            "final(n)", counter(4, dV="dW"), spike={"when": "V >= 1", "set": {"V": 0, "n": "n + 1"}}
        ),
        2 * norm.sf(np.arange(1, 20) / 2).sum(),
        0.005,
    ),
    # By the renewal theorem, with a first wait of mean 1 and others of mean 1.5.
    "random resets": (RANDOM_RESETS, (30 - 1) / 1.5 + (1.5**2 + 0.375 + 1 / 12) / 4.5, 0.02),
    "resets of an ODE": (
        problem(
            "final(n + v)",
            counter(10, dv="(2 - v) * dt"),
            spike={"when": "v >= 1", "set": {"v": 0, "n": "n + 1"}},
        ),
        16 - 2 * math.exp(14 * math.log(2) - 10),
        0.001,
    ),
    "stratonovich": (
        Problem("final(x)", SDE(0, "sqrt(1 + x^2)", "sinh(0.5)", calculus="Stratonovich")),
        math.sinh(0.5) * math.exp(0.5),
        0.005,
    ),
    "stratonovich with correlated noises": (
        Problem(
            "final(Y)",
            System(
                {"dX": "dW1", "dY": "X * dW2"},
                {"X": 0, "Y": 0},
                {"W1.W2": 0.6},
                calculus="stratonovich",
            ),
        ),
        0.3,
        0.005,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    asked, value, rmse = KNOWN[name]
    result = rbmc.estimate(asked, rmse=rmse, seed=1)
    assert result.converged
    assert abs(result.estimate - value) < 3.5 * rmse


def test_events_at_one_time_act_in_order_and_before_the_statistics():
    events = {
        "swap": {"on": [0, 1], "set": {"n": "m + 1", "m": "n"}},
        "full": {"when": "n >= 1", "set": {"m": "m + 10"}},
        "double": {"on": [0], "set": {"m": "2 * m"}},
    }
    read = "1e4 * at(m, 0) + 100 * final(n) + final(m) + 1e6 * sum(m - previous(m), 2)"
    result = rbmc.estimate(Problem(read, counter(dm="0"), events=events), samples=[64])
    assert result.estimate == 1e4 * 20 + 100 * 21 + 1 + 1e6 * (1 - 20)


def test_a_condition_that_holds_at_the_start_stops_the_path_there():
    asked = problem("final(t + abs(x)) + maximum(x) + sum(1, 4)", walk(), out=stop("x <= 0"))
    assert rbmc.estimate(asked, samples=[64, 64]).estimate == 0


@pytest.mark.parametrize("name", ["merton", "disc", "random resets", "a rare default"])
def test_machine_code_agrees_with_numpy(name):
    scheme, job = piloted(KNOWN[name][0], Request()).scheme, draw(256, name)
    halves = (sampler(scheme).outcomes(1, True, job) for sampler in (Sampler, ReferenceSampler))
    for native, reference in zip(*halves, strict=True):
        np.testing.assert_allclose(native[PAYOFF], reference[PAYOFF], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", ["merton", "disc", "random resets"])
def test_a_coarse_path_has_the_law_of_the_level_below(name):
    sampler, paths = Sampler(piloted(KNOWN[name][0], Request()).scheme), 100_000
    coarse = sampler.outcomes(1, True, draw(paths, "coarse"))[1][PAYOFF]
    below = sampler.outcomes(0, False, draw(paths, "below"))[0][PAYOFF]
    assert abs(coarse.mean() - below.mean()) < 4 * math.sqrt(2 * below.var() / paths)


def test_fine_and_coarse_paths_share_their_jumps():
    sampler = Sampler(piloted(rbmc.load(MERTON), Request()).scheme)

    def variance(level):
        fine, coarse = sampler.outcomes(level, True, draw(200_000, level))
        return np.var(fine[PAYOFF] - coarse[PAYOFF])

    assert variance(2) / variance(5) > 8**1.5


def test_a_long_horizon_takes_few_more_steps_if_the_paths_stop():
    short, long = (piloted(rbmc.load(DISC, {"T": T}), Request()).scheme.cells for T in (10, 1000))
    assert long < 2 * short


def test_a_stay_too_short_for_any_level_is_not_passed_over():
    enter, leave = {"rate": "1 - n", "set": {"n": 1}}, {"rate": "1e6 * n", "set": {"n": 0}}
    result = rbmc.estimate(problem("maximum(n)", counter(), enter=enter, leave=leave), rmse=0.01)
    assert not result.converged
    assert "does not resolve" in result.notes[0]


def test_outputs_and_a_sensitivity_by_the_rate():
    asked = Problem(
        {"survives": "final(t >= T)", "lasts": "final(t)"},
        walk(),
        {"hazard": 0.5},
        events={"default": {"rate": "hazard", "stop": True}},
    )
    result = rbmc.estimate(asked, rmse=0.01, sensitivities=["hazard"], seed=1)
    survives, lasts = result.outputs.values()
    assert result.converged
    assert survives.sensitivities["hazard"].estimate == pytest.approx(-math.exp(-0.5), abs=0.035)
    assert lasts.estimate == pytest.approx(2 - 2 * math.exp(-0.5), abs=0.035)


def test_a_function_sees_the_states_after_the_events():
    events = {
        "start": {"on": [0], "set": {"n": 3}},
        "rare": {"rate": 1e-6, "set": {"n": "n + 1e6"}},
    }
    asked = Problem(lambda paths: paths["n"][:, 0] * paths["n"][:, -1], counter(), events=events)
    result = rbmc.estimate(asked, rmse=0.05, seed=1)
    assert result.converged
    assert result.estimate == pytest.approx(12, abs=0.175)


def test_sampled_paths_have_all_their_jumps():
    asked = problem("final(n)", counter(), tick={"rate": 200, "set": {"n": "n + 1"}})
    drawn = rbmc.sample(asked, count=400, level=4, bits=16)
    assert drawn.values[:, -1, 0].mean() == pytest.approx(200, abs=4 * math.sqrt(200 / 400))


def test_a_checkpoint_continues_only_with_the_same_events(tmp_path):
    asked, checkpoint = rbmc.load(MERTON), tmp_path / "run"
    first = rbmc.estimate(asked, rmse=0.1, checkpoint=checkpoint)
    second = rbmc.estimate(asked, rmse=0.04, checkpoint=checkpoint)
    assert second.rmse < 0.04 < first.rmse
    changed = dataclasses.replace(asked, events={"jump": {**asked.events["jump"], "rate": 2}})
    with pytest.raises(rbmc.InputError, match=r"events\.jump\.rate"):
        rbmc.estimate(changed, rmse=0.04, checkpoint=checkpoint)


@pytest.mark.parametrize(
    ("process", "event", "message"),
    [
        (walk(), {"rate": "x", "set": {"x": 0}}, "events.e.rate: is negative"),
        (walk(), {"when": "x >= 1", "set": {"x": 2}}, "leaves its own condition true"),
        (walk(), stop("log(x + 0.1) > 5"), "events.e.when: is undefined"),
        (SDE(0, "sqrt(x)", 1), {"on": 2, "set": {"x": "x - 1"}}, "takes x beyond 0"),
        (counter(2), {"rate": "(n + 1)^2", "set": {"n": "n + 1"}}, "more than 4,096"),
    ],
)
def test_faults_that_only_paths_show(process, event, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.estimate(problem("final(t)", process, e=event))


@pytest.mark.parametrize(
    "name", ["merton", "a sum that ends", "a maximum that ends at a stop", "resets"]
)
def test_a_lane_follows_the_events_of_double_precision(name):
    asked, value, rmse = KNOWN[name]
    result = rbmc.estimate(asked, rmse=rmse, engine="twin", schedule="plain", seed=1)
    assert (result.engine, result.converged) == ("twin", True)
    assert abs(result.estimate - value) < 3.5 * rmse
    lane = placed_workload(asked, tailored="auto")
    sampled = lane.run(Task(lane.terms(lane.layout.coarsest + 2, False)[1], 0, 20_000))
    assert sampled.values.variance < 0.02 * sampled.exact.variance


@pytest.mark.slow
def test_gateware_with_each_kind_of_event_gives_the_digits_of_the_twin():
    asked = problem(
        "final(n + t)",
        counter(2, dV="dt + 0.5 * dW"),
        spike={"when": "V >= 1", "set": {"V": 0, "n": "n + 1"}},
        kick={"rate": "1 + n", "draw": {"J": "exponential(0.2)"}, "set": {"V": "V - J"}},
        enough={"on": 4, "when": "n >= 2", "stop": True},
    )
    twin, rtl = (rbmc.estimate(asked, samples=[0, 600], engine=e) for e in ("twin", "rtl"))
    assert twin.levels[0].correction_samples > 0
    assert rtl.to_dict() == twin.to_dict() | {"engine": "rtl"}

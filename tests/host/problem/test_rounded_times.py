"""A time within rounding of a date is that date, wherever t is read."""

import pytest
from pytest import approx

import rbmc
from rbmc import SDE, Problem, System

# x stays at 1, so each payoff is a count. The eighth of twelve dates is 2 / 3, and s is about that.
STILL = SDE(0, 0, 1)
CLOCKED = System({"dx": "0", "dtau": "dt"}, {"x": 1, "tau": 0})
COUNTS = {
    "sum(c(t) * x, 12)": 7 + 5 * 5,
    "sum(c(4 / 3 - t) * x, 12)": 8 * 5 + 4,
    "sum((t >= s) * x, 12)": 5,
    "sum((t > s) * x, 12)": 4,
    "sum((exp(t) <= exp(s)) * x, 12)": 8,
    "sum((t < s) * x, 12)": 7,
    "sum(sign(t - s) * x, 12)": 4 - 7,
    "sum(where(t - s, 0, x), 12)": 1,
    "sum((c(t) > 2) * x, 12)": 5,
    "sum(previous(c(t) * x), 12)": 8 + 5 * 4,
    "sum((previous(t) >= s) * x, 12)": 4,
    "sum((t - previous(t) >= s / 8) * x, 12)": 12,
    "sum((sqrt(1 - t) > sqrt(1 - s)) * x, 12)": 7,
    "maximum((t <= s) * t * x, 12) * 3": 2,
    "at(c(t) * x, 2 / 3)": 5,
    "final(c(2 * t / 3) * x)": 5,
    "final((t >= 1.5 * s) + (t > 1.5 * s))": 1,
    "at(c(t + 2 / 3) * x, 0)": 5,
    "c(2 * T / 3) * final(x)": 5,
}
BY_A_CLOCK = {
    "sum(c(tau) * x, 12)": 32,
    "sum((tau > s) * x, 12)": 4,
    "at(tau >= s, 2 / 3) + at(tau > s, 2 / 3)": 1,
    "final(tau >= 1.5 * s) + final(tau > 1.5 * s)": 1,
}


def values(payoffs, process, time):
    curve = {"points": [0, "s"], "values": [1, 5], "interpolation": "step"}
    outputs = {f"n{n}": text for n, text in enumerate(payoffs)}
    result = rbmc.estimate(Problem(outputs, process, {"s": time}, curves={"c": curve}), rmse=0.01)
    return {text: result.outputs[name].estimate for name, text in outputs.items()}


@pytest.mark.parametrize("time", [0.666666666666667, 0.6666666666666, 2 / 3])
@pytest.mark.parametrize(("counts", "process"), [(COUNTS, STILL), (BY_A_CLOCK, CLOCKED)])
def test_a_jump_within_rounding_of_a_date_is_on_it(counts, process, time):
    assert values(counts, process, time) == approx(counts)


def test_one_beyond_rounding_is_not():
    counts = {"sum(c(t) * x, 12)": 8 + 5 * 4, "sum((t >= s) * x, 12)": 4}
    assert values(counts, STILL, 2 / 3 + 1e-10) == approx(counts)


def test_a_gaussian_process_reads_its_horizon_likewise():
    problem = Problem("final((t >= 0.1 * 3) * (1 + x))", rbmc.BrownianMotion(horizon=0.3))
    assert rbmc.estimate(problem, rmse=0.01).estimate == approx(1, abs=0.035)

"""Derivatives against those of closed forms."""

import math

import pytest
from scipy.special import gammaincc, ndtr

import rbmc
from rbmc import SDE, Problem, System
from rbmc.backends.piloting import piloted
from rbmc.graph.listing import Listing
from rbmc.schemes.choice import Request
from tests.cases import CALL, DIGITAL, DOWN_AND_OUT, black_scholes
from tests.systems import heston, stock, stocks


def density(z):
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def slope(function, at):
    return (function(at * (1 + 1e-5)) - function(at * (1 - 1e-5))) / (2e-5 * at)


MOTION = SDE(0, 1, 0)
PAIR = System({"da": "dW1", "db": "dW2"}, {"a": 0, "b": 0}, {("W1", "W2"): 0.5})
DECAY = System({"dS": "-k * S * dt + S * dW1", "dv": "v * dW2"}, {"S": 1, "v": 1})
# The problem, the sensitivity, its value and its rmse.
CASES = {
    "delta": (black_scholes(CALL), "x0", 0.6368307, 2e-4),
    "vega": (black_scholes(CALL), "sigma", 37.52403, 0.02),
    "gamma": (black_scholes(CALL), "x0,x0", 0.01876202, 5e-5),
    "vanna": (black_scholes(CALL), "x0, sigma", -density(0.35) * 0.15 / 0.2, 0.002),
    "theta": (black_scholes(CALL), "T", 6.414028, 0.005),
    "from a rate of zero": (black_scholes(CALL), "q", -63.68307, 0.02),
    "digital": (black_scholes(DIGITAL), "x0", 1.876202, 0.003),
    "barrier": (black_scholes(DOWN_AND_OUT, B=85), "x0", 0.7016047, 0.001),
    "by the barrier": (Problem("maximum(x) < B", MOTION, {"B": 1}), "B", 2 * density(1), 0.001),
    "a choice": (Problem("where(at(x, 0.25) > 0, 2, 0)", MOTION), "x0", 4 * density(0), 0.005),
    "a jump in disguise": (Problem("final(x / abs(x))", MOTION), "x0", 2 * density(0), 0.005),
    "a barrier without noise": (
        Problem(
            "maximum(a) > 1",
            System({"da": "b * dt", "db": "(t < 1e-6) * 1e3 * dW"}, {"a": 0, "b": 0}),
        ),
        "a",
        density(1),
        0.005,
    ),
    "a date": (Problem("at(x^2, s)", MOTION, {"s": 0.3}), "s", 1, 0.005),
    "the last date": (Problem("at(x^2, 1) + final(x^2)", MOTION), "horizon", 1, 0.02),
    "a last date under a drift": (
        Problem("at(x, 1) + final(x)", SDE("cos(t)", "1 + t", 0)),
        "T",
        math.cos(1),
        0.02,
    ),
    "a switch": (
        Problem("final(x)^2", SDE(0, "1 + (t > s)", 0), {"s": 0.3}),
        "s",
        -3,
        0.005,
    ),
    "absorption": (
        Problem("final(x) <= 0", SDE(0, "sqrt(x)", 1, 2)),
        "x0",
        slope(lambda x0: gammaincc(1, x0), 1),
        0.01,
    ),
    "time above": (Problem("integral(x > 0)", MOTION), "x0", 2 * density(0), 0.02),
    "a correlation": (
        Problem("(final(a) > 0) * (final(b) > 0)", PAIR),
        "W2.W1",
        1 / (2 * math.pi * math.sqrt(0.75)),
        0.002,
    ),
    "a noise that is not there": (
        Problem("final(x)^2", SDE("-x", "s", 0), {"s": 0}),
        "s,s",
        1 - math.exp(-2),
        0.003,
    ),
    "hurst": (
        Problem("integral(x^2)", rbmc.FractionalBrownianMotion(0.7)),
        "hurst",
        -2 / 2.4**2,
        0.003,
    ),
    "a gaussian digital": (
        Problem("final(x) > 1", rbmc.BrownianMotion()),
        "T",
        density(1) / 2,
        0.003,
    ),
    "a function": (Problem(lambda paths: paths.x[:, -1] > 0, MOTION), "x0", density(0), 0.005),
    "heston's delta": (heston(), "S", 0.6557455, 0.0005),
}


def assert_derivative(problem, name, value, rmse):
    result = rbmc.estimate(problem, rmse={"value": 1, name: rmse}, sensitivities=[name])
    assert result.converged, result.notes
    assert result.sensitivities[name].rmse <= rmse
    assert abs(result.sensitivities[name].estimate - value) < 3 * rmse


@pytest.mark.parametrize("name", CASES)
def test_known_derivatives(name):
    assert_derivative(*CASES[name])


@pytest.mark.slow
def test_hestons_correlation():
    assert_derivative(heston(), "rho", -0.0780553, 0.005)


def test_a_correlation_of_one_is_shifted_downwards_only():
    problem = stocks("final(S1 * S2) / 1e4", (0.3, 0.2), (100, 100), 1)
    assert_derivative(problem, "W1.W2", 0.06 * math.exp(0.11), 0.003)


def test_a_dated_barrier_has_the_slope_of_its_values():
    def problem(level):
        return stock(f"minimum(x, 12) > {level}")

    low, high = (rbmc.estimate(problem(level), rmse=1e-4).estimate for level in (89, 91))
    shifted = Problem("minimum(x, 12) > H", problem(90).process, {"r": 0.05, "H": 90})
    assert_derivative(shifted, "H", (high - low) / 2, 3e-4)


@pytest.mark.parametrize("name", ["unused", "v", "v,S", "K"])
def test_what_does_not_matter_gives_exactly_zero(name):
    problem = Problem({"a": "final(S)", "b": "K * final(v)"}, DECAY, {"k": 1, "unused": 2, "K": 3})
    result = rbmc.estimate(problem, rmse=0.1, sensitivities=name)
    found = result.sensitivities[name]
    assert (found.estimate, found.rmse) == (0, 0)
    assert any(f"{name}: is exactly 0, as a does not depend" in note for note in result.notes)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sigm", "did you mean 'sigma'.*x0, horizon, T, r, q, sigma, K"),
        ("drift", "has no number 'drift'"),
        ("x0,x0,x0", "no first or second derivative"),
        ("x0,", "no first or second derivative"),
        ("", "a name is a string"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.estimate(black_scholes(CALL), sensitivities=[name])


def test_a_whole_number_has_no_derivative():
    problem = Problem("average(x, n)", MOTION, {"n": 12})
    with pytest.raises(rbmc.InputError, match="n cannot be changed a little"):
        rbmc.estimate(problem, sensitivities=["n"])


def test_shifted_paths_share_what_the_shift_leaves_alone():
    def states(*names):
        scheme = piloted(heston(), Request(fixed=True, sensitivities=names)).scheme
        return len(Listing(scheme.graph(3, False)).starts)

    assert (states("S"), states("S", "rho"), states("S", "rho", "xi")) == (2, 3, 5)


def test_the_chance_of_a_digital_is_not_differentiated_to_zero_by_a_fixed_plan():
    result = rbmc.estimate(Problem("final(x) > 0", MOTION), samples=[10**5] * 3, sensitivities="x0")
    found = result.sensitivities["x0"]
    assert abs(found.estimate - slope(lambda x: ndtr(x - 1), 1)) < 3 * found.rmse < 0.1

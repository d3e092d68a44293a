"""Structure in time, and dynamics that are faster than the first levels' steps."""

import math

import numpy as np
import pytest

import rbmc
from rbmc import SDE, Problem
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.expressions.scope import Scope
from rbmc.problem.timeline import Timeline
from tests.cases import assert_right

PULSE = "exp(-((t - 0.3) / 1e-6)^2) * 1e6 / sqrt(pi)"


@pytest.mark.parametrize(
    ("text", "integral", "plain"),
    [
        ("sin(2 * pi * t)", 0, True),
        ("t > 0.5", 0.5, True),
        ("t > 0.49", 0.51, False),
        ("abs(t - 0.3) < 1e-7", 2e-7, False),
        ("sin(2 * pi * 64 * t)^2", 0.5, False),
        ("sin(2 * pi * 252 * t) > 0", 0.5, False),
        (PULSE, 1, False),
        ("exp(-1e8 * (1 - cos(2 * pi * (t - 0.123))))", (2 * math.pi * 1e8) ** -0.5, False),
        ("t^-0.5", 2, False),
    ],
)
def test_a_timeline_misses_nothing(text, integral, plain):
    expression = Scope({}, 1).expression("test", text, TIME)
    timeline = Timeline([expression], 1)
    assert (timeline.resolved, timeline.plain) == (True, plain)
    (mean,) = timeline.means(numerical(expression, TIME), np.array([0, 1]))
    assert mean == pytest.approx(integral, rel=1e-6, abs=1e-14)


CASES = {
    "seasons": (
        Problem("final(x)", SDE("0.1 * sin(2 * pi * t)^2 * x", "0.02 * x", 1, 32)),
        4.9530324,
        0.005,
    ),
    "a switch": (
        Problem("max(final(x) - 100, 0)", SDE(0, "(0.2 + 0.2 * (t > 0.49)) * x", 100)),
        12.637819,
        0.01,
    ),
    "a pulse of noise": (Problem("integral(x^2)", SDE(0, f"sqrt({PULSE})", 0)), 0.7, 0.002),
    "a pulse of reversion": (Problem("final(x)", SDE(f"-{PULSE} * x", 0.1, 1)), 1 / math.e, 1e-3),
    "a window": (Problem("1000 * integral((0.301 < t < 0.302) * x^2)", SDE(0, 1, 0)), 0.3015, 1e-3),
    "a wave": (
        Problem("integral(x^2)", SDE("64 * pi * cos(64 * pi * t)", 0.1, 0)),
        0.5 + 0.005,
        1e-3,
    ),
    "a travelling wave": (
        Problem("integral(cos(x + 128 * pi * t)^2)", SDE(0, 0.01, 0)),
        0.5,
        1e-3,
    ),
    "a pinned end": (Problem("integral(x^2)", SDE("-x / (1 - t)", 1, 0)), 1 / 6, 1e-3),
    "a tilted washboard": (Problem("final(x)", SDE("0.5 - sin(x)", 1, 0, 2000)), 351.18681, 3),
    "stiff and straight": (Problem("2e6 * final(x)^2", SDE("-1e6 * x", 1, 1)), 1, 1e-3),
    "a state as a clock": (Problem("integral(1e4 * (0.3 < x < 0.3001))", SDE(1, 0, 0)), 1, 1e-3),
    "almost a clock": (Problem("average(sin(2 * pi * x)^2)", SDE(1, 1e-4, 0, 128)), 0.5, 1e-3),
    "steps that overshoot for good": (
        Problem("log(final(x))", SDE("-50 * x * log(x)", "x", 2, 10)),
        -0.01,
        1e-3,
    ),
    # The stationary density is exp(-2 |x|).
    "a bounded pull": (
        Problem("abs(final(x)) < 1", SDE("-sign(x)", 1, 0, 500)),
        1 - math.exp(-2),
        0.01,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_known_values(name):
    assert_right(*CASES[name])


def test_an_exact_step_needs_one_level():
    result = assert_right(*CASES["a switch"])
    assert (len(result.levels), result.bias) == (1, 0)


@pytest.mark.parametrize(
    ("process", "scale"),
    [
        (SDE("0.5 - sin(x)", 1, 0, 1e7), "the time scale of the dynamics"),
        (SDE("sin(1e7 * t)^2 - x^3", 1, 0), "the changes in t"),
    ],
)
def test_a_scale_beyond_the_finest_level_is_named(process, scale):
    result = rbmc.estimate(Problem("final(x)", process), rmse=1e6)
    assert not result.converged
    assert any(f"does not resolve {scale}" in note for note in result.notes)


def test_a_fixed_plan_on_levels_that_resolve_nothing_gets_a_note():
    result = rbmc.estimate(CASES["a tilted washboard"][0], samples=[100] * 4)
    assert any("the bias is unknown" in note for note in result.notes)

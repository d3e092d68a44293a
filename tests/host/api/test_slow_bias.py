"""Problems whose bias falls as the root of the step, as a crossing between nodes is missed."""

import numpy as np
import pytest

import rbmc
from rbmc import SDE, Problem, System
from tests.cases import assert_right

STOPPED = SDE("where(x < 100, 0.04 * x, 0)", "where(x < 100, 0.2 * x, 0)", 90)
WALKS = System({"dX": "dW1", "dY": "dW2"}, {"X": 0, "Y": 0})
INSIDE = "0 < x < 0.8"

# By the reflection principle, Wald's identity, and the law of oscillating Brownian motion.
CASES = {
    "stopped at a level": (Problem("final(x) >= 100", STOPPED), 0.62964415, 0.003),
    "stopped, and read on a date": (
        Problem("at(x, T) >= 0.91", SDE(0, "where(x < 0.91, 1, 0)", -0.09)),
        0.31731051,
        0.01,
    ),
    "maximum of a comparison": (Problem("maximum(X + Y > 1)", WALKS), 0.47950012, 0.003),
    "stepped diffusion": (Problem("final(x) > 0", SDE(0, "where(x < 0, 1, 3)", 0)), 0.25, 0.005),
    # The integral of a normal tail. On coarse levels, every path is above for half of each step.
    "time above a steep line": (
        Problem("integral(x - 50 * t > 0.01)", SDE(50, 0.02, 0)),
        0.20963,
        0.01,
    ),
    "time in a corridor": (
        Problem(f"integral({INSIDE})", SDE(INSIDE, INSIDE, 0.2, 2)),
        0.13046337,
        0.002,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_value_is_reached(name):
    assert_right(*CASES[name])


def first_node_above_one(paths):
    above = paths.x > 1
    return np.where(above.any(axis=1), paths.t[above.argmax(axis=1)], paths.t[-1])


def test_a_first_passage_time_is_extrapolated_and_not_late_on_average():
    problem = Problem(first_node_above_one, SDE(0.5, 1, 0, 4))
    results = [rbmc.estimate(problem, rmse=0.02, seed=seed) for seed in range(12)]
    assert all(result.converged for result in results)
    assert abs(np.mean([result.estimate for result in results]) - 1.5275) < 0.8 * 0.02
    assert any("extrapolated" in note for note in results[0].notes)
    assert sum(level.mean for level in results[0].levels) == pytest.approx(results[0].estimate)

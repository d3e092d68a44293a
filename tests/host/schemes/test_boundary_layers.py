"""Payoffs that tell a reflecting boundary from the places close to it."""

import math

import numpy as np
import pytest
from scipy.stats import ncx2

import rbmc
from rbmc import SDE, Problem
from rbmc.backends.piloting import piloted
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.probes import boundary_bias
from tests.cases import assert_right
from tests.systems import FELLER_VIOLATED, heston

CIR = SDE("0.5 * (0.04 - x)", "sqrt(x)", 0.04)
SCALE = (1 - math.exp(-0.5)) / 2
END = ncx2(0.08, 0.04 * math.exp(-0.5) / SCALE, scale=SCALE)
WINDOW = "(1e-8 < {} < 2e-8)".format  # the chance is about 0.013 at any late time


def biases(problem):
    finding = boundary_bias(piloted(problem, Request(rmse=1e-3)))
    return np.array(finding.biases if finding else [0.0])


@pytest.mark.parametrize(
    "problem",
    [
        Problem(WINDOW("final(x)"), CIR),
        Problem(WINDOW("at(x, 0.5)") + " + final(x)", CIR),
        Problem(f"integral({WINDOW('x')})", CIR),
        Problem(f"average({WINDOW('x')}, 4)", CIR),
        Problem("minimum(x, 4) > 0", CIR),
        Problem(WINDOW("3 - final(x)"), SDE("-0.5 * (x - 2.96)", "sqrt(3 - x)", 2.96)),
        Problem({"mean": "final(x)", "window": WINDOW("final(x)")}, CIR),
        heston(WINDOW("final(v)") + " * (maximum(S) < 200)", rho=-0.5, **FELLER_VIOLATED),
    ],
    ids=["end", "date", "integral", "dates", "least", "from above", "outputs", "system"],
)
def test_what_no_level_resolves_ends_at_once_and_says_so(problem):
    result = rbmc.estimate(problem, rmse=0.002)
    assert not result.converged
    assert "so close to a boundary" in " ".join(result.notes)


@pytest.mark.parametrize("high", [2e-8, 1.001e-8])
def test_the_bias_of_a_window_is_its_chance(high):
    found = biases(Problem(f"1e-8 < final(x) < {high}", CIR))
    assert found[[0, -1]] == pytest.approx(END.cdf(high) - END.cdf(1e-8), rel=0.25)


def test_a_root_still_converges():
    assert_right(Problem("sqrt(final(x))", CIR), END.expect(math.sqrt), 0.002)


@pytest.mark.parametrize(
    "problem",
    [
        Problem("exp(-integral(x)) + final(x)", CIR),
        Problem("final(x) <= 0", SDE(0, "sqrt(x)", 1, 2)),
        heston(rho=-0.9, **FELLER_VIOLATED),
    ],
    ids=["straight", "absorbing", "unread"],
)
def test_other_payoffs_hide_nothing(problem):
    assert biases(problem).max() < 1e-12

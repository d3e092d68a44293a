"""Problems close to the limits on their size."""

import math
from itertools import pairwise

import numpy as np
import pytest

from rbmc import SDE, InputError, Problem, System, estimate
from rbmc.backends.sampler import Sampler
from rbmc.problem.definition import resolve
from rbmc.schemes.scheme import PAYOFF
from rbmc.schemes.structured.scheme import StructuredScheme
from tests.support import draw


def nested(depth, innermost, function="sin"):
    """Returns definitions whose last one, `deep`, is so many levels deep."""
    names = [innermost, *(f"d{n}" for n in range(depth - 2)), "deep"]
    return {name: f"{function}({inner})" for inner, name in pairwise(names)}


def iterated(function, x, depth):
    for _ in range(depth - 1):
        x = function(x)
    return x


@pytest.mark.parametrize("depth", [390, 400])
def test_a_payoff_may_be_as_deep_as_the_limit(depth):
    problem = Problem("deep", SDE("0", "1", 1), definitions=nested(depth, "final(x)"))
    nodes, weights = np.polynomial.legendre.leggauss(1000)
    densities = np.exp(-((8 * nodes) ** 2) / 2) / math.sqrt(2 * math.pi)
    true = 8 * weights @ (densities * iterated(np.sin, 1 + 8 * nodes, depth))
    assert estimate(problem, rmse=2e-3, workers=1).estimate == pytest.approx(true, abs=6e-3)


def test_a_drift_may_be_390_deep():
    problem = Problem("final(x)", SDE("deep", "0.01", 1), definitions=nested(390, "x", "tanh"))
    result = estimate(problem, rmse=1e-3, workers=1)
    assert result.estimate == pytest.approx(1 + iterated(np.tanh, 1.03, 390), abs=3e-3)


@pytest.mark.parametrize("depth", [401, 2000])
def test_deeper_definitions_are_refused(depth):
    with pytest.raises(InputError, match=r"definitions\.\w+: .*400 deep"):
        estimate(Problem("deep", SDE("0", "1", 1), definitions=nested(depth, "final(x)")))


@pytest.mark.parametrize(("level", "coupled"), [(0, False), (1, True)])
def test_fixings_from_a_trace_are_those_that_states_carry(level, coupled):
    stocks = {"dS": "0.2 * S * dW1", "dR": "sin(S) * dt + 0.1 * dW2"}
    terms = (f"max(at({'S' if n % 2 else 'S * R + t'}, {n / 131}) - 1, 0)" for n in range(131))
    payoff = f"({' + '.join(terms)}) * (minimum(S) > 0.8) + integral(R) * final(S)"
    law, functional = resolve(Problem(payoff, System(stocks, {"S": 1, "R": 1})))
    schemes = [StructuredScheme(law, functional, may_be_large=flag) for flag in (False, True)]
    assert [bool(scheme.payoff_of_trace) for scheme in schemes] == [False, True]
    carried, traced = (Sampler(s).outcomes(level, coupled, draw(64)) for s in schemes)
    for wanted, found in zip(carried, traced, strict=True):
        assert found.keys() == wanted.keys()
        assert found[PAYOFF] == pytest.approx(wanted[PAYOFF], rel=1e-12)


def test_many_coupled_states_have_the_right_mean():
    """Each state's pull towards the mean of all cancels in that mean."""
    states = [f"x{n}" for n in range(33)]
    equations = {f"d{x}": f"(m - 2 * {x}) * dt + dW{x[1:]}" for x in states}
    process, mean = System(equations, dict.fromkeys(states, 1)), f"({' + '.join(states)}) / 33"
    result = estimate(Problem("final(m)", process, definitions={"m": mean}), rmse=0.01, workers=1)
    assert result.converged
    assert result.estimate == pytest.approx(math.exp(-1), abs=0.03)

"""The stress test's true derivatives, against formulas and published values that it does
not use."""

import math

import pytest
from pytest import approx

from benchmarks.stress.catalog import trials_from
from benchmarks.stress.derivatives import Number, differentiate
from benchmarks.stress.families.sensitivities.systems import heston_price
from benchmarks.stress.markets import discounted, stock_walk
from benchmarks.stress.payoffs import priced
from benchmarks.stress.study import ABOVE, CALL
from rbmc import load

MARKET = {
    "x0": Number(100, 20),
    "K": Number(100, 20),
    "r": Number(0.05, 0.2),
    "q": Number(0, 0.2),
    "sigma": Number(0.2, 0.2),
    "T": Number(1, 1),
}


@pytest.mark.parametrize(
    ("option", "names", "value"),
    [
        (CALL, "x0", 0.6368307),
        (CALL, "T", 6.414028),
        (CALL, "q", -63.68307),
        (CALL, "x0,x0", 0.01876202),
        (CALL, "x0,sigma", -0.2814303),
        (ABOVE, "x0", 0.01876202),
    ],
)
def test_black_scholes_greeks(option, names, value):
    def price(values):
        return discounted(priced(option.on("", values), stock_walk(values).final()), values).value

    assert differentiate(price, MARKET, names.split(",")).value == approx(value, rel=1e-5)


@pytest.mark.parametrize(("name", "value"), [("S", 0.6557455), ("rho", -0.0780553)])
def test_hestons_greeks(name, value):
    terms = {"S": 100, "K": 100, "r": 0.05, "T": 1, "v": 0.04}
    terms |= {"kappa": 5, "theta": 0.04, "xi": 0.25, "rho": -0.5}
    numbers = {term: Number(number, abs(number) / 4) for term, number in terms.items()}
    found = differentiate(lambda values: heston_price(CALL, values).value, numbers, [name])
    assert found.value == approx(value, abs=2e-6)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("order", [1, 2])
def test_a_number_at_an_end_stays_on_its_side(side, order):
    numbers = {"a": Number(0, 1, side=side)}
    found = differentiate(lambda values: math.exp(abs(values["a"])), numbers, ["a"] * order)
    assert found.value == approx(side**order, rel=1e-5)


def test_a_kink_shows_in_the_error_unless_the_room_keeps_clear_of_it():
    def kinked(values):
        return abs(values["a"])

    assert differentiate(kinked, {"a": Number(0.01, 1)}, ["a"]).error > 0.1
    assert differentiate(kinked, {"a": Number(0.01, 1, room=0.01)}, ["a"]) == approx((1, 0))


def test_a_case_with_several_outputs_names_the_one_that_is_judged(tmp_path):
    trials = trials_from(0, ["sensitivity-european"])
    trial = next(trial for trial in trials if trial.case.sensitivity.outputs)
    outputs = load(trial.save(tmp_path)).expectation
    assert len(outputs) > 1 and outputs["value"] == trial.case.payoff.text

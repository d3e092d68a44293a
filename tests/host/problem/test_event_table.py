"""Reading the table [events]."""

import datetime
import math
import re

import pytest

import rbmc
from rbmc.problem.definition import notes_of, resolve

WALK = rbmc.SDE(0, 1, 0)
DIVIDENDS = """
expectation = "{expectation}"

[process]
kind = "sde"
today = 2027-01-01
horizon = "1Y"
drift = 0
diffusion = 0
x0 = 100

[dates]
ex_dates = {{ file = "dividends.csv", columns = ["Ex-Date"] }}

[curves]
amount = {{ file = "dividends.csv", columns = ["Ex-Date", "Amount"], interpolation = "{between}" }}

[events.dividend]
on = "ex_dates"
set.x = "x - amount(t)"
"""


@pytest.fixture
def with_dividends(tmp_path):
    def load(expectation="final(x)", between="linear"):
        rows = "Ex-Date,Amount,Type\n2026-09-10,7,Cash\n2027-03-10,1.5,Cash\n2027-09-10,2,Cash\n"
        (tmp_path / "dividends.csv").write_text(rows + "2028-03-10,9,Cash\n")
        (tmp_path / "p.toml").write_text(DIVIDENDS.format(expectation=expectation, between=between))
        return rbmc.load(tmp_path / "p.toml")

    return load


@pytest.mark.parametrize("between", ["linear", "step"])
def test_a_dividend_list_goes_in_as_it_is_saved(with_dividends, between):
    result = rbmc.estimate(with_dividends(between=between), samples=[64], engine="float64")
    assert math.isclose(result.estimate, 96.5)
    (note,) = result.notes
    assert re.fullmatch(r"dates.ex_dates: skips 2026-09-10 .* and 1 more, outside.*", note)


def test_a_stop_beyond_the_horizon_changes_nothing():
    late = {"late": {"on": [2, 3], "stop": True}}
    result = rbmc.estimate(rbmc.Problem("final(t)", WALK, events=late), samples=[64])
    assert result.estimate == 1


def test_a_statistic_skips_no_date(with_dividends):
    with pytest.raises(rbmc.InputError, match=r"2026-09-10 .* is outside the horizon"):
        with_dividends("sum(x, ex_dates)")


@pytest.mark.parametrize(
    ("on", "dates"),
    [
        (2, (0.5, 1)),
        ("2 * k", (0.25, 0.5, 0.75, 1)),
        (0, (0,)),
        ([1, "T / 4", 0], (0, 0.25, 1)),
        ("2027-03-15", (0.2,)),
        (datetime.date(2027, 3, 15), (0.2,)),
    ],
)
def test_ways_to_give_dates(on, dates):
    process = rbmc.SDE(0, 1, 0, today="2027-01-01")
    problem = rbmc.Problem("final(x)", process, {"k": 2}, events={"e": {"on": on, "stop": True}})
    assert resolve(problem)[0].events[0].dates == pytest.approx(dates)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"rate": -1, "stop": True}, "rate: is negative"),
        ({"rate": 1, "set": {"y": 0}}, "set.y: unknown state"),
        ({"rate": 1, "on": 2, "stop": True}, "both dates and a rate"),
        ({"stop": True}, "never happens"),
        ({"rate": 1}, "does nothing"),
        ({"rte": 1, "stop": True}, "did you mean 'rate'"),
        ({"on": 0.5, "stop": True}, r"write \[0.5\]"),
        ({"on": 2, "stop": "x > 1"}, "a condition goes in `when`"),
        ({"on": 2, "set": "x = 0"}, "must be a table"),
        ({"on": 2, "draw": {"J": "poisson(3)"}, "stop": True}, "must be one of normal"),
        ({"on": 2, "draw": {"J": "normal(0, 1) + uniform(0, 1)"}, "stop": True}, "must be one of"),
        ({"on": 2, "draw": {"J": "normal(1)"}, "stop": True}, r"normal\(mean, deviation\)"),
        ({"on": 2, "draw": {"J": "normal(0, -1)"}, "stop": True}, "negative scale"),
        ({"on": 2, "draw": {"x": "normal(0, 1)"}, "stop": True}, "a name of its own"),
        ({"when": "J > 0", "draw": {"J": "normal(0, 1)"}, "stop": True}, "when: unknown name"),
        ({"when": "maximum(x) > 1", "stop": True}, "events.e.when"),
    ],
)
def test_mistakes_are_named(event, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.Problem("final(x)", WALK, events={"e": event})


def test_a_gaussian_process_has_no_events():
    with pytest.raises(rbmc.InputError, match='need kind = "sde"'):
        rbmc.Problem("final(x)", rbmc.BrownianMotion(), events={"e": {"on": 2, "stop": True}})


@pytest.mark.parametrize(
    ("diffusion", "calculus", "message"),
    [("1", "fisk", "unknown calculus"), ("1 + (x > 0)", "stratonovich", "local time")],
)
def test_mistakes_in_the_calculus(diffusion, calculus, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.Problem("final(x)", rbmc.SDE(0, diffusion, 0, calculus=calculus))


def test_a_noise_named_like_a_count_gets_a_note():
    (note,) = notes_of(rbmc.Problem("final(S)", rbmc.System({"dS": "dW + dN"}, {"S": 0})))
    assert "dN is a Brownian noise" in note

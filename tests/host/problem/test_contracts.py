"""From dates, choices, definitions and curves to a functional."""

import math
import pickle

import numpy as np
import pytest
import sympy

import rbmc
from rbmc.problem.definition import notes_of, resolve
from rbmc.problem.expressions.functions import STEPS, TIME, X
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, threshold_of
from rbmc.problem.identity import identity_parts
from rbmc.problem.statistics import Extreme, OnDates
from tests.support import EXAMPLES, command

LINE = {"points": [1, 0], "values": [3, "1 + zero"]}


def problem(expectation="final(x)", drift="x", horizon=1, **tables):
    return rbmc.Problem(expectation, rbmc.SDE(drift, 1, 100, horizon), {"zero": 0}, **tables)


def functional(expectation, **given):
    return resolve(problem(expectation, **given))[1]


@pytest.mark.parametrize(
    ("expectation", "factor", "statistic"),
    [
        ("at(x * t, 0.5)", 1, OnDates(0.5 * X, 0, (0.5,))),
        ("sum(x^2, 2)", 1, OnDates(X**2, 0, (0.5, 1))),
        ("average(x, 4 * T)", 0.25, OnDates(X, 0, (0.25, 0.5, 0.75, 1))),
        ("average(x, fixings) + sum(x, fixings) / 3", 2 / 3, OnDates(X, 0, (0, 0.3, 1))),
        ("minimum(x, fixings)", 1, OnDates(X, -1, (0, 0.3, 1))),
        ("maximum(x - t)", 1, Extreme(X - TIME, 1)),
    ],
)
def test_statistics(expectation, factor, statistic):
    read = functional(expectation, dates={"fixings": ["T", 0, "0.1 * 3"]})
    ((symbol, part),) = read.parts.items()
    assert part == statistic and not read.classic
    assert read.of({symbol: 1}) == pytest.approx(factor)


def test_previous_is_a_symbol_of_its_own():
    gain = {"gain": "x / previous(x * t) - previous(2)"}
    (part,) = functional("sum(gain, 2)", definitions=gain).parts.values()
    ((symbol, earlier),) = part.previous.items()
    assert (part.of, earlier) == (X / symbol - 2, X * TIME)


def test_dates_that_differ_by_rounding_are_one():
    text = "at(x, 0.1 * 3) + at(x, 0.3) + sum(x, 7) + sum(x, steps) + at(x, 0.1 * 7)"
    read = functional(text, horizon=0.7, dates={"steps": np.cumsum(np.full(7, 0.1))})
    dates = [part.dates for part in read.others.values()]
    assert dates == [(0.3,), (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)] and FINAL in read.parts


@pytest.mark.parametrize(
    ("expectation", "outer"),
    [
        ("at(x, T) + average(x, 1)", 2 * FINAL),
        ("minimum(3 - 2 * x)", 3 - 2 * MAXIMUM),
        ("where(zero > 0, 1 / zero, final(x))", FINAL),
        ("where(1, final(x), exp(log(-1) * final(x))^2)", FINAL),
        ("where(zero, inverse, final(x))", FINAL),
        ("final(where(t < T, 1 / (T - t), x))", FINAL),
        ("sum(2, 4) * at(t, 0.25) * final(x)", 2.0 * FINAL),
    ],
)
def test_what_needs_no_dates_is_classic(expectation, outer):
    read = functional(expectation, definitions={"inverse": "1 / zero"})
    assert read.classic and read.outer == outer


def test_the_branch_not_taken_may_be_undefined():
    read = functional("where(final(x) > 0, log(final(x)), where(final(x) > -5, 7, log(-1)))")
    with np.errstate(all="ignore"):
        values = read.of({FINAL: np.array([1.0, -1.0, -9.0])})
    assert values[:2].tolist() == [0, 7] and np.isnan(values[2])


@pytest.mark.parametrize(
    "condition",
    [
        "minimum(x) > 0.02 * at(x, 0)",
        "minimum(x / 2) > sign(at(x, 0))",
        "minimum(x) > line(0.5)",
        "minimum(x) + 1 > final(line(t))",
    ],
)
def test_a_barrier_stays_a_plain_step(condition):
    (step,) = functional(f"where({condition}, 1, 2)", curves={"line": LINE}).outer.atoms(*STEPS)
    assert threshold_of(step) == (MINIMUM, 2, 1)


def test_definitions_mean_their_text_in_any_order():
    definitions = {"pay": "final(gap) * mean", "gap": "x - level", "level": "2 * t"}
    named = resolve(problem("pay", "-gap", definitions=definitions | {"mean": "average(gap)"}))
    plain = resolve(problem("final(x - 2 * t) * average(x - 2 * t)", "-(x - 2 * t)"))
    assert (named[0].drift, named[1]) == (plain[0].drift, plain[1])


def test_hundreds_of_dates_fit_into_definitions():
    calls = {f"d{n}": f"where(at(x, {n} / 250) > 110, {n}, d{n + 1})" for n in range(1, 250)}
    read = functional("d1", definitions=calls | {"d250": "final(x)"})
    assert len(read.parts) == 250


def test_a_running_total_keeps_its_value_and_stays_narrow():
    totals = {f"d{n}": f"d{n - 1} + at(x, {n} / 200)" for n in range(1, 201)}
    read = functional("d200", definitions=totals | {"d0": 0})
    assert read.of(dict.fromkeys(read.parts, 2.0)) == 400
    assert max(len(part.args) for part in read.outer.atoms(sympy.Add)) < 50


def test_parameters_may_be_named_like_the_functions():
    parameters = dict.fromkeys(["at", "sum", "where", "previous", "dt", "dW"], 2)
    text = "at * sum * where * previous * where(dt, at(x, T), dW)"
    law, read = resolve(rbmc.Problem(text, rbmc.SDE("dt", "dW", 1), parameters))
    assert (read.outer, law.drift) == (16 * FINAL, 2)


def test_curves():
    curves = {
        "line": LINE,
        "stairs": LINE | {"interpolation": "step"},
        "grid": {"points": [[0, 1], np.array([20, 10])], "values": np.array([[2, 1], [8, 4]])},
    }
    texts = ["line(-1)", "line(0.25)", "line(9)", "stairs(0.99)", "stairs(1)", "grid(0.5, 15)"]
    values = [float(functional(text, curves=curves).outer) for text in texts]
    assert values == [1, 1.5, 3, 1, 3, 3.75]


def test_two_problems_may_give_one_name_to_two_curves():
    for value in (1.0, 2.0):
        read = functional("2 * f(final(x))", curves={"f": {"points": [0], "values": [value]}})
        assert read.of({FINAL: np.float64(5)}) == 2 * value


def test_a_gaussian_process_has_choices_definitions_and_curves():
    tables = {"definitions": {"end": "final(x)", "first": "min(s, t)"}}
    curves = {"ramp": {"points": [0, 9], "values": [0, 9]}}
    text = "where(end > 0, ramp(end), 0)"
    ramp = rbmc.Problem(text, rbmc.Kernel("ramp(first)"), curves=curves, **tables)
    result = rbmc.estimate(ramp, rmse=0.01, engine="float64")
    assert result.estimate == pytest.approx(1 / math.sqrt(2 * math.pi), abs=0.035)


@pytest.mark.parametrize("text", ["at(x, 0.5)", "sum(x, 4)", "maximum(x, 4)", "maximum(x - t)"])
def test_a_gaussian_process_has_no_dates(text):
    with pytest.raises(rbmc.InputError, match=r"^expectation: .*a Gaussian process"):
        rbmc.Problem(text, rbmc.BrownianMotion())


def doubling(count):
    return {"d0": "x"} | {f"d{n + 1}": f"d{n} * sin(d{n})" for n in range(count)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"expectation": "at(x, 1.5)"}, "date 1.5 is outside the horizon"),
        ({"expectation": "at(x, final(x))"}, "second argument of at varies"),
        ({"expectation": "at(1 / (t - 0.5), 0.5)"}, "undefined"),
        ({"expectation": "sum(x, 2.5)"}, "has no dates"),
        ({"expectation": "sum(x, 1e9)"}, "the limit is 16,384"),
        ({"expectation": "sum(x, 16384) + sum(x, 3)"}, "more than 16,384"),
        ({"expectation": "sum(x, fixing)", "dates": {"fixings": [1]}}, "did you mean 'fixings'"),
        ({"expectation": "integral(previous(x))"}, "only within a statistic on dates"),
        ({"expectation": "sum(previous(previous(x)), 3)"}, "not within itself"),
        ({"expectation": "where(1, log(-1), 0)"}, r"log\(-1\) is undefined"),
        ({"expectation": "where(1, 0, typo)"}, "unknown name 'typo'"),
        ({"dates": {"d": [0.5, -0.1]}}, "dates.d: the date -0.1 is outside"),
        ({"dates": {"d": [0.3, "0.1 * 3"]}}, "repeats the date 0.3"),
        ({"dates": {"d": []}}, "dates.d: must be a list"),
        ({"definitions": {"a": "b", "b": "c", "c": "1 + a"}}, "circle: a uses b uses c uses a"),
        ({"definitions": {"unused": "typo"}}, "definitions.unused: unknown name"),
        ({"definitions": {"a": "x"}, "expectation": "a"}, r"such as final\(a\)"),
        ({"definitions": {"a": "final(x)"}, "drift": "a"}, "drift: .*only the expectation"),
        ({"definitions": {"a": "final(x)"}, "expectation": "norm(a)"}, "inside norm"),
        ({"definitions": {"a": "1 / zero"}, "expectation": "a"}, "uses a, .*divides by zero"),
        ({"definitions": doubling(60)}, "more than 1,000,000 parts"),
        ({"definitions": doubling(3000)}, "the limit is 2,048"),
        ({"definitions": {"x": 1}}, "definitions.x: x is a variable"),
        ({"definitions": {"T": 1}}, "T the horizon"),
        ({"definitions": {"zero": 1}}, "zero is declared twice"),
        ({"dates": {"f": [1]}, "curves": {"f": LINE}}, "f is declared twice"),
        ({"curves": {"Exp": LINE}}, "a function already"),
        ({"curves": {"f": LINE}, "drift": "f"}, r"as in f\(t\)"),
        ({"curves": {"f": LINE}, "drift": "f(t, x)"}, "f takes one argument"),
        ({"curves": {"f": LINE | {"points": [1, 1]}}}, "repeats the point 1"),
        ({"curves": {"f": LINE | {"points": [1]}}}, "values must be a list of 1"),
        ({"curves": {"f": LINE | {"values": [1, np.nan]}}}, "curves.f.values: .*undefined"),
        ({"curves": {"f": LINE | {"interpolation": "cubic"}}}, '"linear" or "step"'),
        ({"curves": {"f": {"point": [1]}}}, "did you mean 'points'"),
        ({"curves": {"f": {"points": [[0, 1], [0, 1]], "values": [[1, 2], [3]]}}}, "no gaps"),
        ({"curves": {"f": dict.fromkeys(LINE, np.arange(65537))}}, "the limit is 65,536"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named(given, message):
    with pytest.raises(rbmc.InputError, match=message):
        problem(**given)


def test_notes_see_through_definitions():
    assert not notes_of(rbmc.load(EXAMPLES / "autocallable.toml", {"barrier": 0.5}))
    assert "does not depend" in notes_of(problem("a", definitions={"a": "2", "b": "final(x)"}))[0]


def test_a_pickle_keeps_the_values_that_the_problem_was_given():
    dates = np.array([0.5, 1])
    original = problem("sum(line(x), d)", curves={"line": LINE}, dates={"d": dates})
    dates[0] = 0.25
    copy = pickle.loads(pickle.dumps(original))
    assert identity_parts(copy) == identity_parts(original)
    assert identity_parts(copy) != identity_parts(
        problem("sum(line(x), d)", curves={"line": LINE}, dates={"d": dates})
    )


def test_the_identity_of_a_plain_problem_has_only_its_own_keys():
    assert identity_parts(problem("final( x )", drift="2 * x")) == {
        "process.kind": "sde",
        "process.drift": "2*x",
        "process.diffusion": 1,
        "process.x0": 100,
        "process.horizon": 1,
        "expectation": "final(x)",
        "parameters.zero": 0,
    }


def test_a_printed_example_needs_no_csv_file(tmp_path):
    (printed := tmp_path / "problem.toml").write_text(command("example", "rate_curve").stdout)
    original = rbmc.load(EXAMPLES / "rate_curve.toml")
    assert identity_parts(rbmc.load(printed)) == identity_parts(original)

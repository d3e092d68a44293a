"""Dates of the calendar, tenors, chosen columns, percent, and pandas."""

import datetime
import io
import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import rbmc
from rbmc import SDE, Problem, System
from rbmc.problem.definition import dates_of, notes_of, resolve, scope_of
from rbmc.problem.expressions.day_counts import DayCounter

TODAY, MARCH_24 = date(2026, 3, 31), 358 / 365
QUANTLIB = {
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}
DAYS = st.dates(date(1990, 1, 1), date(2080, 1, 1))
MONTH_ENDS = DAYS.map(lambda day: day.replace(day=1) - datetime.timedelta(1 + day.day % 2))


@pytest.mark.parametrize("name", QUANTLIB)
@given(DAYS | MONTH_ENDS, DAYS | MONTH_ENDS, st.integers(1, 60), st.sampled_from("DWMY"))
def test_day_counts_and_tenors_equal_quantlibs(name, today, day, count, unit):
    counter, start = DayCounter(today, name), ql.Date.from_date(today)
    for value, end in ((day, ql.Date.from_date(day)), (f"{count}{unit}", None)):
        end = end or start + ql.Period(value)
        assert counter.years(value) == pytest.approx(QUANTLIB[name].yearFraction(start, end), 1e-14)


@pytest.mark.parametrize(
    "written",
    [
        *("2027-03-24", "2027/3/24", "2027-03-24T17:30:00+01:00", "2027-03-24 00:00:00.000"),
        *("24 Mar 2027", "24-MAR-27", "24mar2027", "March 24, 2027", "Wed, 24th March 2027"),
        *("24/03/2027", "3/24/2027 12:00:00 AM", "24.03.2027", "2027-Mar-24", "Mar. 24 2027"),
        *(date(2027, 3, 24), datetime.datetime(2027, 3, 24, 23), pd.Timestamp("2027-03-24")),
        *(np.datetime64("2027-03-24T12:00", "ns"), datetime.timedelta(358), "358 days", "11M24D"),
    ],
    ids=str,
)
def test_ways_to_write_one_day(written):
    assert scope_of(Problem("final(x)", SDE(0, 1, 0, written, today=TODAY))).horizon == MARCH_24


@pytest.mark.parametrize(
    ("tenor", "years"),
    [("3M", 1 / 4), ("1 Mo", 1 / 12), ("10Y", 10), ("2w", 14 / 365), ("1.5 Month", 1 / 8)],
)
def test_without_today_a_month_is_a_twelfth(tenor, years):
    assert scope_of(Problem("final(x)", SDE(0, 1, 0, tenor))).horizon == years


def stock(expectation="final(x)", today=TODAY, drift="0", **tables):
    return Problem(expectation, SDE(drift, "0.2 * x", 100, horizon=2, today=today), **tables)


@pytest.mark.parametrize(
    "expectation",
    ["at(x, 2027-03-24)", "at(x, '24 Mar 2027')", "at(x, 24/03/2027)", "at(x, 358D)", "at(x, day)"],
)
def test_a_date_in_an_expression(expectation):
    assert dates_of(stock(expectation, parameters={"day": date(2027, 3, 24)})) == [MARCH_24]


def test_a_fixing_on_the_day_of_a_comparison_and_of_a_step_counts():
    curves = {"c": {"points": ["1M", "2027-03-24"], "values": [0, 10], "interpolation": "step"}}
    dates = {"d": ["6M", "2027-03-24", date(2027, 3, 25)]}
    text = "sum((t >= 2027-03-24) + c(t) + 100 * (t <= 6M), d) + 1000 * c(1Y) + 0 * final(x)"
    result = rbmc.estimate(stock(text, curves=curves, dates=dates), samples=[100])
    assert result.estimate == pytest.approx(2 + 20 + 100 + 10_000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"today": None, "dates": {"d": ["2027-03-24"]}}, "add today"),
        ({"today": None, "expectation": "at(x, 2027-03-24)"}, "add today"),
        ({"today": "soon"}, "process.today: must be a date"),
        ({"expectation": "at(x, 2029-01-01)"}, r"date 2029-01-01 \(2.7\d+ years\) is outside"),
        ({"expectation": "at(x, 2027-02-30)"}, "there is no date 2027-02-30"),
        ({"expectation": "max(final(x) - 5M, 0)"}, "5"),
        ({"expectation": "at(x, 3M)", "parameters": {"M": 0.5}}, r"\*"),
        ({"dates": {"d": ["2026-03-30"]}}, "2026-03-30 .* is outside"),
        ({"dates": {"d": ["03/04/2027"]}}, "may be 2027-04-03 or 2027-03-04"),
        ({"dates": {"d": ["13/04/2027", "04/13/2027"]}}, "day first and with the month first"),
        ({"dates": {"d": ["2027-03-24 10:00", "2027-03-24 16:00"]}}, "repeats the date 2027-03-24"),
        ({"dates": {"d": pd.to_datetime(["2027-03-24", None])}}, "dates.d: must be a number"),
        ({"curves": {"c": {"points": [0, 1], "values": ["1M", 1]}}}, "curves.c.values"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(change, cause):
    with pytest.raises(rbmc.InputError, match=cause):
        stock(**change)


@pytest.mark.parametrize(("other", "meant"), [("25/04/2027", "04-03"), ("04/25/2027", "03-04")])
def test_another_date_settles_the_order(other, meant):
    found, expected = (
        scope_of(stock(dates={"d": [first, other]})).dates
        for first in ("03/04/2027", f"2027-{meant}")
    )
    assert found == expected


def test_a_parameter_that_is_read_as_a_tenor_gets_a_note():
    assert "5M is read as a tenor" in notes_of(stock("n * final(x)", parameters={"n": "5M"}))[0]


def test_a_problem_file_with_dates_continues_from_its_checkpoint_only_on_its_day(tmp_path):
    (file := tmp_path / "call.toml").write_text(
        'expectation = "max(final(x) - 1, 0)"\n[process]\nkind = "sde"\ndrift = 0\ndiffusion = 1\n'
        'x0 = 1\ntoday = 2026-03-31\nhorizon = 2027-03-24\nday_count = "ACT/360"\n'
    )
    problem, saved = pickle.loads(pickle.dumps(rbmc.load(file))), tmp_path / "saved"
    result = rbmc.estimate(problem, rmse=0.002, checkpoint=saved)
    assert result.estimate == pytest.approx(np.sqrt(358 / 360 / 2 / np.pi), abs=0.008)
    with pytest.raises(rbmc.InputError, match=r"process\.today is 2026-03-31 there"):
        rbmc.estimate(rbmc.load(file, {"today": "2026-04-01"}), rmse=0.002, checkpoint=saved)


def pieces(entry, expectation="final(x)"):
    body = scope_of(stock(expectation, curves={"c": entry})).curves["c"].body
    return [axis.tolist() for axis in body.points], body.coefficients.tolist()


@pytest.fixture
def file(tmp_path):
    def file(text, **keys):
        (tmp_path / "data.csv").write_text(text)
        return {"file": tmp_path / "data.csv", **keys}

    return file


CURVE = {"points": ["1M", "2027-03-24"], "values": [0.05256, 0.07]}
WIDE = ",Name,Maturity,Rate (%)\n0,bill,2026-04-30,5.256\n1,note,2027-03-24 00:00:00,7\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("tenor,rate\n1 Mo,5.256%\n358d,7%", {}),
        ("2026-03-31\ndate;rate\n30.04.2026;5,256\n24.03.2027;7,0", {"percent": True}),
        ('"March 31, 2026"\nday,r\n"April 30, 2026",0.05256\n"March 24, 2027",0.07', {}),
        ("20260430\t0.05256\n20270324\t0.07", {}),
        ("tenor,1M,358D\nrate,0.05256,0.07", {}),
        ("Date,1 Mo,358 Days\n03/31/2026,5.256,7", {"percent": True}),
        (WIDE, {"columns": ["maturity", "rate (%)"], "percent": True}),
        (f"Desk\n\n{WIDE}", {"columns": [3, 4], "percent": True}),
        ("rate,tenor\n0.05256,1M\n0.07,358D", {"columns": ["tenor", 1]}),
    ],
)
def test_layouts_of_a_curve(file, text, keys):
    assert pieces(file(text, **keys)) == pieces(CURVE)


SURFACE = {"points": [["1M", "1Y"], [80, 120]], "values": [[0.3, 0.2], [0.25, 0.21]]}
LONG = "vol,strike,expiry\n21,120,1Y\n30,80,1M\n20,120,1M\n25,80,1Y\n"
COLUMNS = {"columns": ["expiry", "strike", "vol"], "percent": True}


def test_layouts_of_a_surface(file):
    grid = pd.DataFrame(SURFACE["values"], *SURFACE["points"])
    assert pieces(file(",80,120\n1M,0.3,0.2\n1Y,0.25,0.21")) == pieces(grid) == pieces(SURFACE)
    assert pieces(file(LONG, **COLUMNS)) == pieces(SURFACE)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (LONG.removesuffix("25,80,1Y\n"), COLUMNS, r"no row for the points .*\(1 years\) and 80"),
        (LONG + "1,80,1Y", COLUMNS, "row 6: repeats both points"),
        (WIDE, {}, r'columns = \["Maturity", "Rate \(%\)"\]'),
        (WIDE, {"columns": ["maturty", 4]}, "did you mean 'Maturity'"),
        (WIDE, {"columns": [0, 1]}, "count from 1 to 4"),
        (WIDE, {"columns": [3, 3]}, "twice"),
        (WIDE, {"columns": [3]}, "list of 2 or 3"),
        (WIDE, {"columns": [3, 4]}, "add percent = true"),
        (WIDE.replace("5.256", "n/a"), {"columns": [3, 4]}, "row 2: 'n/a' is not a number"),
        (WIDE.replace("7\n", "\n"), {"columns": [3, 4]}, "row 3: has a gap"),
        (WIDE.replace("%", "bps"), {"columns": [3, 4], "percent": True}, "names a unit"),
        ("03/04/2027,1\n05/04/2027,2", {}, "row 1: '03/04/2027' may be"),
        ("date,r\n2026-04-30,\n2026-05-30,1", {}, "row 2: needs both"),
        ("date,r\n46142,0.05\n46269,0.04", {}, "row 2: has a date as a spreadsheet counts it"),
        ("t,r\n0,1", {"percent": "yes"}, "true or false"),
    ],
)
def test_files_that_are_refused(file, text, keys, cause):
    with pytest.raises(rbmc.InputError, match=cause):
        pieces(file(text, **keys))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("2026-03-31\nFixing\n30 Apr 2026\n24 Mar 2027", {}),
        ("April 30, 2026\nMarch 24, 2027", {}),
        ("2026-04-30,2027-03-24", {}),
        (WIDE, {"columns": ["Maturity"]}),
    ],
)
def test_layouts_of_a_list_of_dates(file, text, keys):
    assert scope_of(stock(dates={"d": file(text, **keys)})).dates["d"] == (30 / 365, MARCH_24)


@pytest.mark.parametrize(
    ("text", "keys", "drift", "is_noted"),
    [
        ("t,rate\n0,5.256\n2,5.1", {}, "c(t)", True),
        ("0,5.256\n2,5.1", {}, "(c(t) - 0.01) * x", True),
        ("t,rate\n0,5.256\n2,5.1", {"percent": False}, "c(t) * x", False),
        ("t,rate\n0,0.05256\n2,0.051", {}, "c(t) * x", False),
        ("t,level\n0,5.256\n2,5.1", {}, "c(t) - x", False),
    ],
)
def test_rates_that_look_like_percentages(file, text, keys, drift, is_noted):
    notes = notes_of(stock(drift=drift, curves={"c": file(text, **keys)}))
    assert any("5.256 is read as 525.6%" in note for note in notes) == is_noted


@pytest.mark.parametrize(
    ("drift", "expectation", "is_noted"),
    [
        ("c(t, x)", "final(x)", True),
        ("c(t, log(x / 100) - 1)", "final(x)", True),
        ("0", "c(1, final(x))", True),
        ("c(t, x / 100)", "c(1, final(x) / 300)", False),
    ],
)
def test_paths_that_start_outside_a_surface(drift, expectation, is_noted):
    surface = {"points": [[0, 1], [0.5, 1.5]], "values": [[1, 2], [3, 4]]}
    notes = notes_of(stock(expectation, drift=drift, curves={"c": surface}))
    assert any("second argument of c" in note for note in notes) == is_noted


def test_pandas_series_and_frames():
    days = pd.to_datetime(["2026-04-30", "2027-03-24"])
    frame = pd.DataFrame({"day": days, "rate": CURVE["values"]})
    for entry in (
        pd.Series(CURVE["values"], days),
        pd.Series(CURVE["values"], CURVE["points"], name="rate"),
        frame,
        frame[::-1],
        frame.set_index("day"),
        {"points": frame.day, "values": frame.rate},
        {
            "file": pd.read_csv(io.StringIO(WIDE)),
            "columns": ["Maturity", "Rate (%)"],
            "percent": True,
        },
    ):
        assert pieces(entry) == pieces(CURVE)
    for entry in (days, frame.day, frame[["day"]], days.to_numpy("datetime64[ns]")):
        assert scope_of(stock(dates={"d": entry})).dates["d"] == (30 / 365, MARCH_24)
    assert scope_of(stock(parameters=pd.Series({"K": 100, "r": 0.03}))).parameters["r"] == 0.03


def test_a_correlation_as_an_array_or_a_frame():
    matrix, names = (
        np.array([[1, 0.5, -0.2], [0.5, 1, 0.125], [-0.2, 0.125, 1]]),
        ["W1", "W2", "W3"],
    )
    frame = pd.DataFrame(matrix, names, names)

    def read(correlation, equation="dW1 + dW2 + dW3"):
        system = System({"dS": equation}, pd.Series({"S": 1}), correlation)
        return resolve(Problem("final(S)", system))[0].correlation.tolist()

    for given_as in (matrix, matrix.tolist(), frame, frame.iloc[::-1, ::-1], pd.DataFrame(matrix)):
        assert read(given_as) == matrix.tolist()
    for wrong in ((matrix, "dW3 + dW1 + dW2"), (matrix[:2, :2],), (matrix * np.nan,)):
        with pytest.raises(rbmc.InputError, match=r"process\.correlation"):
            read(*wrong)

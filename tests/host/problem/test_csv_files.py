"""Curves, dates and correlations from CSV files, as people save them."""

import pickle
import re

import pytest

import rbmc
from rbmc.problem.identity import identity_parts

PROBLEM = """
expectation = "final(S)"

[process]
kind = "system"
horizon = 2
equations = { dS = "dW1 + dW2 + dW3" }
initial = { S = 1 }
"""
# Where each kind of file goes, its text, and the same in the problem file.
KINDS = {
    "curve": (
        "[curves.f]",
        "time,rate\n0,0.07\n0.5,-0.005\n2,0.125\n",
        "points = [0, 0.5, 2]\nvalues = [0.07, -0.005, 0.125]",
    ),
    "whole numbers": ("[curves.f]", "x,y\n1,100\n2,250\n", "points = [1, 2]\nvalues = [100, 250]"),
    "grid": (
        "[curves.f]",
        "t,80,120\n0,0.3,0.2\n1.5,0.25,0.21\n",
        "points = [[0, 1.5], [80, 120]]\nvalues = [[0.3, 0.2], [0.25, 0.21]]",
    ),
    "dates": ("[dates.d]", "date\n0.25\n0.5\n2\n", None),
    "matrix": (
        "[process.correlation]",
        "noise,W1,W2,W3\nW1,1,0.5,-0.2\nW2,0.5,1,0.1\nW3,-0.2,0.1,1\n",
        "W1.W2 = 0.5\nW1.W3 = -0.2\nW2.W3 = 0.1",
    ),
}
DECIMAL = r"-?[0-9]+\.[0-9]+"
WAYS = {
    "as it is": str,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16")},
    "legacy title": lambda text: f"Données 2030\n{text}".encode("cp1252"),
    "title": lambda text: f"Desk, London\n\n{text}",
    "comments": lambda text: f"# 0.5\n{text}# 9,9\n",
    "empty rows": lambda text: text.replace("\n", "\r\n,,\r\n\r\n"),
    "empty columns": lambda text: re.sub("(.+)", r",\1,,", text),
    **{
        name: lambda text, d=d: text.replace(",", d)
        for name, d in {"tabs": "\t", "spaces": "  "}.items()
    },
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quotes": lambda text: re.sub("([^,\n]+)", r'"\1"', text),
    "percent": lambda text: re.sub(DECIMAL, lambda n: f"{float(n[0]) * 100:g}%", text),
    "minus signs": lambda text: text.replace("-", "−"),
    "descending": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
}


@pytest.fixture
def load(tmp_path):
    def load(kind, content):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "data.csv").write_bytes(data)
        (tmp_path / "problem.toml").write_text(f'{PROBLEM}{KINDS[kind][0]}\nfile = "data.csv"')
        return rbmc.load(tmp_path / "problem.toml")

    return load


@pytest.fixture
def inline(tmp_path):
    def inline(kind):
        heading, _, entries = KINDS[kind]
        table = f"{heading}\n{entries}" if entries else "[dates]\nd = [0.25, 0.5, 2]"
        (tmp_path / "inline.toml").write_text(PROBLEM + table)
        return identity_parts(rbmc.load(tmp_path / "inline.toml"))

    return inline


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_ways_of_saving_mean_the_same(load, inline, kind, way):
    assert identity_parts(load(kind, WAYS[way](KINDS[kind][1]))) == inline(kind)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("curve", "0,0.07\n0.5,-0.005\n2,0.125"),
        ("curve", "0;0,07\n0,5;-0,005\n2;0,125"),
        ("grid", ",120,80\n0,0.2,0.3\n1.5,0.21,0.25"),
        ("dates", "0.25,0.5,2"),
        ("matrix", "1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1"),
        ("matrix", "# W3,W2,W1\n1,0.1,-0.2\n0.1,1,0.5\n-0.2,0.5,1"),
        ("matrix", "W3,W2,W1\n-,-,-\n1,0.1,-0.2\n,1,0.5\n,,1"),
        ("matrix", "w1,w2,DW3\n1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1"),
        ("curve", "2030-06-30\n0,0.07\n0.5,-0.005\n2,0.125"),
        ("matrix", "dW3,1\ndW1,-0.2,1\ndW2,0.1,0.5,1"),
    ],
)
def test_other_layouts(load, inline, kind, text):
    assert identity_parts(load(kind, text)) == inline(kind)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("curve", "t,r\n0,1\n1,2\n0,3", "row 4: repeats the point 0"),
        ("curve", "t,r\n0,n/a\n1,2", "row 2: 'n/a' is not a number"),
        ("curve", "t,r\n,0.5\n1,2\n2,3", "row 2: has a gap"),
        ("curve", "3X,0.02\n1,0.03", "row 1: '3X' is not a number"),
        ("curve", "t,r\n2030-06-30,0.02", "row 2: '2030-06-30' is a date .* add today"),
        ("curve", "t;r\n0;1,250\n1;2", "row 2: '1,250' may be 1250 or 1.25"),
        ("curve", "t,rate (%)\n0,2.5", r"row 1: 'rate \(%\)' names a unit"),
        ("curve", "rate,time\n0.02,0\n0.03,1", "row 1: has 'time' second"),
        ("curve", "rate,tenor_years\n0.02,1", r'row 1: .* columns = \["tenor_years", "rate"\]'),
        ("curve", "0.02,1M\n0.03,1Y", r"row 1: has '1M' second, .* columns = \[2, 1\]"),
        ("curve", ",name,t,r\n0,a,0,0.1\n1,b,1,0.2", r'has 4 columns .*"name".* = \["t", "r"\]'),
        ("curve", ",t,r\n0,0.5,0.1\n1,1,0.2", r'row 2: has 3 columns .* = \["t", "r"\]'),
        ("curve", "t,r\n0,1\n1,2,3", "row 3: has 3 cells"),
        ("curve", "t,r", "has no rows of numbers"),
        ("curve", b"PK\x03\x04", "is a workbook"),
        ("curve", "0,1\n" * 300_000, "is larger than 1 MiB"),
        ("grid", "t,80,120\n0,0.3,0.2\n1,,0.2", "row 3: has a gap"),
        ("grid", "t,80,120\n0,0.3\n1,0.3", "row 2: has a gap"),
        ("grid", "t,80,80\n0,0.3,0.2", "row 1: repeats the point 80"),
        ("grid", "0,0.3,0.2\n1,0.3,0.2", "row 1: has 3 columns"),
        ("dates", "date\n0.5\n3", "row 3: the date 3 is outside the horizon"),
        ("dates", "date\nabout 0.5\n1", "row 2: 'about 0.5' is not a number"),
        ("dates", "0,1\n1,2", "row 1: has 2 columns"),
        ("matrix", "W1,W2\n1,0.5\n0.4,1", "row 3: the matrix is not symmetric"),
        ("matrix", "W1,W4\n1,0.5\n0.5,1", "row 1: unknown noise 'W4'"),
        ("matrix", "W1,W2\n1,\n,1", "row 2: has a gap, where W1 meets W2"),
        ("matrix", "1,0.5\n0.5,1", "row 1: needs a row above it with the noises' names"),
        ("matrix", "1,1,1\n1,1,0\n1,0,1", "is not positive semi-definite"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_what_is_ambiguous_is_refused_with_file_and_row(load, kind, text, message):
    with pytest.raises(rbmc.InputError, match=rf"data\.csv: {message}"):
        load(kind, text)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_needs_no_file(load, inline, tmp_path, kind):
    pickled = pickle.dumps(load(kind, KINDS[kind][1]))
    (tmp_path / "data.csv").unlink()
    assert identity_parts(pickle.loads(pickled)) == inline(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_another_value_is_another_problem(load, inline, kind):
    text = KINDS[kind][1].replace("5", "6")
    assert identity_parts(load(kind, text)) != inline(kind)

"""What is valid but probably meant otherwise runs as written, and gets a note."""

import json
import pickle

import pytest

import rbmc
from rbmc.presentation import with_arguments
from rbmc.problem.definition import notes_of
from tests.support import EXAMPLES, command

TEXT = (EXAMPLES / "asian_call.toml").read_text()
PAYOFF = "max(average(x) - K, 0)"


@pytest.fixture
def file(tmp_path):
    def file(changes=(), parameters=""):
        text = TEXT + parameters
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / "problem.toml").write_text(text, "utf-8")
        return path

    return file


@pytest.mark.parametrize(
    ("changes", "parameters", "overrides", "note"),
    [
        ({PAYOFF: "(final(x) - K)+ - 5"}, "", {}, "max(u, 0)"),
        ({PAYOFF: "(final(x) - K)^+ - 5"}, "", {}, "max(u, 0)"),
        ({PAYOFF: "(final(x) - K)⁺ exp(r)"}, "", {}, "max(u, 0)"),
        ({"exp(-r * T)": "e^-r * T"}, "", {}, "(e^a) * b"),
        ({"sigma * x": "x^1/2"}, "", {}, "u^(1/2)"),
        ({PAYOFF: "LOG(final(x))"}, "", {}, "natural"),
        ({PAYOFF: "max(S_T - K, 0)"}, "S_T = 110", {}, "does not depend on the process"),
        ({'"r * x"': '"r * x * dt"'}, "dt = 0.01", {}, "dt is a parameter"),
        ({"sigma * x": "x * kick"}, 'dW = 0.1\nkick = "2 * dW"', {}, "dW is a parameter"),
        ({'"r * x"': '"r * S"'}, "S = 100", {}, "the process itself is called x"),
        ({}, "horizon = 2", {}, "does not set the process's horizon, which is 1"),
        ({"-r * T": "-r * maturity"}, "maturity = 2", {}, 'horizon = "maturity"'),
        ({}, "S0 = 90", {}, 'x0 = "S0"'),
        ({}, "q = 0", {"q": 1}, "--set q: changes nothing"),
        ({}, 'q = 0\ncarry = "r - q"', {"q": 1}, "--set q: changes nothing"),
        ({"- K": "- S0"}, "S0 = 100", {"S0": 90}, "does not set the process's x0"),
        ({"x0 = 100": 'x0 = "K"', "sigma * x": "x / 5"}, "", {"x0": 90}, "--set K changes both"),
    ],
)
def test_one_note(file, changes, parameters, overrides, note):
    (only,) = notes_of(rbmc.load(file(changes, parameters), overrides))
    assert note in only


@pytest.mark.parametrize(
    ("changes", "parameters", "overrides"),
    [
        ({PAYOFF: "(final(x) - K) + -5 + (K)+1 + final(x)^-1 + final(x)^2/2"}, "", {}),
        ({PAYOFF: "dt * at * sum * where * final(x)"}, "dt = 1\nat = 1\nsum = 1\nwhere = 1", {}),
        ({"x0 = 100": "x0 = 0", "average(x)": "S0 * exp(final(x))"}, "S0 = 100", {}),
        ({"x0 = 100": 'x0 = "S0"', "sigma * x": "sigma * S0"}, "S0 = 100", {"S0": 90}),
        ({"horizon = 1": 'horizon = "horizon"'}, "horizon = 2", {"horizon": 3}),
        ({'"r * x"': '"carry * x"'}, 'q = 0\ncarry = "r - q"\nspare = 1', {"q": 1, "x0": 90}),
    ],
)
def test_no_note(file, changes, parameters, overrides):
    assert notes_of(rbmc.load(file(changes, parameters), overrides)) == ()


def test_the_examples_have_none():
    assert not any(notes_of(rbmc.load(path)) for path in EXAMPLES.glob("*.toml"))


def test_notes_survive_pickling_and_change_no_digit(file):
    problem = pickle.loads(pickle.dumps(rbmc.load(file(parameters="q = 0"), {"q": 1})))
    noted, plain = (rbmc.estimate(each, samples=[100]) for each in (problem, rbmc.load(file())))
    assert noted.estimate == plain.estimate
    assert noted.notes == (*map(with_arguments, notes_of(problem)), *plain.notes) != plain.notes


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "--samples", 100, "--json"),
        ("diagnose", "--samples", 100, "--finest", 2, "--rmse", 1, "--json"),
        ("sample",),
    ],
    ids=lambda arguments: arguments[0],
)
def test_each_command_shows_a_note_once(file, arguments):
    done = command(*arguments, file(parameters="horizon = 2"))
    assert done.returncode == 0
    assert done.stderr.count("note: parameters.horizon") == 1
    if "--json" in arguments:
        assert json.loads(done.stdout)["notes"][0].startswith("parameters.horizon")

"""Bad input ends in one clear message, and users' text stays text."""

import io

import pytest
from click.testing import CliRunner

import rbmc
from rbmc.api.progress import ProgressLine
from rbmc.cli import app, arguments
from rbmc.errors import printable
from tests.support import EXAMPLES

ASIAN = EXAMPLES / "asian_call.toml"
TEXT = ASIAN.read_text()
STEERING = "\x1b[31m\x07\x9b\u202e\r"


def nested(pattern, depth):
    text = "x"
    for _ in range(depth):
        text = pattern.format(text)
    return text


LONG_MAXIMUM = "max({}" + ",t,x" * 15 + ")"


@pytest.mark.parametrize(
    ("expectation", "process", "message"),
    [
        (f"final({nested('(0 < {} < 2)', 24)})", rbmc.BrownianMotion(), "parts when written out"),
        (f"integral({nested(LONG_MAXIMUM, 25)})", rbmc.BrownianMotion(), "nested too deeply"),
        ("final(x)", rbmc.SDE(0, nested(LONG_MAXIMUM, 14), 1), "nested too deeply"),
        ("final(9^9^9^t)", rbmc.BrownianMotion(9), "too large"),
        ("final(x * t^t^t^t)", rbmc.BrownianMotion(9.5), "too large"),
        ("average(x)", rbmc.SDE(0, 1, 1, 1e-320), "other units"),
        (
            f"final({nested('({} + 1)^(16 * 16)', 6)})".replace("x", "t"),
            rbmc.BrownianMotion(9),
            "too large",
        ),
    ],
    ids=[
        "chains",
        "height",
        "height of a coefficient",
        "tower",
        "tower of floats",
        "horizon",
        "powers",
    ],
)
def test_expressions_that_would_blow_up(expectation, process, message):
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.Problem(expectation, process)


def test_a_few_nested_chains_are_taken():
    assert rbmc.Problem(f"final({nested('(0 < {} < 2)', 10)})", rbmc.BrownianMotion())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("K = 100", "K" + ".a" * 30_000 + " = 1", "nested too deeply"),
        ("K = 100", "K = " + "9" * 5000, "too large"),
        ("K = 100", "K = [0x" + "f" * 5000 + "]", "not a list"),
        ('"sde"', "0x" + "f" * 5000, "must be in quotes"),
        ("K = 100", '["line 99"]\n["line 99"]', "twice"),
    ],
    ids=["dotted key", "digits", "list", "kind", "key like a place"],
)
def test_files_that_would_blow_up(tmp_path, old, new, message):
    (path := tmp_path / "problem.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(rbmc.InputError, match=message):
        rbmc.load(path)


@pytest.mark.parametrize("text", ["100,000", "1,000,000", "100,000,10,000"])
def test_thousands_are_not_levels(text):
    with pytest.raises(rbmc.InputError, match="not thousands"):
        arguments.counts(text)


@pytest.mark.parametrize(
    ("text", "noted"), [("1,024", True), ("2,500", True), ("400,100", False), ("0,000,100", False)]
)
def test_a_plan_that_looks_like_one_number_gets_a_note(capsys, text, noted):
    assert arguments.counts(text) == [int(part) for part in text.split(",")]
    assert ("not thousands" in capsys.readouterr().err) == noted


def test_only_what_steers_is_overflowed():
    assert printable("σ ± é \\ \x1b\n\u202e\udcff") == r"σ ± é \ \x1b\n\u202e\udcff"


@pytest.mark.parametrize(
    "line",
    [
        ["run", "{}"],
        ["run", "kind.toml"],
        ["run", ASIAN, "{}"],
        ["run", ASIAN, "--{}"],
        ["run", ASIAN, "--set", "{}=1"],
        ["run", ASIAN, "--set", "K={}"],
        ["run", ASIAN, "--engine", "{}"],
        ["run", ASIAN, "--seed", "{}"],
        ["selftest", "--port", "{}"],
        ["example", "{}"],
        ["--{}"],
        ["{}"],
    ],
    ids=lambda line: " ".join(part for part in line if part != ASIAN),
)
def test_no_control_character_reaches_the_terminal(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kind.toml").write_text(TEXT.replace('"sde"', r'"\u001b[31m"'))
    done = CliRunner().invoke(app, [str(part).format(STEERING) for part in line], color=True)
    assert done.exit_code in (2, 4)
    assert r"\x1b" in done.output
    assert done.output.replace("\n", "").isprintable()


def test_a_terminal_interprets_no_markup(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with ProgressLine() as line:
        line.stage("[/stage]\x07")
        line.warn("[bold]:smile:\x07")
    assert r"[bold]:smile:\x07" in terminal.getvalue()
    assert "\x07" not in terminal.getvalue()


def test_the_report_shows_text_as_text(tmp_path):
    (path := tmp_path / "<b>\u202e.toml").write_text(TEXT)
    report = tmp_path / "report.html"
    line = ["diagnose", path, "--samples", 100, "--finest", 2, "--rmse", 1, "--report", report]
    assert CliRunner().invoke(app, list(map(str, line))).exit_code == 0
    assert r"<h1>&lt;b&gt;\u202e.toml</h1>" in report.read_text("utf-8")

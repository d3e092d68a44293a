"""What a caller from Python sees."""

import inspect
import io
import sys
from types import SimpleNamespace

import pytest

import rbmc
from rbmc.presentation import with_arguments
from tests.support import EXAMPLES, command

FILE = EXAMPLES / "european_call.toml"


def test_objects_print_briefly_and_show_as_tables():
    problem = rbmc.load(FILE, sweeps={"K": list(range(70, 120))})
    prepared = rbmc.prepare(rbmc.load(FILE), rmse=0.1)
    swept, single = rbmc.estimate(problem, samples=[100]), prepared()
    for shown in (problem, prepared, swept, single):
        assert len(repr(shown)) < 250 and "\n" not in repr(shown)
        assert shown._repr_html_().startswith("<table>")
    assert "50 entries" in repr(swept) and "10 more rows" in swept._repr_html_()
    assert f"{single.estimate:.1f}"[:3] in repr(single) and "converged" in repr(single)


def test_a_table_escapes_what_the_user_wrote():
    html = rbmc.Problem("final(x) < 1", rbmc.BrownianMotion())._repr_html_()
    assert "final(x) &lt; 1" in html


def test_progress_shows_in_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    rbmc.estimate(rbmc.load(FILE), rmse=0.1)
    assert not terminal.getvalue()
    rbmc.estimate(rbmc.load(FILE), rmse=0.1, progress=True)
    assert "sampling on twin" in terminal.getvalue() and "━" in terminal.getvalue()


def test_progress_shows_in_a_notebook(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data.get("text/html", "")))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle)
    )
    rbmc.estimate(rbmc.load(FILE), rmse=0.1, progress=True)
    assert "sampling on twin <progress" in "".join(shown) and not shown[-1]


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("a longer --max-time, or --rmse 0.02.", "a longer max_time, or rmse=0.02."),
        ("--rmse a=1e-05 --rmse b:S=2", 'rmse={"a": 1e-05, "b:S": 2}'),
        ("--rmse 3 --rmse S,rho=0.4", 'rmse={"": 3, "S,rho": 0.4}'),
        ("`rbmc run --port auto`; or --port", "`rbmc run --port auto`; or `port`"),
    ],
)
def test_messages_speak_of_arguments(flags, arguments):
    assert with_arguments(flags) == arguments


def test_errors_and_notes_speak_of_arguments_only_in_python():
    with pytest.raises(rbmc.InputError, match=r'overrides\["Q"\]: no such parameter'):
        rbmc.load(FILE, {"Q": 1})
    assert "--set Q: no such" in command("run", FILE, "--set", "Q=1").stderr
    notes = " ".join(rbmc.estimate(rbmc.load(FILE), rmse=1e-12, max_time=0.5).notes)
    assert "max_time" in notes and "--" not in notes


def test_a_file_name_is_no_problem():
    with pytest.raises(rbmc.InputError, match=r"rbmc\.load reads one"):
        rbmc.estimate(str(FILE))


def test_the_version_and_the_types():
    assert command("--version").stdout == f"rbmc {rbmc.__version__}\n"
    assert len(str(inspect.signature(rbmc.Problem))) < 500
    result = rbmc.estimate(rbmc.load(FILE), samples=[100], sensitivities="K")
    assert isinstance(result.outputs["value"], rbmc.Output)
    assert isinstance(result.sensitivities["K"], rbmc.Estimate)


def test_diagnose_fits_the_rates():
    found = rbmc.diagnose(rbmc.load(FILE), finest=5, rmse=0.05)
    assert isinstance(found, rbmc.Diagnosis) and found.beta == pytest.approx(2, abs=0.3)

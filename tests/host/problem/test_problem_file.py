import pytest

import rbmc
from rbmc.problem.definition import resolve
from tests.support import EXAMPLES

TEXT = (EXAMPLES / "asian_call.toml").read_text()


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        path = tmp_path / "problem.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rbmc.load(path, overrides)

    return load


def meaning(problem):
    law, functional = resolve(problem)
    return law.x0, law.horizon, [float(c) for c in law.coefficients(3.0, 0)], functional


SPELLINGS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "case": TEXT.replace("[process]", "[Process]").replace('kind = "sde"', 'KIND = "SDE"'),
    "quoted": TEXT.replace("0.05", '"0.05"').replace("x0 = 100", 'x0 = " 1e2 "'),
    "minus": TEXT.replace("-", "−").replace("0.05", "5e−2"),
    "curly quotes": TEXT.replace('"r * x"', "“r * x”"),
    "horizon by name": TEXT.replace("horizon = 1", 'horizon = "T"') + "T = 1\n",
    "derived": TEXT.replace("K = 100", 'K = "500 * sigma"'),
    **{
        name: TEXT.replace("sigma", name)
        for name in ("σ", "µ", "lambda", "gamma", "beta", "S", "N", "E", "I", "e", "exp")
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_mean_the_same(load, name):
    assert meaning(load(SPELLINGS[name])) == meaning(load(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("drift", "drfit", "process.drfit: unknown key; did you mean 'drift'"),
        ("[parameters]", "[parameter]", "did you mean 'parameters'"),
        ('"sde"', '"sdee"', "process.kind: .*did you mean 'sde'"),
        ('kind = "sde"', "", "process.kind: is missing"),
        ("x0 = 100", "", "process.x0: is missing"),
        ("x0 = 100", "x0 = 100\nX0 = 1", "given twice"),
        ("x0 = 100", "x0 = true", "process.x0: must be a number"),
        ("x0 = 100", "x0 = nan", "process.x0: .*undefined"),
        ("horizon = 1", "horizon = -1", "process.horizon: must be positive"),
        ("0.05", "0,05", "line 12.*decimal point"),
        ("0.05", '"0,05"', "parameters.r: .*decimal comma"),
        ('"r * x"', "r * x", "line 6.*in quotes"),
        ('"r * x"', '"log(-x)"', "process.drift: is not finite at x0"),
        ("K = 100", "K = 100\nT = 2", "parameters.T: T is the horizon"),
        ("K = 100", "K = 100\nx = 2", "parameters.x: .*rename"),
        ("average(x)", "x", r"expectation: .*final\(x\)"),
        ("average(x)", "average(final(x))", "inside average"),
        ("K = 100", "K = " + "[" * 5000, "nested too deeply"),
        ("K = 100", "K = " + "9" * 400, "too large"),
        ("# An", "#" * 2**20, "larger than 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(load, old, new, message):
    with pytest.raises(rbmc.InputError, match=message):
        load(TEXT.replace(old, new))


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(rbmc.InputError, match="line 7 is not UTF-8"):
        load(TEXT.replace("sigma", "σ").encode("cp1253"))


def test_overrides(load):
    problem = load(TEXT, K="105", x0=90, T=2)
    assert (problem.parameters["K"], problem.process.x0, problem.process.horizon) == ("105", 90, 2)
    with pytest.raises(rbmc.InputError, match="did you mean 'sigma'"):
        load(TEXT, sigam=1)

"""A hint points to the problem that was meant, and never to another one."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbmc
from rbmc.errors import misspelling
from rbmc.problem import hints
from rbmc.problem.processes import KINDS
from tests.support import EXAMPLES

PARAMETERS = {"r": 0.05, "sigma": 0.2, "K": 100}
TEXT = (EXAMPLES / "asian_call.toml").read_text()
DECLARE = "[parameters]"


def refusal(expectation="final(x)", drift="r * x", **parameters):
    with pytest.raises(rbmc.InputError) as raised:
        rbmc.Problem(expectation, rbmc.SDE(drift, "sigma * x", 100), PARAMETERS | parameters)
    return str(raised.value)


@pytest.mark.parametrize(
    ("drifts", "right", "wrong"),
    [
        (["r * x * dt", "r * x dt", "x * dW", "x * dB_t", "x * dW(t)"], "factor of dt", DECLARE),
        (["dS = r * S * dt", "x * sqrt(Δt)", "sigma * W_t", "x * Z"], "factor of dt", DECLARE),
        (["r * S", "r * X", "r * S_t", "r * S_{t}", "r * x[t]"], "written x", DECLARE),
        (["r * x(t)", "r * S(t)", "x(t - 1)"], "written x", "* (...)"),
        (["r(t) * x", "sigma(t, x)"], "formula", "* (...)"),
        (["r(t) * x", "vol(t, x)", "interp(t)"], "[curves]", "not available"),
        (["x(1 - x)", "r(K - x)"], "* (...)", "final"),
        (["K - r_t", "K - Y(t)"], "is the process, write x", DECLARE),
        (["sqrt(v) * x", "x_bar - x", "sigma2 * x"], "Only if it is a constant", "did you mean"),
        (["σ * x", "Sigma * x"], "did you mean 'sigma'", "product"),
        (["1 / 2r", "e^-rt", "1 / sqrt(x) r"], "bracket them", DECLARE),
        ([r"\sigma x", "\theta - x", "\rho * x", "\frac{1}{x}"], "LaTeX", DECLARE),
        (["log10(x)"], "log(u) / log(10)", "did you mean"),
        (["atanh(x)", "cot(x)", "erfc(x)", "expm1(x)"], "it is (", "did you mean"),
        (["r .* x"], "without the point", "unexpected"),
    ],
    ids=lambda value: ascii(value[0]) if isinstance(value, list) else "",
)
def test_coefficients(drifts, right, wrong):
    for drift in drifts:
        message = refusal(drift=drift)
        assert right in message and wrong not in message, drift


@pytest.mark.parametrize(
    ("expectations", "right", "wrong"),
    [
        (["x(T)", "x_T", "S_T", "ST", "S_{T}", "S(T)", "x[-1]", "x(end)"], "is final(x)", DECLARE),
        (["x(0.5)", "S(T / 2)"], "at(x, 0.5)", "*"),
        (["final(x) / x0", "final(x) / S_0", "x(0)"], 'x0 = "S0"', "did you mean"),
        (["max(final(x) - X, 0)"], DECLARE, "horizon"),
        (["E[final(x)]", "E(x_T)", "𝔼[x]", "E^Q[x]", "E_Q[x]"], "expectation itself", "'e'"),
        (["exp(-rT)"], "write r * T", DECLARE),
        (["exp(-r * t) * final(x)"], "exp(-r * T)", "average"),
        (["max(x)", "max(final(x) - K)"], "max(u, 0); the path's extreme", "varies"),
        (["maximum(x - K, 0)"], "max(a, b)", "varies"),
        (["maximum(final(x) - K, 0)"], "max(a, b)", "multiply"),
        (["MAX(final(x) - K; 0)"], "commas separate", "extreme"),
        (["final(x) - 1,000", "max(final(x)-1,000,0)"], "write 1000.", "write 10000"),
        (["final(x) - 1 000", "final(x) - 1'000"], "no thousands separator", "product"),
        (["final(x) - 100k"], "plain number", "'K'"),
        (["5% * final(x)"], "write 0.05", "product"),
        (
            [f"(final(x) - K){end}" for end in ("+", "^+", "^{+}", "_+", "+ * 2")],
            "max(u, 0)",
            "ends",
        ),
        (["1_{final(x) > K}", "I(final(x) > K)", "1{final(x) > K}"], "indicator", "product"),
        (["final(x) > K or final(x) < 1"], "max(a > b, c > d)", "add"),
        (["|final(x)|"], "abs(", "comparison"),
        (["integral(x dt)", "integral(x * dt)"], "already over t", DECLARE),
        (["integral(x * dW)"], "only integrals over t", DECLARE),
        (["maximum(x,0,2)", "average(x, 0,5)"], "(g, D)", "decimal"),
        (["sum(x, 1,000)", "at(x, 0,5)", "sum(0,5 * x, 12)"], "decimal comma", "takes"),
        (["integral(x,0,1)"], "(a < t < b)", "decimal"),
        (["log(final(x), 2)"], "log(u) / log(b)", "decimal"),
        (["exp(sigma * W_T)"], "noise of an SDE is not available", DECLARE),
    ],
    ids=lambda value: ascii(value[0]) if isinstance(value, list) else "",
)
def test_expectations(expectations, right, wrong):
    for expectation in expectations:
        message = refusal(expectation)
        assert right in message and wrong not in message, expectation


@pytest.mark.parametrize(
    ("expectation", "change", "right"),
    [
        ("v", "dW", "final(v) is its value at T"),
        ("S_T", "dW", "final(S)"),
        ("S(0.5)", "dW", "at(S, 0.5)"),
        ("final(S) / S0", "dW", "at(S, 0)"),
        ("final(x)", "dW", "the states are S, v"),
        ("max(S)", "dW", "maximum(S)"),
        ("P(S > 1)", "dW", "(final(S) > K)"),
        ("integral(S * dW)", "dW", "add a state"),
        ("1", "S_t * dt", "written S, without its time"),
        ("1", "S * dw1", "a noise is d, a capital letter"),
        ("1", "S * W1", "only a differential"),
        ("1", "u * dt", "another needs an equation"),
    ],
)
def test_hints_for_a_system_name_its_states(expectation, change, right):
    with pytest.raises(rbmc.InputError) as raised:
        rbmc.Problem(expectation, rbmc.System({"dS": change, "dv": "dW"}, {"S": 1, "v": 1}))
    assert right in str(raised.value) and not re.search(r"[ (]x\b", str(raised.value))


def test_parameters():
    assert "only those above it" in refusal(a="b", b=1)
    assert 'horizon = "T"' in refusal(a="1 / T")
    assert "this is a constant" in refusal(a="0.2 * x")
    assert "horizon in [process]" in refusal(t=2)


@pytest.mark.parametrize(
    ("old", "new", "right"),
    [
        ('"sde"', '"gbm"', 'drift = "r * x" and diffusion = "sigma * x"'),
        ('"sde"', '"Geometric Brownian Motion"', 'diffusion = "sigma * x"'),
        ('"sde"', '"Ornstein–Uhlenbeck process"', 'drift = "kappa * (theta - x)"'),
        ('"sde"', '"fractional-brownian-motion"', 'kind = "fbm"'),
        ('"sde"', '"merton"', "an event with a rate"),
        ('"sde"', '"heston"', 'kind = "system"'),
        ('"sde"', '"rbm"', "the kinds are"),
        ('"sde"', '"brownian-motion"', "only sde can have one"),
        ("horizon", "maturity", "did you mean 'horizon'"),
        ("diffusion", "sigma", "only that of dW"),
        ("horizon", "steps", "chooses the steps"),
        ("0.05", "2.5%", "write 0.025"),
        ("K = 100", "K = 1,000", "write 1000."),
        ("K = 100", "K = 1 000", "no thousands separator"),
        ("K = 100", "K = 100;", "leave out the ';'"),
        ('"sigma * x"', r'"\sigma x"', "LaTeX"),
        ("horizon = 1", "horizon = 2030-06-30", "today"),
    ],
)
def test_files(tmp_path, old, new, right):
    (path := tmp_path / "problem.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(rbmc.InputError) as raised:
        rbmc.load(path)
    assert right in str(raised.value)


@pytest.mark.parametrize("model", ["gbm", "black76", "bachelier", "vasicek", "cir", "cev"])
def test_the_hint_for_a_model_is_an_sde(model):
    kind, drift, diffusion = hints.unknown_kind(model).split('"')[1::2]
    parameters = dict.fromkeys(["r", "mu", "sigma", "kappa", "theta", "beta"], 0.5)
    assert rbmc.Problem("final(x)", KINDS[kind](drift, diffusion, 1), parameters)


def test_only_slips_are_corrected():
    known = ["sigma", "beta", "fbm", "K1"]
    assert [misspelling(word, known) for word in ("sigam", "Beta")] == ["sigma", "beta"]
    assert not any(misspelling(word, known) for word in ("sigma2", "theta", "gbm", "K2"))


PIECES = [*"xStTEKe_()[]{}+-*/^,;.%|=<1 0", "final(", "max(", "dt", "np", "W", "1,000", "norm"]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_every_refusal_has_words(text):
    for process in (rbmc.SDE(text, 1, 1), rbmc.BrownianMotion()):
        try:
            rbmc.Problem(text, process, PARAMETERS)
        except rbmc.InputError as error:
            assert "None" not in str(error)

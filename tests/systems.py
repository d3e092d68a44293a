"""Systems, dates and curves whose values are known."""

import math
from pathlib import Path

from scipy.special import ndtr

from rbmc import SDE, Problem, System

HESTON = {"r": 0.05, "kappa": 5, "theta": 0.04, "xi": 0.25, "rho": -0.5}
FELLER_VIOLATED = {"r": 0, "kappa": 0.5, "theta": 0.04, "xi": 1}
VARIANCE = "kappa * (theta - v) * dt + xi * sqrt(v) * dW2"
CALL, HESTON_CALL = "exp(-r * T) * max(final(S) - 100, 0)", 10.45967


def heston(payoff=CALL, horizon=1, **parameters):
    equations = {"dS": "r * S * dt + sqrt(v) * S * dW1", "dv": VARIANCE}
    process = System(equations, {"S": 100, "v": 0.04}, {("W1", "W2"): "rho"}, horizon)
    return Problem(payoff, process, HESTON | parameters)


def stocks(payoff, volatilities, starts, rho):
    names = range(1, len(starts) + 1)
    process = System(
        {f"dS{n}": f"S{n} * (0.05 * dt + {volatilities[n - 1]} * dW{n})" for n in names},
        {f"S{n}": starts[n - 1] for n in names},
        {(f"W{m}", f"W{n}"): rho for m in names for n in names if m < n},
    )
    return Problem(f"exp(-0.05) * {payoff}", process)


def stock(payoff, r=0.05, sigma=0.2, horizon=1, **tables):
    return Problem(payoff, SDE("r * x", f"{sigma} * x", 100, horizon), {"r": r}, **tables)


AUTOCALLABLE = (
    "where(at(x, 1) >= 100, 108 * exp(-r), "
    "where(at(x, 2) >= 100, 116 * exp(-2 * r), exp(-3 * r) * redemption))"
)
REDEMPTION = "where(final(x) >= 100, 124, where(final(x) >= 70, 100, final(x)))"
TERMS = {
    "r": {"points": [0, 0.5, 1], "values": [0.02, 0.03, 0.045], "interpolation": "step"},
    "sigma": {"points": [0, 0.7, 2], "values": [0.35, 0.2, 0.25]},
}
SMILE = {"vol": {"file": str(Path(__file__).with_name("local_volatility.csv"))}}

# By characteristic functions, closed forms, convolution, and Crank-Nicolson for the smile.
ONE_LEVEL = {
    "exchange": (stocks("max(final(S1 - S2), 0)", (0.3, 0.2), (100, 95), 0.4), 13.77678, 0.003),
    "basket": (
        stocks(
            "max(final((S1 * S2 * S3 * S4 * S5)^(1/5)) - 100, 0)",
            (0.2, 0.25, 0.3, 0.35, 0.4),
            [100] * 5,
            0.25,
        ),
        8.38696,
        0.003,
    ),
    "one noise twice": (
        stocks("max(final(S1 - S2), 0)", (0.3, 0.2), (100, 100), 1),
        100 * (2 * ndtr(0.05) - 1),
        0.003,
    ),
    "discrete barrier": (
        stock("exp(-r * T) * (minimum(x, 50) > 95) * max(final(x) - 100, 0)", 0.1, 0.3, 0.2),
        4.906789,
        0.004,
    ),
    "monthly asian": (stock("exp(-r) * max(average(x, 12) - 100, 0)"), 6.156038, 0.002),
    "autocallable": (
        stock(AUTOCALLABLE, 0.03, 0.25, 3, definitions={"redemption": REDEMPTION}),
        94.7606,
        0.01,
    ),
    "term structure": (
        Problem(
            "exp(-integral(r(t))) * max(final(x) - 110, 0)",
            SDE("r(t) * x", "sigma(t) * x", 100, 2),
            curves=TERMS,
        ),
        12.70143,
        0.003,
    ),
    # The slowest mode of the corridor; the next that counts is smaller by exp(-4 pi^2).
    "corridor": (
        Problem("(minimum(b) > -0.5) * (maximum(b) < 0.5)", System({"db": "dW"}, {"b": 0})),
        4 / math.pi * math.exp(-(math.pi**2) / 2),
        1e-6,
    ),
    "moving barrier": (Problem("minimum(x - (0.5 * t - 1)) > 0", SDE(0, 1, 0)), 0.5098617, 2e-4),
    "cliquet": (
        stock(
            "exp(-r) * 100 * sum(max(x / previous(x) - 1, 0), resets)",
            dates={"resets": [0.25, 0.4, 1]},
        ),
        15.28901,
        0.003,
    ),
}
SEVERAL_LEVELS = {
    "heston": (heston(), HESTON_CALL, 0.003),
    "almost black-scholes": (heston(xi=1e-7), 10.450584, 0.003),
    "clark-cameron": (
        Problem("cos(final(Y))", System({"dX": "dW1", "dY": "X * dW2"}, {"X": 0, "Y": 0})),
        0.8050182,
        2e-4,
    ),
    "oscillator": (
        Problem(
            "final(q^2)",
            System(
                {"dq": "p * dt", "dp": "-(4 * q + 0.5 * p) * dt + 0.8 * dW"},
                {"q": 1, "p": 0},
                horizon=5,
            ),
        ),
        0.2177864,
        2e-4,
    ),
    "smile": (
        Problem(
            "exp(-0.03) * max(final(x) - 100, 0)",
            SDE("0.03 * x", "vol(t, x) * x", 100),
            curves=SMILE,
        ),
        9.892238,
        0.003,
    ),
    "range": (
        Problem("(maximum(B) - minimum(B))^2", System({"dB": "dW"}, {"B": 0})),
        4 * math.log(2),
        0.005,
    ),
    "two lookbacks": (
        Problem("maximum(A) * maximum(B)", System({"dA": "dW1", "dB": "dW2"}, {"A": 0, "B": 0})),
        2 / math.pi,
        0.002,
    ),
}
BARRIERS = f"(minimum(S) > 90) * (maximum(S) < 110) * {CALL}"
FELLER_VIOLATED_CASES = {
    "long": (heston(horizon=10, **FELLER_VIOLATED, rho=-0.9), 13.08467, 0.01),
    "double barrier": (heston(BARRIERS, **FELLER_VIOLATED, rho=0), 0.7487018, 0.003),
}

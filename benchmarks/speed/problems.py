"""The problems that every contender is given."""

import math
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import ncx2

import rbmc
from rbmc_model.formats import FloatArray

SPOT, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.2
CIR_START, CIR_MEAN, REVERSION, CIR_SIGMA = 0.03, 0.04, 0.5, 0.1
SINH_START = 0.5
HESTON_TERMS = {"v0": 0.04, "kappa": 5.0, "theta": 0.04, "xi": 0.25, "rho": -0.5}  # as in heston.c
BASKET_SIGMAS, BASKET_RHO = (0.2, 0.25, 0.3, 0.35, 0.4), 0.25


class Benchmark(NamedTuple):
    name: str
    problem: rbmc.Problem
    value: float
    rmse: float  # that every contender can reach
    tight_rmse: float  # that takes the strongest rival some seconds


def _call(statistic: str) -> rbmc.Problem:
    motion = rbmc.SDE(f"{RATE} * x", f"{SIGMA} * x", SPOT)
    return rbmc.Problem(discounted_call(statistic), motion)


def _cir_call() -> float:
    """Returns the true value, from the non-central chi-square law of the end value."""
    decay = math.exp(-REVERSION)
    scale = CIR_SIGMA**2 * (1 - decay) / (4 * REVERSION)
    end = ncx2(4 * REVERSION * CIR_MEAN / CIR_SIGMA**2, CIR_START * decay / scale, scale=scale)
    return float(end.expect(lambda x: x - CIR_START, lb=CIR_START, ub=1, epsabs=1e-12))


def lognormal_call(mean: float, variance: float) -> float:
    """Returns a one-year call's value, if the log of the price over SPOT has these moments."""
    deviation, forward = math.sqrt(variance), SPOT * math.exp(mean + variance / 2)
    low = (math.log(SPOT / STRIKE) + mean) / deviation
    return float(math.exp(-RATE) * (forward * ndtr(low + deviation) - STRIKE * ndtr(low)))


def basket_covariance() -> FloatArray:
    correlation = BASKET_RHO + (1 - BASKET_RHO) * np.eye(len(BASKET_SIGMAS))
    return correlation * np.outer(BASKET_SIGMAS, BASKET_SIGMAS)


def discounted_call(underlying: str) -> str:
    return f"exp(-{RATE}) * max({underlying} - {STRIKE}, 0)"


def _heston_call() -> rbmc.Problem:
    equations = {
        "dS": f"{RATE} * S * dt + sqrt(v) * S * dW1",
        "dv": "kappa * (theta - v) * dt + xi * sqrt(v) * dW2",
    }
    model = rbmc.System(equations, {"S": SPOT, "v": "v0"}, {("W1", "W2"): "rho"})
    return rbmc.Problem(discounted_call("final(S)"), model, HESTON_TERMS)


def _geometric_basket() -> tuple[rbmc.Problem, float]:
    sigmas, covariance = dict(enumerate(BASKET_SIGMAS, 1)), basket_covariance()
    market = rbmc.System(
        {f"dS{n}": f"S{n} * ({RATE} * dt + {sigma} * dW{n})" for n, sigma in sigmas.items()},
        {f"S{n}": SPOT for n in sigmas},
        {(f"W{m}", f"W{n}"): BASKET_RHO for m, n in combinations(sigmas, 2)},
    )
    mean = f"final(({' * '.join(market.initial)})^(1 / {len(sigmas)}))"
    value = lognormal_call(RATE - np.diag(covariance).mean() / 2, covariance.mean())
    return rbmc.Problem(discounted_call(mean), market), value


def _sinh_call() -> float:
    """Returns the true value, using that X is sinh(W + asinh(x0))."""
    shift = math.asinh(SINH_START)
    rising, falling = (math.exp(sign * shift) * ndtr(shift + sign) for sign in (1, -1))
    return float(math.exp(0.5) * (rising - falling) / 2)


# Closed forms, but for the Asian call: J. E. Zhang's table has it to eight digits.
EUROPEAN = Benchmark(
    "European call", _call("final(x)"), lognormal_call(RATE - SIGMA**2 / 2, SIGMA**2), 0.002, 1e-4
)
ASIAN = Benchmark("Asian call", _call("average(x)"), 5.7630881, 0.002, 1.3e-4)
SQUARE_ROOT = Benchmark(
    "CIR call",
    rbmc.Problem(
        f"max(final(x) - {CIR_START}, 0)",
        rbmc.SDE(f"{REVERSION} * ({CIR_MEAN} - x)", f"{CIR_SIGMA} * sqrt(x)", CIR_START),
    ),
    _cir_call(),
    2e-6,
    2.8e-7,
)
SINH = Benchmark(
    "sinh call",
    rbmc.Problem("max(final(x), 0)", rbmc.SDE("x / 2", "sqrt(1 + x^2)", SINH_START)),
    _sinh_call(),
    5e-4,
    5e-5,
)
LAPLACE = Benchmark(
    "Karhunen-Loève",
    rbmc.Problem("exp(-integral(x^2) / 2)", rbmc.BrownianMotion()),
    math.cosh(1) ** -0.5,
    5e-5,
    3e-6,
)
ALL = (EUROPEAN, ASIAN, SQUARE_ROOT, SINH, LAPLACE)

# By the characteristic function, by Sobol points with the geometric control, and in closed form.
HESTON = Benchmark("Heston call", _heston_call(), 10.4596717, 0.01, 1e-3)
MONTHLY_ASIAN = Benchmark("monthly Asian call", _call("average(x, 12)"), 6.156038, 3e-4, 2e-5)
BASKET = Benchmark("geometric basket", *_geometric_basket(), 3e-4, 2e-5)


def _workload(name: str, value: float, rmse: float) -> Benchmark:
    problem = rbmc.load(Path(__file__).with_name("workloads") / f"{name}.toml")
    return Benchmark(name, problem, value, rmse, rmse)


# These have no closed form. Each value is from a run of the C rival to a fifth of the rmse or less.
WORST_OF = _workload("worst_of_local_volatility", 86.015, 0.1)
SABR = _workload("sabr_long_dated", 99.078, 0.1)
DUFFING = _workload("duffing_first_passage", 0.0962, 6e-4)

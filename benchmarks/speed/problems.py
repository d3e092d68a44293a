"""The problems that every contender is given."""

import math
from typing import NamedTuple

from scipy.stats import ncx2

import rbmc

SPOT, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.2
CIR_START, CIR_MEAN, REVERSION, CIR_SIGMA = 0.03, 0.04, 0.5, 0.1


class Benchmark(NamedTuple):
    name: str
    problem: rbmc.Problem
    value: float
    rmse: float


def _call(statistic: str) -> rbmc.Problem:
    motion = rbmc.SDE(f"{RATE} * x", f"{SIGMA} * x", SPOT)
    return rbmc.Problem(f"exp(-{RATE}) * max({statistic}(x) - {STRIKE}, 0)", motion)


def _cir_call() -> float:
    """The end value is a multiple of a non-central chi-square."""
    decay = math.exp(-REVERSION)
    scale = CIR_SIGMA**2 * (1 - decay) / (4 * REVERSION)
    end = ncx2(4 * REVERSION * CIR_MEAN / CIR_SIGMA**2, CIR_START * decay / scale, scale=scale)
    return float(end.expect(lambda x: x - CIR_START, lb=CIR_START, ub=1, epsabs=1e-12))


# Closed forms, but for the Asian call, whose published value has five digits.
EUROPEAN = Benchmark("European call", _call("final"), 10.450584, 0.002)
ASIAN = Benchmark("Asian call", _call("average"), 5.7631, 0.002)
SQUARE_ROOT = Benchmark(
    "non-linear SDE",
    rbmc.Problem(
        f"max(final(x) - {CIR_START}, 0)",
        rbmc.SDE(f"{REVERSION} * ({CIR_MEAN} - x)", f"{CIR_SIGMA} * sqrt(x)", CIR_START),
    ),
    _cir_call(),
    2e-6,
)
LAPLACE = Benchmark(
    "Karhunen-Loève",
    rbmc.Problem("exp(-integral(x^2) / 2)", rbmc.BrownianMotion()),
    0.80501818,
    5e-5,
)
ALL = (EUROPEAN, ASIAN, SQUARE_ROOT, LAPLACE)

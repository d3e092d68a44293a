"""Quantiles, rare events and early exercise, each with its true value and an rmse."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.signal import fftconvolve

import rbmc
from rbmc import SDE, Problem, System
from rbmc_model.formats import FloatArray

from .families.ways import passage_chance

TAIL = stats.norm.sf
MOTION = SDE(drift="0", diffusion="1", x0=0, horizon=1)
END = stats.lognorm(0.2, scale=100 * math.exp(0.03))  # of `stock()`


def stock(start: float = 100, rate: float = 0.05, sigma: float = 0.2, horizon: float = 1) -> SDE:
    return SDE(drift=f"{rate} * x", diffusion=f"{sigma} * x", x0=start, horizon=horizon)


def heston(rate: float, kappa: float, xi: float, rho: float, horizon: float) -> System:
    equations = {
        "dS": f"S * ({rate} * dt + sqrt(v) * dW1)",
        "dv": f"{kappa} * (0.04 - v) * dt + {xi} * sqrt(v) * dW2",
    }
    return System(equations, {"S": 100, "v": 0.04}, {"W1.W2": rho}, horizon=horizon)


def heston_call(kappa: float, xi: float, rho: float, horizon: float, strike: float) -> float:
    """By Lewis's Fourier integral."""

    def integrand(u: float) -> float:
        z = u - 0.5j
        b = kappa - 1j * rho * xi * z
        d = np.sqrt(b * b + xi * xi * (z * z + 1j * z))
        g, decay = (b - d) / (b + d), np.exp(-d * horizon)
        mean = kappa * ((b - d) * horizon - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = 0.04 / xi**2 * (mean + (b - d) * (1 - decay) / (1 - g * decay))
        return np.exp(exponent + 1j * u * math.log(100 / strike)).real / (u * u + 0.25)

    return 100 - math.sqrt(100 * strike) / math.pi * quad(integrand, 0, 2000, limit=2000)[0]


def bermudan(
    payoff: Callable[[FloatArray], FloatArray],
    start: float,
    dates: int,
    rate: float = 0.06,
    sigma: float = 0.2,
    drift: float | None = None,
) -> float:
    """The value over a year, by convolutions on a grid."""
    grid, step = np.linspace(-3, 3, 16001), 1 / dates
    mean = ((rate if drift is None else drift) - sigma**2 / 2) * step
    kernel = stats.norm.pdf(grid[4000:-4000], -mean, sigma * math.sqrt(step))
    values = np.zeros(len(grid))
    for date in range(dates, 0, -1):
        values = np.maximum(values, math.exp(-rate * date * step) * payoff(start * np.exp(grid)))
        values = fftconvolve(np.pad(values, 4000, "edge"), kernel / kernel.sum(), "valid")
    return values[8000]


def _excursion() -> float:
    grid = np.linspace(-5, 4.5, 1500)
    return np.interp(0, grid, passage_chance(-grid, grid, 1, 10))


def _assets(count: int, drift: float, noise: str, horizon: float) -> System:
    equations = {f"dS{n}": f"S{n} * ({drift} * dt + {noise.format(n)})" for n in range(count)}
    return System(equations, {f"S{n}": 100 for n in range(count)}, horizon=horizon)


_BASKET_SIGMA = 0.3 * math.sqrt(0.36 + 0.64 / 5)

OUTPUT_CASES: dict[str, tuple[Problem, float, float]] = {
    "value at risk": (
        Problem("quantile(100 - final(x), 0.99)", stock()),
        100 - END.ppf(0.01),
        0.01,
    ),
    "expected shortfall": (
        Problem("shortfall(100 - final(x), 0.99)", stock()),
        100 - END.expect(ub=END.ppf(0.01), conditional=True),
        0.01,
    ),
    "mean given a fall": (
        Problem("mean(final(x) * (final(x) < 80)) / mean(final(x) < 80)", stock()),
        END.expect(ub=80, conditional=True),
        0.003,
    ),
    "median of a maximum": (
        Problem("quantile(maximum(x), 0.5)", SDE(drift=0.3, diffusion=1, x0=0, horizon=2)),
        1.3148733,  # by the reflection principle
        0.001,
    ),
    "quartiles of a non-linear SDE": (
        Problem(
            "quantile(final(x), 0.75) - quantile(final(x), 0.25)",
            SDE(drift="x / 2", diffusion="sqrt(1 + x^2)", x0=0, horizon=1),
        ),
        2 * math.sinh(stats.norm.ppf(0.75)),
        0.005,
    ),
    "one in a billion": (Problem("final(x) > 340", stock()), END.sf(340), 6e-12),
    "two tails": (
        Problem("(final(x) > 5.8) + (final(x) < -6)", MOTION),
        TAIL(5.8) + TAIL(6),
        4.3e-11,
    ),
    "excursion": (
        Problem("maximum(x) > 4.5", SDE(drift="-x", diffusion=1, x0=0, horizon=10)),
        _excursion(),
        6.5e-10,
    ),
    "three centuries": (Problem("final(x)", stock(1, 0.02, 0.3, 300)), math.exp(6), 2),
    "area of a bridge": (
        Problem("integral(x) > 1.9", rbmc.BrownianBridge()),
        TAIL(1.9 * math.sqrt(12)),
        2.3e-13,
    ),
    "Heston without a variance": (
        Problem("max(final(S) - 130, 0)", heston(0, 0.4, 1, -0.4, 15)),
        heston_call(0.4, 1, -0.4, 15, 130),
        0.1,
    ),
    "Bermudan put": (
        Problem("exercise(exp(-0.06 * t) * max(40 - x, 0), 50)", stock(36, 0.06)),
        bermudan(lambda x: 40 - x, 36, 50),
        0.004,
    ),
    "Bermudan max-call": (
        Problem(
            "exercise(exp(-0.05 * t) * max(max(S0, S1) - 100, 0), 9)",
            _assets(2, -0.05, "0.2 * dW{}", 3),
        ),
        13.901722,  # by convolutions on a grid
        0.02,
    ),
    "Bermudan geometric basket": (
        Problem(
            "exercise(exp(-0.05 * t) * max(100 - (S0 * S1 * S2 * S3 * S4)^0.2, 0), 12)",
            _assets(5, 0.05, "0.3 * (0.6 * dM + 0.8 * dW{})", 1),
        ),
        bermudan(lambda x: 100 - x, 100, 12, 0.05, _BASKET_SIGMA, 0.005 + _BASKET_SIGMA**2 / 2),
        0.02,
    ),
}

"""Problem files of any size, with their true values."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from problems import BASKET_RHO, RATE, SIGMA, SPOT, discounted_call, lognormal_call

from rbmc_model.formats import FloatArray

RMSE = 0.01


class Written(NamedTuple):
    text: str
    value: float


def geometric_asian(dates: int) -> Written:
    """Writes an Asian call that is fixed on working days, so that the steps are uneven."""
    gaps = np.resize([1.0, 1, 1, 1, 3], dates)
    times = np.cumsum(gaps) / gaps.sum()
    text = _stock("exp(average(log(x), fixings))", f"{SIGMA} * x")
    text += f"[dates]\nfixings = {times.tolist()}\n"
    variance = SIGMA**2 * np.minimum.outer(times, times).mean()
    return Written(text, lognormal_call((RATE - SIGMA**2 / 2) * times.mean(), variance))


def geometric_basket(assets: int) -> Written:
    numbers, sigmas = range(assets), np.linspace(0.2, 0.4, assets)
    mean = f"exp(final({' + '.join(f'log(S{n})' for n in numbers)}) / {assets})"
    lines = [
        f'expectation = "{discounted_call(mean)}"',
        '[process]\nkind = "system"\n[process.equations]',
        *(f'dS{n} = "S{n} * ({RATE} * dt + {sigmas[n]} * dW{n})"' for n in numbers),
        "[process.initial]",
        *(f"S{n} = {SPOT}" for n in numbers),
        "[process.correlation]",
        *(f"W{m}.W{n} = {BASKET_RHO}" for m, n in combinations(numbers, 2)),
    ]
    square = np.mean(sigmas**2)
    variance = BASKET_RHO * sigmas.mean() ** 2 + (1 - BASKET_RHO) * square / assets
    return Written("\n".join(lines), lognormal_call(RATE - square / 2, variance))


def term_structure(points: int) -> Written:
    times = np.linspace(0, 1, points)
    sigmas = SIGMA * (1 + 0.3 * np.sin(10 * times))
    early, late = sigmas[:-1], sigmas[1:]
    variance = float(np.mean(early**2 + early * late + late**2) / 3)
    text = _stock("final(x)", "sigma(t) * x") + _curve("sigma", times, sigmas)
    return Written(text, lognormal_call(RATE - variance / 2, variance))


def local_volatility(points: int) -> Written:
    """Writes a call whose volatility is a table on uneven points. The table is a straight line, so
    the true value is known."""
    prices = SPOT * np.exp(np.linspace(-3, 3, points))
    text = _stock("final(x)", "sigma(x)") + _curve("sigma", prices, SIGMA * prices)
    return Written(text, lognormal_call(RATE - SIGMA**2 / 2, SIGMA**2))


def _stock(underlying: str, diffusion: str) -> str:
    return (
        f'expectation = "{discounted_call(underlying)}"\n[process]\nkind = "sde"\n'
        f'drift = "{RATE} * x"\ndiffusion = "{diffusion}"\nx0 = {SPOT}\n'
    )


def _curve(name: str, points: FloatArray, values: FloatArray) -> str:
    return f"[curves.{name}]\npoints = {points.tolist()}\nvalues = {values.tolist()}\n"


SERIES: dict[str, tuple[Callable[[int], Written], tuple[int, ...]]] = {
    "dates": (geometric_asian, (25, 250, 2500)),
    "assets": (geometric_basket, (6, 60)),
    "points in t": (term_structure, (100, 1000, 10_000)),
    "points in x": (local_volatility, (100, 1000, 10_000)),
}

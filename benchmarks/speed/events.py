"""Times problems with events beside vectorised rivals in numpy. Run it on an idle machine:

.venv/bin/python benchmarks/speed/events.py
"""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from numpy.random import Generator
from timing import Row, show, timed

import rbmc
from rbmc_model.formats import FloatArray

EXAMPLES = Path(__file__).parents[2] / "examples"
_SEEDS, _BATCH, _RIVAL_SECONDS = range(3), 1 << 14, 0.5
_BATES_STEPS = 16  # for the trapezoids of the variance's integral
_BATES_JUMP = {"rate": 0.6, "draw": {"J": "normal(-0.12, 0.1)"}, "set": {"S": "S * exp(J)"}}
HESTON = rbmc.Problem(
    "exp(-0.03 * T) * max(final(S) - 105, 0)",
    rbmc.System(
        {
            "dS": "(0.03 - 0.6 * (exp(-0.115) - 1)) * S * dt + sqrt(v) * S * dW1",
            "dv": "2 * (0.05 - v) * dt + 0.5 * sqrt(v) * dW2",
        },
        {"S": 100, "v": 0.04},
        {"W1.W2": -0.6},
        horizon=2,
    ),
)
BATES = dataclasses.replace(HESTON, events={"jump": _BATES_JUMP})


def _jumps(rng: Generator, count: float, mean: float, deviation: float) -> FloatArray:
    """Draws the sum of all lognormal jumps at once, less its compensator."""
    counts = rng.poisson(count, _BATCH)
    total = counts * mean + deviation * np.sqrt(counts) * rng.standard_normal(_BATCH)
    return np.asarray(total - count * math.expm1(mean + deviation**2 / 2))


def exact_merton(rng: Generator) -> FloatArray:
    logarithm = 0.03 + 0.2 * rng.standard_normal(_BATCH) + _jumps(rng, 1, -0.1, 0.15)
    return math.exp(-0.05) * np.maximum(100 * np.exp(logarithm) - 100, 0)


def conditional_bates(rng: Generator) -> FloatArray:
    """Takes the variance's exact steps, and the price in one draw given those."""
    step, variance, integral = 2 / _BATES_STEPS, np.full(_BATCH, 0.04), np.zeros(_BATCH)
    decay = math.exp(-2 * step)
    scale = 0.5**2 * (1 - decay) / 8
    for _ in range(_BATES_STEPS):
        moved = scale * rng.noncentral_chisquare(1.6, variance * decay / scale)
        integral, variance = integral + (variance + moved) * step / 2, moved
    logarithm = 0.06 - integral / 2 - 0.6 / 0.5 * (variance - 0.04 - 0.2 + 2 * integral)
    logarithm += 0.8 * np.sqrt(integral) * rng.standard_normal(_BATCH)
    price = 100 * np.exp(logarithm + _jumps(rng, 1.2, -0.12, 0.1))
    return math.exp(-0.06) * np.maximum(price - 105, 0)


def walk_on_spheres(rng: Generator) -> FloatArray:
    """Adds up the mean times within the largest discs, which only a Brownian motion allows."""
    places, times, inside = np.full(_BATCH, 0.3 + 0j), np.zeros(_BATCH), np.arange(_BATCH)
    while inside.size:
        radii = 1 - np.abs(places)
        times[inside] += radii**2 / 2
        places += radii * np.exp(2j * math.pi * rng.random(inside.size))
        far = np.abs(places) < 1 - 1e-4
        places, inside = places[far], inside[far]
    return times


def _rival(batch: Callable[[Generator], FloatArray], rmse: float) -> tuple[float, float]:
    """Returns the time to an error on two cores, as half of one core's, and the estimate."""
    rng, batches, started = np.random.default_rng(0), [], time.perf_counter()
    while (seconds := time.perf_counter() - started) < _RIVAL_SECONDS:
        batches.append(batch(rng))
    payoffs = np.concatenate(batches)
    return seconds / len(payoffs) * payoffs.var() / rmse**2 / 2, payoffs.mean()


def _seconds(problem: rbmc.Problem, rmse: float) -> float:
    rbmc.estimate(problem, rmse=10 * rmse)  # loads the kernels
    runs = (timed(partial(rbmc.estimate, problem, rmse=rmse, seed=seed)) for seed in _SEEDS)
    return median(run.seconds if run.result.converged else math.inf for run in runs)


def _step_seconds(problem: rbmc.Problem) -> float:
    """Times a plan on level 6 alone, less one of a tenth of the samples."""
    run = partial(rbmc.estimate, problem, engine="float32")
    _, short, long = (timed(partial(run, samples=[0] * 6 + [10**n])) for n in (6, 6, 7))
    return float((long.seconds - short.seconds) / (long.result.steps - short.result.steps))


def times() -> Iterator[Row]:
    yield "", "rmse", "rbmc", "rival", "rival's estimate"
    for name, problem, rmse, batch in (
        ("Merton call", rbmc.load(EXAMPLES / "merton_call.toml"), 0.005, exact_merton),
        ("Bates call", BATES, 0.01, conditional_bates),
        ("exit time", rbmc.load(EXAMPLES / "exit_time.toml"), 0.0005, walk_on_spheres),
    ):
        seconds, estimate = _rival(batch, rmse)
        cells = f"{_seconds(problem, rmse):.2f} s", f"{seconds:.2f} s", f"{estimate:.4g}"
        yield name, f"{rmse:g}", *cells
    long = rbmc.load(EXAMPLES / "exit_time.toml", {"T": 1000})
    yield "exit time, horizon 1,000", "0.0005", f"{_seconds(long, 0.0005):.2f} s", "", ""


if __name__ == "__main__":
    show(times())
    print(f"A step of Bates takes {_step_seconds(BATES) / _step_seconds(HESTON):.1f} of Heston's.")

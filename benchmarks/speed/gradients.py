"""Times all derivatives beside the price, sweeps beside one entry, and prepared calls. Run it on an
idle machine:

.venv/bin/pip install ".[peers]"
.venv/bin/python benchmarks/speed/gradients.py
"""

import dataclasses
import time
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from timing import Row, show, timed

import rbmc

EXAMPLES = Path(__file__).parents[2] / "examples"
HESTON = rbmc.load(EXAMPLES / "heston_call.toml")
ASSETS = range(10)
BASKET = rbmc.Problem(
    f"exp(-0.03) * max(({' + '.join(f'final(S{n})' for n in ASSETS)}) / 10 - 100, 0)",
    rbmc.System(
        {f"dS{n}": f"S{n} * (0.03 * dt + sigma{n} * dW{n})" for n in ASSETS},
        {f"S{n}": 100 for n in ASSETS},
        {f"W{j}.W{k}": 0.3 for j, k in combinations(ASSETS, 2)},
    ),
    {f"sigma{n}": 0.15 + 0.02 * n for n in ASSETS},
)
_TIMES, _SPOTS = np.linspace(0, 1, 10), np.linspace(60, 150, 10)
_SURFACE = 0.2 + 0.02 * _TIMES[:, None] + 0.1 * (1 - _SPOTS / 100) + 0.3 * (1 - _SPOTS / 100) ** 2
LOCAL_VOLATILITY = rbmc.Problem(
    "max(final(x) - 100, 0)",
    rbmc.SDE("0.03 * x", "vol(t, x) * x", 100),
    curves={"vol": {"points": [_TIMES.tolist(), _SPOTS.tolist()], "values": _SURFACE.tolist()}},
)


def _seconds(problem: rbmc.Problem, **options: Any) -> float:
    """Returns the median time of three seeds, once the kernels are loaded."""
    runs = [timed(partial(rbmc.estimate, problem, seed=seed, **options)) for seed in (0, 0, 1, 2)]
    return median(run.seconds for run in runs[1:])


def on_the_same_paths() -> Iterator[Row]:
    yield "", "derivatives", "price", "with them", "ratio"
    for name, problem, by, plan in (
        ("basket of ten", BASKET, "all", [10**8]),
        ("Heston call", HESTON, "all", [0, 0, 0, 0, 2 * 10**7, 4 * 10**6]),
        ("local volatility, 10 by 10", LOCAL_VOLATILITY, "vol", [0, 0, 0, 0, 0, 5 * 10**6]),
    ):
        alone, both = (
            _seconds(problem, samples=plan, engine="float32", sensitivities=s) for s in ((), by)
        )
        found = rbmc.estimate(problem, samples=[64], sensitivities=by).sensitivities.values()
        count = sum(np.size(each.estimate) for each in found)
        yield name, str(count), f"{alone:.2f} s", f"{both:.2f} s", f"{both / alone:.1f}"


def beside_jax() -> Iterator[Row]:
    """Asks for errors of a share of each quantity's standard deviation."""
    from in_jax import basket_seconds

    yield (
        "basket and 65 derivatives, to a share of each one's deviation",
        "rbmc",
        "JAX",
        "its price",
    )
    paths = 1 << 16
    trial = rbmc.estimate(BASKET, samples=[paths], sensitivities="all", engine="float64")
    deviations = {
        n: e.std_error * paths**0.5 for n, e in {**trial.outputs, **trial.sensitivities}.items()
    }
    for share in (1e-3, 1e-4):
        errors = {name: share * deviation for name, deviation in deviations.items()}
        ours = _seconds(BASKET, rmse=errors, sensitivities="all")
        sigmas = np.array(list(BASKET.parameters.values()))
        theirs, price = basket_seconds(sigmas, 0.3, np.array(list(errors.values())))
        yield f"{share:g}", f"{ours:.2f} s", f"{theirs:.2f} s", f"{price:.3f}"


def sweeps() -> Iterator[Row]:
    yield "Heston calls to 0.0005", "one", "all", "ratio"
    strikes = {"K": {"from": 70, "to": 130, "count": 100}}
    surface = {"s": {"from": 0.1, "to": 1, "count": 10}, "K": {"from": 70, "to": 130, "count": 20}}
    one = _seconds(HESTON, rmse=5e-4)
    for name, changes in (
        ("100 strikes", {"sweeps": strikes}),
        (
            "10 maturities by 20 strikes",
            {"sweeps": surface, "expectation": "exp(-r * s) * max(at(S, s) - K, 0)"},
        ),
    ):
        seconds = _seconds(dataclasses.replace(HESTON, **changes), rmse=5e-4)
        yield name, f"{one:.2f} s", f"{seconds:.2f} s", f"{seconds / one:.1f}"


def prepared_calls() -> Iterator[Row]:
    yield "a prepared Heston call", "time"
    plans: dict[str, Any] = {
        "16 samples on each of 4 levels": {"samples": [16] * 4},
        "to 0.01": {"rmse": 0.01},
    }
    for name, options in plans.items():
        prepared, seconds = rbmc.prepare(HESTON, **options), []
        for kappa in np.linspace(1.9, 2.1, 21):
            started = time.perf_counter()
            prepared({"kappa": kappa})
            seconds.append(time.perf_counter() - started)
        yield name, f"{median(seconds) * 1e3:.1f} ms"


if __name__ == "__main__":
    for table in (on_the_same_paths, beside_jax, sweeps, prepared_calls):
        show(table())

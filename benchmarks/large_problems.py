"""Times large problems from their text to a rough estimate, each with an empty cache.

    .venv/bin/python benchmarks/large_problems.py [NAME ...]

It fails if one takes more than 10 s, or 1 GB.
"""

import math
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable

from rbmc import SDE, Problem, System, estimate

MOST_SECONDS, MOST_MEGABYTES = 10, 1000
STATES = range(64)


def ring() -> tuple[Problem, float]:
    """Double wells, each of which pulls on its two neighbours."""
    equations = {
        f"dx{n}": f"(x{n} - x{n}^3 + sin(x{(n + 1) % 64} - x{n}) + sin(x{(n - 1) % 64} - x{n}))"
        f" * dt + 0.5 * sqrt(1 + x{(n + 1) % 64}^2) * dW{n}"
        for n in STATES
    }
    energy = " + ".join(f"x{n}^2" for n in STATES)
    return Problem(f"final({energy}) / 64", System(equations, {f"x{n}": 0.5 for n in STATES})), 0.01


def mean_field() -> tuple[Problem, float]:
    """Double wells, each of which is drawn to the mean of all."""
    equations = {f"dx{n}": f"(x{n} - x{n}^3 + tanh(m - x{n})) * dt + 0.5 * dW{n}" for n in STATES}
    mean = f"({' + '.join(f'x{n}' for n in STATES)}) / 64"
    process = System(equations, {f"x{n}": 0.5 for n in STATES})
    return Problem("final(m^2)", process, definitions={"m": mean}), 0.01


def _stocks() -> System:
    equations = {f"dS{n}": f"0.03 * S{n} * dt + {0.15 + n / 640} * S{n} * dW{n}" for n in STATES}
    pairs = {(f"W{m}", f"W{n}"): 0.5 for n in STATES for m in range(n)}
    return System(equations, {f"S{n}": 100 for n in STATES}, pairs)


def worst_of() -> tuple[Problem, float]:
    """A continuous barrier on the worst of 64 stocks."""
    worst = f"min({', '.join(f'S{n}' for n in STATES)})"
    return Problem(f"(minimum({worst}) > 60) * final({worst})", _stocks()), 3


def barriers() -> tuple[Problem, float]:
    """The same event, as a barrier on each stock."""
    return Problem(" * ".join(f"(minimum(S{n}) > 60)" for n in STATES), _stocks()), 0.02


def fixings() -> tuple[Problem, float]:
    """An Asian option whose 2,000 fixings are written out."""
    sums = {
        f"part{k}": " + ".join(f"at(x, {(100 * k + n + 1) / 2000})" for n in range(100))
        for k in range(20)
    }
    payoff = f"max(({' + '.join(sums)}) / 2000 - 100, 0)"
    return Problem(payoff, SDE("0.05 * x", "0.2 * x", 100), definitions=sums), 0.2


PROBLEMS: dict[str, Callable[[], tuple[Problem, float]]] = {
    each.__name__: each for each in (ring, mean_field, worst_of, barriers, fixings)
}


def measured(name: str) -> tuple[float, float, float, float]:
    """Returns the estimate, its error, and this process's seconds and megabytes."""
    start = time.perf_counter()
    problem, rmse = PROBLEMS[name]()
    result = estimate(problem, rmse=rmse, max_time=3 * MOST_SECONDS)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result.estimate, result.rmse, time.perf_counter() - start, megabytes


def main() -> int:
    os.environ["OPENBLAS_NUM_THREADS"], failed = "1", False
    print("| problem | estimate | rmse | s | MB |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or PROBLEMS:
        with tempfile.TemporaryDirectory() as os.environ["RBMC_CACHE"]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                value, error, seconds, megabytes = pool.apply(measured, [name])
        print(
            f"| {name} | {value:.4g} | {error:.2g} | {seconds:.1f} | {megabytes:.0f} |", flush=True
        )
        failed |= math.isnan(value) or seconds > MOST_SECONDS or megabytes > MOST_MEGABYTES
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

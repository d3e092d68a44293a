"""The true error over many seeds, against the requested one, for docs/numerics.md.

    .venv/bin/python benchmarks/honesty.py [SEEDS]

Fails if any true rmse is above 1.1 times the requested one.
"""

import math
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import rbmc

EXAMPLES = Path(__file__).parent.parent / "examples"
LIMIT = 1.1


def example(name: str, expectation: str | None = None, **overrides: float) -> rbmc.Problem:
    problem = rbmc.load(EXAMPLES / f"{name}.toml", overrides)
    return rbmc.Problem(expectation or problem.expectation, problem.process, problem.parameters)


# The problem, its true value and the requested rmse.
PROBLEMS = {
    "European call": (example("european_call"), 10.450584, 0.02),
    "Asian call": (example("asian_call", x0=2, K=2, sigma=0.5), 0.2464156905, 1e-3),
    "down-and-out call": (example("barrier_call"), 9.94927, 0.02),
    "digital call": (example("european_call", "exp(-r) * 100 * (final(x) > K)"), 53.232482, 0.04),
    "far out-of-the-money call": (example("european_call", K=200), 0.00479884, 5e-4),
    "CIR bond": (example("cir_bond"), 0.93506311, 1e-4),
    "area of the bridge": (example("bridge_area"), math.sqrt(math.pi / 32), 1e-3),
    "norm of fBm": (example("fbm_norm"), 0.549699, 1e-3),
}


def true_rmse(results: list[rbmc.Result], value: float) -> float:
    return math.sqrt(np.mean([(result.estimate - value) ** 2 for result in results]))


def main(seeds: int) -> int:
    print("| problem | requested rmse | true / requested (board) | true / reported | converged |")
    print("|---|---|---|---|---|")
    worst = 0.0
    for name, (problem, value, rmse) in PROBLEMS.items():
        run = partial(rbmc.estimate, problem, rmse=rmse)
        results = [run(seed=seed) for seed in range(seeds)]
        # A board has a schedule of its own, and the twin's sums.
        with mock.patch("rbmc.engines.fleet.Fleet.on_ports", return_value=None):
            on_board = true_rmse([run(seed=seed, port="none") for seed in range(seeds)], value)
        true = true_rmse(results, value)
        reported = math.sqrt(np.mean([result.rmse**2 for result in results]))
        converged = sum(result.converged for result in results)
        ratios = f"{true / rmse:.2f} ({on_board / rmse:.2f}) | {true / reported:.2f}"
        print(f"| {name} | {rmse:g} | {ratios} | {converged} of {seeds} |", flush=True)
        worst = max(worst, true / rmse, on_board / rmse)
    return worst > LIMIT


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))

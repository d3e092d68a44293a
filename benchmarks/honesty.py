"""The true error over many seeds, against the requested one, for docs/numerics.md.

    .venv/bin/python benchmarks/honesty.py [short | long] [SEEDS]

Short runs take a fraction of a second, and long ones over a second on one core. It fails if a true
rmse is above 1.1 times the requested one by more than so few seeds can explain.
"""

import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import rbmc
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.scheduler import Adaptive

EXAMPLES = Path(__file__).parent.parent / "examples"
LIMIT = 1.1


class Case(NamedTuple):
    problem: rbmc.Problem
    value: float
    short: float  # the requested rmse
    long: float
    sensitivity: str = ""  # if there is one, the value and the errors are its own


def example(name: str, expectation: str | None = None, **overrides: float) -> rbmc.Problem:
    problem = rbmc.load(EXAMPLES / f"{name}.toml", overrides)
    return rbmc.Problem(expectation or problem.expectation, problem.process, problem.parameters)


DIGITAL = "exp(-r) * 100 * (final(x) > K)"
# Closed forms; the Asian call is Linetsky's, and the norm is from its Laplace transform.
CASES = {
    "European call": Case(example("european_call"), 10.450583572, 0.02, 4e-5),
    "Asian call": Case(example("asian_call", x0=2, K=2, sigma=0.5), 0.2464156905, 1e-3, 1.6e-5),
    "down-and-out call": Case(example("barrier_call"), 9.949270309, 0.02, 2e-3),
    "digital call": Case(example("european_call", DIGITAL), 53.232481545, 0.04, 2.5e-3),
    "far out-of-the-money call": Case(example("european_call", K=200), 0.004798835, 5e-4, 3e-5),
    "CIR bond": Case(example("cir_bond"), 0.935063110, 1e-4, 6e-7),
    "area of the bridge": Case(example("bridge_area"), math.sqrt(math.pi / 32), 1e-3, 4e-5),
    "norm of fBm": Case(example("fbm_norm"), 0.54969948, 1e-3, 3e-5),
    "delta of the European call": Case(example("european_call"), 0.636830651, 5e-4, 1.5e-7, "x0"),
    "its gamma": Case(example("european_call"), 0.018762017, 1e-4, 2e-6, "x0,x0"),
}


class Run(NamedTuple):
    seconds: float
    error: float
    reported: float  # as its rmse
    converged: bool


def timed(name: str, length: str, options: dict[str, Any], seed: int) -> Run:
    case, started = CASES[name], time.process_time()
    # A board has a schedule of its own, and the twin's sums.
    schedule = BoardSchedule if options.get("board") else Adaptive
    options = {name: value for name, value in options.items() if name != "board"}
    with mock.patch("rbmc.api.estimation.Adaptive", schedule):
        rmse = getattr(case, length)
        if case.sensitivity:
            rmse = {case.sensitivity: rmse}
            options = options | {"sensitivities": [case.sensitivity]}
        result = rbmc.estimate(case.problem, rmse=rmse, seed=seed, workers=1, **options)
    found = result.sensitivities[case.sensitivity] if case.sensitivity else result.outputs["value"]
    return Run(
        time.process_time() - started, found.estimate - case.value, found.rmse, result.converged
    )


def root_mean_square(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values)))


def main(length: str, seeds: int) -> int:
    others: dict[str, dict[str, Any]] = {}
    if length == "short":
        others = {"float32": {"engine": "float32"}, "board": {"board": True}}
    headings = ["problem", "requested rmse", "CPU time", "true / reported", "true / requested"]
    headings += [*others, "converged"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    worst = 0.0
    with ProcessPoolExecutor() as processes:
        for name, case in CASES.items():
            rmse = getattr(case, length)
            runs = [
                list(processes.map(partial(timed, name, length, options), range(seeds)))
                for options in ({}, *others.values())
            ]
            true = [root_mean_square([run.error for run in group]) for group in runs]
            reported = root_mean_square([run.reported for run in runs[0]])
            converged = [run.converged for group in runs for run in group]
            cells = [name, f"{rmse:g}", f"{np.median([run.seconds for run in runs[0]]):.2g} s"]
            cells += [f"{true[0] / reported:.2f}", *(f"{error / rmse:.2f}" for error in true)]
            print("|", " | ".join(cells), f"| {sum(converged)} of {len(converged)} |", flush=True)
            worst = max(worst, max(true) / rmse)
    return worst > LIMIT * (1 + 1 / math.sqrt(2 * seeds))


if __name__ == "__main__":
    length = sys.argv[1] if sys.argv[1:] else "short"
    sys.exit(main(length, int(sys.argv[2]) if sys.argv[2:] else {"short": 50, "long": 20}[length]))

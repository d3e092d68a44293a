"""Measures the honesty and the time of quantiles, rare events and early exercise:

.venv/bin/python -m benchmarks.stress.outputs [--seeds N] [CASE ...]
"""

import argparse
import time
from statistics import median

import numpy as np

import rbmc

from .known_outputs import OUTPUT_CASES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("cases", nargs="*", default=list(OUTPUT_CASES))
    options = parser.parse_args()
    print("| case | rmse | seconds | converged | true / requested | true / reported | mean error |")
    print("|---" * 7 + "|")
    for name in options.cases:
        (problem, value, rmse), seconds, results = OUTPUT_CASES[name], [], []
        for seed in range(options.seeds):
            started = time.perf_counter()
            results.append(rbmc.estimate(problem, rmse=rmse, seed=seed))
            seconds.append(time.perf_counter() - started)
        errors = np.array([result.estimate - value for result in results]) / rmse
        reported = np.array([result.rmse for result in results]) / rmse
        true, ratio = (np.sqrt(np.mean(each**2)) for each in (errors, errors / reported))
        converged = sum(result.converged for result in results)
        print(
            f"| {name} | {rmse:g} | {median(seconds):.2g} | {converged} | {true:.2f} | {ratio:.2f} "
            f"| {errors.mean():+.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

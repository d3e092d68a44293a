"""Runs rbmc on generated problems with known values. From the root of a clone:

    .venv/bin/python -m benchmarks.stress --first 1000 --count 500 --processes 2
    .venv/bin/python -m benchmarks.stress --show 1234 > problem.toml
    .venv/bin/python -m benchmarks.stress --show 1234 --save folder

It fails if more than 1% of the problems are converged and wrong, or fewer than 90% converge.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a problem gets one core, so before numpy loads

import argparse
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from .attempt import attempt, can_be_tailored, tailored_options
from .catalog import FAMILIES, trial_of, trials_from
from .report import complaint, passes, table


def matching_families(pattern: str) -> list[str]:
    if names := [name for name in FAMILIES if fnmatch(name, pattern)]:
        return names
    raise argparse.ArgumentTypeError(f"'{pattern}' matches none of {', '.join(FAMILIES)}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.stress",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--first", type=int, default=0, metavar="SEED", help="the first seed; 0 by default")
    add("--count", type=int, default=500, help="problems to run; 500 by default")
    add(
        "--families",
        type=matching_families,
        nargs="+",
        default=[list(FAMILIES)],
        metavar="PATTERN",
        help=f"skips the seeds of other families; * matches any text. Of {', '.join(FAMILIES)}",
    )
    add("--engine", help="by default the one that rbmc chooses")
    add("--tailored", action="store_true", help="on the twin of a tailored lane, where one can be")
    add("--bits", type=int, default=32, help="of a normal, with --tailored")
    add("--processes", type=int, default=1, help="problems that run at once; 1 by default")
    add("--max-time", type=float, default=30, metavar="SECONDS", help="for each; 30 by default")
    add("--show", type=int, metavar="SEED", help="prints this seed's problem file instead")
    add("--save", type=Path, metavar="FOLDER", help="with --show, writes it and its CSV files")
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    if options.show is not None:
        trial = trial_of(options.show)
        print(trial.file, end="")
        if options.save:
            trial.save(options.save)
        elif names := ", ".join(trial.case.extras.files):
            print(f"It needs {names} beside it: add --save FOLDER.", file=sys.stderr)
        return 0

    families = set(itertools.chain(*options.families))
    own = tailored_options(options.bits) if options.tailored else {"engine": options.engine}
    trials = trials_from(options.first, families)
    trials = filter(can_be_tailored, trials) if options.tailored else trials
    trials = itertools.islice(trials, options.count)
    run = partial(attempt, options=own, max_time=options.max_time)
    outcomes = []
    with ThreadPoolExecutor(options.processes) as pool:
        # All truths first, so that computing them does not slow the timed runs.
        for outcome in pool.map(run, list(trials)):
            outcomes.append(outcome)
            if line := complaint(outcome):
                print(line, flush=True)
    print(f"\n{table(outcomes)}")
    return 0 if passes(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())

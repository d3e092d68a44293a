"""Runs rbmc on generated problems with known values. From the root of a clone:

    .venv/bin/python -m benchmarks.stress --first 1000 --count 500 --processes 2
    .venv/bin/python -m benchmarks.stress --transformed --count 2000 --record outcomes.jsonl
    .venv/bin/python -m benchmarks.stress --events --count 400
    .venv/bin/python -m benchmarks.stress --show 1234 > problem.toml
    .venv/bin/python -m benchmarks.stress --show 1234 --save folder

It fails if more than 4 in 2,000 problems are converged and wrong, if fewer than 90% converge, or if
the mean error of a family or a transformation, over ten runs or more, is beyond one rmse.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a problem gets one core, so before numpy loads

import argparse
import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path

from .attempt import Outcome, Solver, can_be_tailored, tailored_options
from .catalog import (
    ALL_FAMILIES,
    EVENT_FAMILIES,
    FAMILIES,
    FIRST_EVENT_SEED,
    FIRST_WAYS_SEED,
    WAYS_FAMILIES,
    seeds_from,
    trial_of,
)
from .report import append_outcome, complaint, failures, read_outcomes, table


def matching_families(pattern: str) -> list[str]:
    if names := [name for name in ALL_FAMILIES if fnmatch(name, pattern)]:
        return names
    raise argparse.ArgumentTypeError(f"'{pattern}' matches none of {', '.join(ALL_FAMILIES)}")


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
        default=[list(ALL_FAMILIES)],
        metavar="PATTERN",
        help=f"skips the seeds of other families; * matches any text. Of {', '.join(ALL_FAMILIES)}",
    )
    add("--transformed", action="store_true", help="in other terms, and with the hard families")
    add("--events", action="store_true", help="with jumps, resets and stops, on seeds of their own")
    add("--ways", action="store_true", help="with several ways into a very rare event, likewise")
    add("--record", type=Path, metavar="FILE", help="of JSON lines; its seeds are not run again")
    add("--engine", help="by default the one that rbmc chooses")
    add("--tailored", action="store_true", help="on the twin of a tailored lane, where one can be")
    add("--bits", type=int, default=32, help="of a normal, with --tailored")
    add("--processes", type=int, default=1, help="problems that run at once; 1 by default")
    add("--max-time", type=float, default=30, metavar="SECONDS", help="for each; 30 by default")
    add("--show", type=int, metavar="SEED", help="prints this seed's problem file instead")
    add("--save", type=Path, metavar="FOLDER", help="with --show, writes it and its CSV files")
    options = parser.parse_args()
    options.families = set(itertools.chain(*options.families))
    if options.events or options.ways:
        if options.transformed or options.families != set(ALL_FAMILIES):
            parser.error("--events and --ways take neither --transformed nor --families")
        options.first += FIRST_WAYS_SEED if options.ways else FIRST_EVENT_SEED
        options.families = set(WAYS_FAMILIES if options.ways else EVENT_FAMILIES)
    elif not (options.transformed or options.families & FAMILIES.keys()):
        parser.error("these families need --transformed")
    return options


def outcomes_of(options: argparse.Namespace) -> list[Outcome]:
    recorded = {
        outcome.seed: outcome
        for outcome in (read_outcomes(options.record) if options.record else [])
        if bool(outcome.transformation) == options.transformed
    }
    seeds = seeds_from(options.first, options.families, options.transformed)
    if options.tailored:
        seeds = (seed for seed in seeds if can_be_tailored(trial_of(seed, options.transformed)))
    further = tailored_options(options.bits) if options.tailored else {"engine": options.engine}
    thread = threading.local()

    def start() -> None:
        thread.solver = Solver(further, options.max_time)

    def run(seed: int) -> Outcome:
        if not (outcome := recorded.get(seed)):
            outcome = thread.solver.attempt(trial_of(seed, options.transformed))
            if options.record:
                append_outcome(options.record, outcome)
        if line := complaint(outcome):
            print(line, flush=True)
        return outcome

    with ThreadPoolExecutor(options.processes, initializer=start) as pool:
        return list(pool.map(run, itertools.islice(seeds, options.count)))


def main() -> int:
    options = parse_arguments()
    if options.show is not None:
        trial = trial_of(options.show, options.transformed)
        print(trial.file, end="")
        if options.save:
            trial.save(options.save)
        elif names := ", ".join(trial.case.extras.files):
            print(f"It needs {names} beside it: add --save FOLDER.", file=sys.stderr)
        return 0

    outcomes = outcomes_of(options)
    reasons = failures(outcomes)
    print(f"\n{table(outcomes)}\n", *(f"FAILED: {reason}" for reason in reasons), sep="\n")
    return 1 if reasons else 0


if __name__ == "__main__":
    sys.exit(main())

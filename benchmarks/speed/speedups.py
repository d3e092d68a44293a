"""Times the workloads on a projected ULX3S-85F and on the CPU. Run it on an idle machine:

.venv/bin/python benchmarks/speed/speedups.py [--route NAME ...] [--seeds N] [NAME ...]

A route takes about 20 minutes, and a seed of all workloads about 7. Builds and times stay in
build/lanes, from where a later call goes on. At least one workload must have been routed.
"""

import argparse
import json
import math
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple
from unittest import mock

from drawn_answers import DrawnAnswers, lane_variances
from projection import projected
from tailored import BUILDS, WORKLOADS, chip_of, lane_rates, pace_of, route, workload_for
from timing import Row, show, timed

import rbmc

RECORD = BUILDS / "times.jsonl"
_LOOSER = 12  # times the rmse, for a run in which the twin computes every job of the lanes
_MOST_SECONDS = 60  # a run that takes longer counts as endless
# Two cores of a Zen 5 take about ten seconds for each, and a minute for half of it.
RMSES = {
    "double_well_escape": 2.6e-4,
    "duffing_first_passage": 1.3e-4,
    "heston_daily_barrier": 0.0028,
    "heston_double_barrier": 0.0007,
    "heston_feller_violated": 0.007,
    "neuron_firing": 4.2e-5,
    "range_accrual": 0.0007,
    "sabr_long_dated": 0.024,
    "worst_of_local_volatility": 0.01,
    "worst_of_ten": 0.0017,
}
RMSES_WITH_EVENTS = {
    "bates_daily_barrier": 0.0045,
    "neuron_with_resets": 0.0011,
    "target_redemption": 0.02,
}


class Times(NamedTuple):
    """One seed of one workload. The board's time has the pilot, the link, the self-test and the
    corrections in it."""

    name: str
    seed: int
    cpu_seconds: float
    board_seconds: float
    busy: float  # the share of the board's time in which its lanes took steps
    gap: float  # between a twin's estimate and the CPU's, in units of their joint rmse


@cache
def _variances(name: str) -> dict[int, tuple[float, float]]:
    return lane_variances(workload_for(name).program)


def measured(name: str, seed: int) -> Times:
    problem, rmse = chip_of(name).problem, (RMSES | RMSES_WITH_EVENTS)[name]
    run = partial(rbmc.estimate, problem, engine="float32")  # the fastest engine on all
    run(rmse=30 * rmse)  # loads the kernels, as the twin's run does for the board
    cpu = timed(partial(run, rmse=rmse, seed=seed, max_time=_MOST_SECONDS))
    twin = rbmc.estimate(
        problem,
        rmse=_LOOSER * rmse,
        seed=seed,
        engine="twin",
        tailored="auto",
        max_time=_MOST_SECONDS,
    )
    answers = DrawnAnswers(_variances(name), workload_for(name).program, cpu.result, seed)
    with mock.patch("rbmc.engines.fleet.verify", lambda _, sums, answer: sums(answer.job)):
        board, busy, _ = projected(
            problem, pace_of(name), answers, rmse=rmse, seed=seed, max_time=_MOST_SECONDS
        )
    seconds = (run.seconds if run.result.converged else math.inf for run in (cpu, board))
    gap = (twin.estimate - cpu.result.estimate) / math.hypot(twin.rmse, cpu.result.rmse)
    return Times(name, seed, next(seconds), next(seconds), busy, gap)


def recorded() -> list[Times]:
    lines = RECORD.read_text().splitlines() if RECORD.exists() else []
    return [Times(*json.loads(line)) for line in lines]


def speedups(rmses: Mapping[str, float]) -> Iterator[Row]:
    yield "", "rmse", "seeds", "CPU", "board", "speed-up", "lanes busy", "worst gap"
    ratios, bounds = [], []
    for name, rmse in rmses.items():
        runs = [run for run in recorded() if run.name == name]
        cpu, board = median(r.cpu_seconds for r in runs), median(r.board_seconds for r in runs)
        busy = median(run.busy for run in runs)
        ratios.append(cpu / min(board, _MOST_SECONDS))
        bounds.append("under " * math.isinf(board))
        seconds = f"over {_MOST_SECONDS}" if math.isinf(board) else f"{board:.1f}"
        cells = f"{cpu:.1f} s", f"{seconds} s", f"{bounds[-1]}{ratios[-1]:.2f}", f"{busy:.0%}"
        gap = max((run.gap for run in runs), key=abs)
        yield f"`{name}`", f"{rmse:g}", str(len(runs)), *cells, f"{gap:+.1f}"
    yield "geometric mean", "", "", "", "", f"{max(bounds)}{geometric_mean(ratios):.2f}"


def draw(path: Path) -> None:
    """Draws the README's figure."""
    from matplotlib.figure import Figure

    def ratio(name: str) -> float:
        runs = [run for run in recorded() if run.name == name]
        board = min(median(run.board_seconds for run in runs), _MOST_SECONDS)
        return median(run.cpu_seconds for run in runs) / board

    figure, names = Figure(figsize=(7, 3.8), layout="constrained"), sorted(WORKLOADS, key=ratio)
    axes = figure.subplots()
    bars = axes.barh([name.replace("_", " ") for name in names], list(map(ratio, names)), 0.7)
    axes.bar_label(bars, fmt="%.2f", label_type="center", color="white")
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xlabel("projected speed-up of a ULX3S-85F over two Zen 5 cores")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="all workloads by default")
    parser.add_argument("--route", nargs="+", default=[], choices=WORKLOADS, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--figure", type=Path, help="also draws all workloads' speed-ups")
    options = parser.parse_args()
    names = options.names or WORKLOADS
    for name in options.route:
        route(name)
    for seed in range(options.seeds):
        for name in names:
            if (name, seed) not in {run[:2] for run in recorded()}:
                line = json.dumps(measured(name, seed))
                with RECORD.open("a") as record:
                    print(line, file=record)
    show(lane_rates())
    for rmses in (RMSES, RMSES_WITH_EVENTS):
        if chosen := {name: rmse for name, rmse in rmses.items() if name in names}:
            show(speedups(chosen))
    if options.figure:
        draw(options.figure)


if __name__ == "__main__":
    main()

"""Times the workloads on a projected ULX3S-85F and on the CPU. Run it on an idle machine:

.venv/bin/python benchmarks/speed/speedups.py [--route NAME ...] [--seeds N] [NAME ...]

A route takes about 17 minutes, and so does a seed of all workloads. Builds and times stay in
build/lanes, from where a later call goes on. At least one workload must have been routed.
"""

import argparse
import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple
from unittest import mock

from drawn_answers import DrawnAnswers, LaneSamples, lane_samples
from projection import projected
from tailored import BUILDS, WORKLOADS, chip_of, file_of, lane_rates, pace_of, route, workload_for
from timing import Row, Timed, show, timed

import rbmc

_LOOSER = 30  # times the rmse, for a run in which the twin computes every job of the lanes
_MOST_SECONDS = 300  # a run that takes longer counts as endless
# Two cores of a Zen 5 take about a minute for each, as noise allows.
RMSES = {
    "double_well_escape": 1.1e-4,
    "duffing_first_passage": 5.5e-5,
    "heston_daily_barrier": 0.001,
    "heston_double_barrier": 3.6e-4,
    "heston_feller_violated": 0.0035,
    "neuron_firing": 2e-5,
    "range_accrual": 2.8e-4,
    "sabr_long_dated": 0.0098,
    "worst_of_local_volatility": 0.0043,
    "worst_of_ten": 5.7e-4,
}
# And about ten seconds for these.
RMSES_WITH_EVENTS = {
    "bates_daily_barrier": 0.0045,
    "neuron_with_resets": 0.0011,
    "target_redemption": 0.02,
}


class OnCpu(NamedTuple):
    seconds: float
    estimate: float
    rmse: float
    level_means: list[tuple[int, float]]


class OnBoard(NamedTuple):
    """The time has the pilot, the link, the self-test and the corrections in it."""

    seconds: float
    busy: float  # the share of it in which the lanes took steps
    gap: float  # between a twin's estimate and the CPU's, in units of their joint rmse


def _stored(side: str, name: str, seed: int, measure: Callable[[], tuple[Any, ...]]) -> list[Any]:
    """Measures once, and keeps the figures for later calls."""
    if not (file := BUILDS / f"{side}-{name}-{seed}.json").exists():
        file.write_text(json.dumps(measure()))
    return list(json.loads(file.read_text()))


def _seconds(run: Timed) -> float:
    return run.seconds if run.result.converged else math.inf


@cache
def _lane_samples(name: str) -> dict[int, LaneSamples]:
    return lane_samples(workload_for(name))


def on_cpu(name: str, seed: int) -> OnCpu:
    problem, rmse = rbmc.load(file_of(name)), (RMSES | RMSES_WITH_EVENTS)[name]

    def measure() -> OnCpu:
        run = partial(rbmc.estimate, problem, engine="float32")  # the fastest engine on all
        run(rmse=_LOOSER * rmse)  # loads the kernels, as the twin's run does for the board
        _, result = done = timed(partial(run, rmse=rmse, seed=seed, max_time=_MOST_SECONDS))
        means = [(level.level, level.mean) for level in result.levels]
        return OnCpu(_seconds(done), result.estimate, result.rmse, means)

    return OnCpu(*_stored("cpu", name, seed, measure))


def on_board(name: str, seed: int) -> OnBoard:
    def measure() -> OnBoard:
        problem, cpu = chip_of(name).problem, on_cpu(name, seed)
        rmse = (RMSES | RMSES_WITH_EVENTS)[name]
        options: dict[str, Any] = {"seed": seed, "max_time": _MOST_SECONDS}
        twin = rbmc.estimate(
            problem, rmse=_LOOSER * rmse, engine="twin", tailored="auto", **options
        )
        answers = DrawnAnswers(
            _lane_samples(name), workload_for(name).program, cpu.level_means, seed
        )
        with mock.patch("rbmc.engines.fleet.verify", lambda _, sums, answer: sums(answer.job)):
            run, busy, _ = projected(problem, pace_of(name), answers, rmse=rmse, **options)
        gap = (twin.estimate - cpu.estimate) / math.hypot(twin.rmse, cpu.rmse)
        return OnBoard(_seconds(run), busy, gap)

    return OnBoard(*_stored("board", name, seed, measure))


def _median_seconds(side: Callable[[str, int], OnCpu | OnBoard], name: str, seeds: int) -> float:
    return median(side(name, seed).seconds for seed in range(seeds))


def speedup(name: str, seeds: int) -> float:
    return _median_seconds(on_cpu, name, seeds) / _median_seconds(on_board, name, seeds)


def speedups(rmses: Mapping[str, float], seeds: int) -> Iterator[Row]:
    yield "", "rmse", "CPU", "board", "speed-up", "lanes busy", "worst gap"
    for name, rmse in rmses.items():
        times = [f"{_median_seconds(side, name, seeds):.1f} s" for side in (on_cpu, on_board)]
        runs = [on_board(name, seed) for seed in range(seeds)]
        busy, gap = median(run.busy for run in runs), max((run.gap for run in runs), key=abs)
        cells = f"{speedup(name, seeds):.2f}", f"{busy:.0%}", f"{gap:+.1f}"
        yield f"`{name}`", f"{rmse:g}", *times, *cells
    yield "geometric mean", "", "", "", f"{geometric_mean(speedup(n, seeds) for n in rmses):.2f}"


def draw(path: Path, seeds: int) -> None:
    """Draws the README's figure."""
    from matplotlib.figure import Figure

    ratio = partial(speedup, seeds=seeds)
    figure, names = Figure(figsize=(7, 3.8), layout="constrained"), sorted(WORKLOADS, key=ratio)
    axes = figure.subplots()
    bars = axes.barh([name.replace("_", " ") for name in names], list(map(ratio, names)), 0.7)
    axes.bar_label(bars, fmt="%.2f", padding=-32, color="white")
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
    show(lane_rates())
    for rmses in (RMSES, RMSES_WITH_EVENTS):
        if chosen := {name: rmse for name, rmse in rmses.items() if name in names}:
            show(speedups(chosen, options.seeds))
    if options.figure:
        draw(options.figure, options.seeds)


if __name__ == "__main__":
    main()

"""Measures rbmc beside its peers, for docs/performance.md. Run it on an idle machine:

.venv/bin/pip install ".[peers]"
.venv/bin/python benchmarks/speed [rates | accuracy | board | process | cluster ...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # contenders get one core, so before numpy loads

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import rivals
from paced_board import PacedBoard
from problems import ALL, ASIAN, EUROPEAN, Benchmark

import rbmc
from rbmc_boards.catalog import boards

HAS_PEERS = all(map(find_spec, ("QuantLib", "qmcpy")))
if HAS_PEERS:
    import peers

EXAMPLE = Path(__file__).parents[2] / "examples/asian_call.toml"
BOARD = boards()["ulx3s-85f"]
MOST_SEEDS, SECONDS_FOR_SEEDS = 20, 4
ROUNDS = 10

Row = tuple[str, ...]


class Timed(NamedTuple):
    seconds: float
    result: Any


def timed(work: Callable[[], Any]) -> Timed:
    started = time.perf_counter()
    result = work()
    return Timed(time.perf_counter() - started, result)


def best(work: Callable[[], Any], repeats: int) -> Timed:
    return min((timed(work) for _ in range(repeats)), key=lambda run: run.seconds)


class Sprint(NamedTuple):
    steps: int
    work: Callable[[], Any]


def best_rates(sprints: list[Sprint]) -> dict[Sprint, float]:
    """A shared machine's speed drifts, so the contenders take turns."""
    rounds = [[timed(sprint.work).seconds for sprint in sprints] for _ in range(ROUNDS)]
    fastest = zip(sprints, np.min(rounds, axis=0), strict=True)
    return {sprint: sprint.steps / seconds for sprint, seconds in fastest}


def twin_sprint(workers: int, case: Benchmark, level: int) -> Sprint:
    """The hardware jobs alone, through the engine's threads."""
    from rbmc.compiler.choice import compile_scheme
    from rbmc.compiler.ranges import Ranges
    from rbmc.engines.local import LocalEngine
    from rbmc.mlmc.terms import Start, Task, costs_of
    from rbmc.mlmc.workload import Layout, Workload
    from rbmc.options import Options
    from rbmc.survey import survey

    pilot = survey(case.problem, Options())
    workload = Workload(pilot.scheme, Layout(Start(0), compile_scheme(Ranges(pilot, 0, 0))), 0)
    term, engine = workload.terms(level)[0], LocalEngine(workload, costs_of("twin"), workers, None)
    tasks = [Task(term, number, workload.job_samples(term)) for number in range(8 * workers)]
    steps = sum(task.samples for task in tasks) * workload.steps(term)
    return Sprint(steps, lambda: list(engine.run(tasks)))


def rival_sprint(sampler: rivals.Sampler, fine_steps: int, case: Benchmark, level: int) -> Sprint:
    paths = fine_steps >> level
    work = partial(sampler, case, np.random.default_rng(0), level, paths)
    return Sprint(paths * rivals.steps_of(level), work)


def rates() -> Iterator[Row]:
    contenders = {
        "twin": partial(twin_sprint, 1),
        "twin, two cores": partial(twin_sprint, 2),
        "C": partial(rival_sprint, rivals.in_c, 1 << 28),
        "numpy": partial(rival_sprint, rivals.in_numpy, 1 << 23),
    }
    table = {
        name: [[sprint(case, 6), sprint(case, 0)] for case in ALL]
        for name, sprint in contenders.items()
    }
    loop = partial(rivals.numba_loop, np.random.default_rng(0), 6, 10**6)
    table["plain numba loop"] = [[Sprint(10**6 * rivals.steps_of(6), loop)]]
    if HAS_PEERS:
        paths = (partial(peers.quantlib, case, 0, 50_000) for case in (EUROPEAN, ASIAN))
        table["QuantLib"] = [[Sprint(50_000 * peers.STEPS, run)] for run in paths]
    rate = best_rates([sprint for row in table.values() for cell in row for sprint in cell])

    def figures(cell: list[Sprint]) -> str:
        deep, *flat = (f"{rate[sprint] / 1e6:,.0f}" for sprint in cell)
        return f"{deep} ({flat[0]})" if flat else deep

    yield "M steps/s on level 6 (level 0)", *(case.name for case in ALL)
    for name, row in table.items():
        yield name, *map(figures, row)
    if HAS_PEERS:
        runs = (timed(partial(peers.cub_mlmc, c._replace(rmse=0.01), 0)) for c in (EUROPEAN, ASIAN))
        figures_of_runs = (f"{run.result[1] / run.seconds / 1e6:.0f}" for run in runs)
        yield "QMCPy, over a run", *figures_of_runs


def on_a_board(case: Benchmark, seed: int, schedule: str) -> tuple[Timed, float, float]:
    """The run, the share of the time that the lanes were busy, and the host's cores at work."""
    sums: dict[bytes, int] = {}
    run = partial(
        rbmc.estimate, case.problem, rmse=case.rmse, seed=seed, schedule=schedule, port="paced"
    )
    for _ in ("rehearsal", "in real time"):
        board = PacedBoard(BOARD.lanes, BOARD.clock_mhz * 1e6, sums)
        with mock.patch("rbmc.engines.device.SerialPort", return_value=board):
            processor_seconds, outcome = time.process_time(), timed(run)
    busy = float(np.mean(list(board.busy_seconds.values())))
    cores = (time.process_time() - processor_seconds) / outcome.seconds
    return outcome, busy / outcome.seconds, cores


def over_seeds(case: Benchmark, run: Callable[[int], Timed]) -> str:
    started, runs = time.perf_counter(), [run(0)]
    while len(runs) < MOST_SEEDS and time.perf_counter() - started < SECONDS_FOR_SEEDS:
        runs.append(run(len(runs)))
    seconds, estimates = np.array(runs).T
    error = math.sqrt(np.mean((estimates - case.value) ** 2)) / case.rmse
    return f"{np.median(seconds):.3g} s, {error:.2f} ({len(runs)})"


def accuracy() -> Iterator[Row]:
    def twin(schedule: str, case: Benchmark, seed: int) -> Timed:
        options: dict[str, Any] = {"rmse": case.rmse, "seed": seed, "schedule": schedule}
        return timed(lambda: rbmc.estimate(case.problem, workers=1, **options).estimate)

    def board(schedule: str, case: Benchmark, seed: int) -> Timed:
        seconds, result = on_a_board(case, seed, schedule)[0]
        return Timed(seconds, result.estimate)

    def rival(sampler: rivals.Sampler, case: Benchmark, seed: int) -> Timed:
        return timed(lambda: rivals.multilevel(sampler, case, seed)[0])

    contenders: dict[str, Callable[[Benchmark, int], Timed]] = {
        "twin": partial(twin, "adaptive"),
        "twin, `--schedule plain`": partial(twin, "plain"),
        "board, projected": partial(board, "adaptive"),
        "board, projected, `--schedule plain`": partial(board, "plain"),
        "C": partial(rival, rivals.in_c),
        "numpy": partial(rival, rivals.in_numpy),
    }
    for case in ALL:
        twin("adaptive", case, 0)  # loads the kernels
    yield "time, true / requested rmse (seeds)", *(f"{case.name}, {case.rmse:g}" for case in ALL)
    for name, run in contenders.items():
        yield name, *(over_seeds(case, partial(run, case)) for case in ALL)
    if HAS_PEERS:
        yield from peer_accuracy()


def peer_accuracy() -> Iterator[Row]:
    contenders: dict[str, Callable[[Benchmark, int], Timed]] = {
        "QuantLib": lambda case, seed: timed(lambda: peers.quantlib(case, seed)),
        "QMCPy": lambda case, seed: timed(lambda: peers.cub_mlmc(case, seed)[0]),
    }
    rough = EUROPEAN._replace(rmse=10 * EUROPEAN.rmse)  # the full accuracy takes QuantLib minutes
    for name, run in contenders.items():
        european, asian = (over_seeds(case, partial(run, case)) for case in (rough, ASIAN))
        yield name, f"at {rough.rmse:g}: {european}", asian


def board() -> Iterator[Row]:
    yield "European call on a board, projected", "steps", "time", "lanes busy", "host cores"
    for schedule, rmse in (("plain", 2e-4), ("adaptive", 2e-4)):
        (seconds, result), busy, cores = on_a_board(EUROPEAN._replace(rmse=rmse), 0, schedule)
        name = f"`--rmse {rmse:g} --schedule {schedule}`"
        yield name, f"{result.steps:.2g}", f"{seconds:.2f} s", f"{busy:.0%}", f"{cores:.2f}"


def process() -> Iterator[Row]:
    def command(*arguments: object) -> float:
        """Returns its peak memory in MB, as Linux tells it while the process runs."""
        line, peak = [sys.executable, "-m", "rbmc", *map(str, arguments)], 0.0
        with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            while child.poll() is None:
                for entry in Path(f"/proc/{child.pid}/status").read_text().splitlines():
                    peak = int(entry.split()[1]) / 1024 if entry.startswith("VmHWM") else peak
                time.sleep(0.005)
        assert child.returncode == 0
        return peak

    yield "whole process", "time", "peak memory"
    for options, repeats in (
        ("--rmse 0.01", 5),
        ("--samples 1e7,1e5", 1),
        ("--samples 1e9,1e7", 1),
    ):
        seconds, peak = best(partial(command, "run", EXAMPLE, *options.split()), repeats)
        yield f"`rbmc run {EXAMPLE.name} {options}`", f"{seconds:.2f} s", f"{peak:.0f} MB"
    yield "`rbmc --help`", f"{best(partial(command, '--help'), 5).seconds:.2f} s", ""


def cluster() -> Iterator[Row]:
    """This process holds the client and the scheduler."""
    from distributed import Client, LocalCluster

    from rbmc.mlmc.workload import Workload

    run = partial(rbmc.estimate, EUROPEAN.problem, samples=[2 * 10**8])
    with mock.patch.object(Workload, "run", autospec=True, side_effect=Workload.run) as counted:
        run()
    jobs, local = counted.call_count, timed(partial(run, workers=1)).seconds
    workers = LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with workers, Client(workers) as client:
        run(samples=[1], scheduler=client)
        processor_seconds = time.process_time()
        remote = timed(partial(run, scheduler=client)).seconds
        own = time.process_time() - processor_seconds
    yield (
        f"ms for each of {jobs} jobs",
        "one local thread",
        "one Dask thread",
        "client and scheduler",
    )
    yield "", *(f"{1000 * seconds / jobs:.2f}" for seconds in (local, remote, own))


def show(rows: Iterator[Row]) -> None:
    heading = next(rows)
    print("|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("|", " | ".join(row), "|" + " |" * (len(heading) - len(row)), flush=True)
    print()


if __name__ == "__main__":
    sections = {part.__name__: part for part in (rates, accuracy, board, process, cluster)}
    for section in sys.argv[1:] or sections:
        show(sections[section]())

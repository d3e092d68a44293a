"""How contenders are timed."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import rivals
from problems import Benchmark

import rbmc
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of, workload_of
from rbmc.backends.floating import Float32
from rbmc.engines.local import LocalEngine
from rbmc.mlmc.allocation import SAMPLES_PER_CORRECTION
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.terms import Task

FEWEST_SEEDS, MOST_SEEDS, SECONDS_FOR_SEEDS = 3, 20, 2
ROUNDS, JOBS = 6, 4

Row = tuple[str, ...]


def show(rows: Iterator[Row]) -> None:
    """Prints a Markdown table, whose first row is its heading."""
    heading = next(rows)
    print("|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("|", " | ".join(row), "|" + " |" * (len(heading) - len(row)), flush=True)
    print()


class Timed(NamedTuple):
    seconds: float
    result: Any


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> Timed:
    started = clock()
    result = work()
    return Timed(clock() - started, result)


def cpu_timed(work: Callable[[], Any]) -> Timed:
    """Times work on one core by the processor's time, which other programs do not add to."""
    return timed(work, time.process_time)


def best(work: Callable[[], Any], repeats: int) -> Timed:
    return min((timed(work) for _ in range(repeats)), key=lambda run: run.seconds)


class Sprint(NamedTuple):
    steps: int
    work: Callable[[], Any]
    timer: Callable[[Callable[[], Any]], Timed] = cpu_timed


def best_rates(sprints: list[Sprint]) -> dict[Sprint, float]:
    """Returns each sprint's best rate. They take turns, as a shared machine's speed drifts."""
    rounds = [[sprint.timer(sprint.work).seconds for sprint in sprints] for _ in range(ROUNDS)]
    fastest = zip(sprints, np.min(rounds, axis=0), strict=True)
    return {sprint: sprint.steps / seconds for sprint, seconds in fastest}


def engine_sprint(
    engine: str,
    workers: int,
    case: Benchmark,
    level: int,
    sensitivities: Sequence[str] = (),
    jobs: int = JOBS,
) -> Sprint:
    """Prepares jobs for the engine's threads. A low-precision term comes with as many samples of
    its correction as the scheduler would allot, whose time counts and whose steps do not."""
    options = Options(engine=engine, sensitivities=sensitivities)
    placer = Placer(case.problem, request_of(options))
    # A fixed plan keeps every level on the back end, from level 0 on.
    placement = placer.place(dataclasses.replace(options, samples=[1]))
    if placement.layout.fallback_reason:  # its first levels are unstable
        placement = placer.place(options)
    layout = placement.layout
    if isinstance(layout.backend, Float32):  # adaptive runs have the revised arithmetic
        revised = Float32.of(placement.pilot, layout.coarsest, options.bits, fixed=False)
        layout = layout._replace(backend=revised)
    workload = workload_of(placement._replace(options=options, layout=layout))
    main, *corrections = terms = workload.terms(level)
    wanted = {main: jobs * workers * workload.job_samples(main)}
    trial_paths = min(1 << 15, wanted[main])
    for term in corrections:
        costs = workload.backend.costs(workload.scheme, 0)
        variances = (
            [
                quantity.values.variance / costs[t.kind]
                for quantity in workload.run(Task(t, 0, trial_paths)).by_quantity
            ]
            for t in terms
        )
        ratios = [correction / low for low, correction in zip(*variances, strict=True) if low]
        share = max(math.sqrt(max(ratios, default=0)), 1 / SAMPLES_PER_CORRECTION)
        wanted[term] = math.ceil(wanted[main] * min(share, 1))
    ledger, threads = Ledger(), LocalEngine(workload, workers)
    ledger.open_round(wanted, workload.job_samples)
    steps = wanted[main] * workload.scheme.steps(level, level > 0)
    return Sprint(
        steps, lambda: list(threads.run(ledger.waiting)), cpu_timed if workers == 1 else timed
    )


def rival_sprint(sampler: rivals.Sampler, fine_steps: int, case: Benchmark, level: int) -> Sprint:
    first_steps = rivals.FIRST_STEPS.get(case.name, 1)
    paths = (fine_steps >> level) // (first_steps * rivals.BATCH) * rivals.BATCH
    work = partial(sampler, case, np.random.default_rng(0), level, paths)
    return Sprint(paths * first_steps * rivals.steps_of(level), work)


def over_seeds(value: float, rmse: float, run: Callable[[int], Timed]) -> str:
    started, runs = time.perf_counter(), [run(seed) for seed in range(FEWEST_SEEDS)]
    while len(runs) < MOST_SEEDS and time.perf_counter() - started < SECONDS_FOR_SEEDS:
        runs.append(run(len(runs)))
    seconds, estimates = np.array(runs).T
    error = math.sqrt(np.mean((estimates - value) ** 2)) / rmse
    return f"{np.median(seconds):.3g} s, {error:.2f} ({len(runs)})"


def on_one_core(options: dict[str, Any], case: Benchmark, rmse: float, seed: int) -> Timed:
    run = partial(rbmc.estimate, case.problem, workers=1, seed=seed, **options)
    if seed == 0:
        run(rmse=case.rmse)  # loads the kernels
    seconds, result = cpu_timed(partial(run, rmse=rmse))
    return Timed(seconds, result.estimate if result.converged else math.nan)


def rival_with_sobol(case: Benchmark, rmse: float, seed: int) -> Timed:
    if seed == 0:
        rivals.multilevel_sobol(case, 100 * rmse, seed)  # compiles the program
    return cpu_timed(partial(rivals.multilevel_sobol, case, rmse, seed))


def rival(sampler: rivals.Sampler, case: Benchmark, rmse: float, seed: int) -> Timed:
    if seed == 0:
        sampler(case, np.random.default_rng(0), 0, rivals.BATCH)  # compiles the program
    return cpu_timed(lambda: rivals.multilevel(sampler, case, rmse, seed)[0])


def times_to(
    goals: list[tuple[Benchmark, float]], contenders: Mapping[str, Callable[..., Timed]]
) -> Iterator[Row]:
    yield "time, true / requested rmse (seeds)", *(f"{case.name}, {e:g}" for case, e in goals)
    for name, run in contenders.items():
        yield name, *(over_seeds(case.value, e, partial(run, case, e)) for case, e in goals)

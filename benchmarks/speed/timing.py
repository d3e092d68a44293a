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
from rbmc.engines.local import LocalEngine
from rbmc.mlmc.allocation import SAMPLES_PER_CORRECTION
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.terms import Task

MOST_SEEDS, SECONDS_FOR_SEEDS = 20, 4
ROUNDS, JOBS = 6, 16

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


def engine_sprint(
    engine: str, workers: int, case: Benchmark, level: int, sensitivities: Sequence[str] = ()
) -> Sprint:
    """Jobs through the engine's threads. A narrow term comes with as many samples of its correction
    as the scheduler would allot, whose time counts and whose steps do not."""
    options = Options(engine=engine, sensitivities=sensitivities)
    placer = Placer(case.problem, request_of(options))
    # A fixed plan keeps every level on the back end, from level 0 on.
    placement = placer.place(dataclasses.replace(options, samples=[1]))
    workload = workload_of(placement._replace(options=options))
    main, *corrections = terms = workload.terms(level)
    wanted = {main: JOBS * workers * workload.job_samples(main)}
    for term in corrections:
        costs = workload.backend.costs(workload.scheme, 0)
        variances = (
            [
                own.values.variance / costs[t.kind]
                for own in workload.run(Task(t, 0, 1 << 15)).by_quantity
            ]
            for t in terms
        )
        ratios = [
            correction / narrow for narrow, correction in zip(*variances, strict=True) if narrow
        ]
        share = max(math.sqrt(max(ratios, default=0)), 1 / SAMPLES_PER_CORRECTION)
        wanted[term] = math.ceil(wanted[main] * min(share, 1))
    ledger, threads = Ledger(), LocalEngine(workload, workers)
    ledger.open_round(wanted, workload.job_samples)
    steps = wanted[main] * workload.scheme.steps(level, level > 0)
    return Sprint(steps, lambda: list(threads.run(ledger.waiting)))


def rival_sprint(sampler: rivals.Sampler, fine_steps: int, case: Benchmark, level: int) -> Sprint:
    paths = fine_steps >> level
    work = partial(sampler, case, np.random.default_rng(0), level, paths)
    return Sprint(paths * rivals.steps_of(level), work)


def over_seeds(value: float, rmse: float, run: Callable[[int], Timed]) -> str:
    started, runs = time.perf_counter(), [run(0)]
    while len(runs) < MOST_SEEDS and time.perf_counter() - started < SECONDS_FOR_SEEDS:
        runs.append(run(len(runs)))
    seconds, estimates = np.array(runs).T
    error = math.sqrt(np.mean((estimates - value) ** 2)) / rmse
    return f"{np.median(seconds):.3g} s, {error:.2f} ({len(runs)})"


def on_one_core(options: dict[str, Any], case: Benchmark, rmse: float, seed: int) -> Timed:
    run = partial(rbmc.estimate, case.problem, workers=1, seed=seed, **options)
    if seed == 0:
        run(rmse=case.rmse)  # loads the kernels
    seconds, result = timed(partial(run, rmse=rmse))
    return Timed(seconds, result.estimate if result.converged else math.nan)


def rival(sampler: rivals.Sampler, case: Benchmark, rmse: float, seed: int) -> Timed:
    return timed(lambda: rivals.multilevel(sampler, case, rmse, seed)[0])


def times_to(
    goals: list[tuple[Benchmark, float]], contenders: Mapping[str, Callable[..., Timed]]
) -> Iterator[Row]:
    yield "time, true / requested rmse (seeds)", *(f"{case.name}, {e:g}" for case, e in goals)
    for name, run in contenders.items():
        yield name, *(over_seeds(case.value, e, partial(run, case, e)) for case, e in goals)

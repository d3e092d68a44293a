"""Projects how much sooner tailored lanes would reach an error than this machine's CPU does.

The error is one for which the CPU takes a minute. A shorter run on the CPU shows the levels. Trial
jobs show the variance and the host's time of each term, with lanes and without.
"""

import math
import time
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from rbmc.api.estimation import estimate
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of, workload_of
from rbmc.api.result import Result
from rbmc.api.tuning import tuned_for
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.engines.local import available_cores
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Kind, Task, Term
from rbmc.problem.definition import Problem, contracts_of
from rbmc_model import wire
from rbmc_model.formats import FloatArray

CPU_SECONDS = 60
_TELLING_SECONDS, _LONGEST_SECONDS, _MOST_RUNS = 5, 15, 8  # of the runs on the CPU
_COMPLEXITY, _LARGEST_LEAP = 2.5, 6  # a run's time grows about as this power of 1 / rmse
_TRIAL_SECONDS, _FIRST_TRIAL_SAMPLES = 0.25, 64  # for each term
_STARTS = 4  # the finest levels, from which a run on the lanes might start
_WEIGHTS = np.linspace(0, 1, 21)
_HOST_ALONE = 0.2  # the share of the CPU's time that lanes do not shorten: evidence and the check
_UPLOADS, _ENTRY_SECONDS = 3, wire.TABLE_WRITE_BYTES * 10 / wire.BAUD


class Projection(NamedTuple):
    """The CPU takes CPU_SECONDS for `rmse`, and the board with its host `seconds`."""

    rmse: float
    seconds: float
    bottleneck: str

    @property
    def speedup(self) -> float:
        return CPU_SECONDS / self.seconds


class _Efforts(NamedTuple):
    """The sums of sqrt(variance * seconds) over the terms on the lanes, and those on the host."""

    lanes: float
    host: float

    @property
    def seconds(self) -> float:
        """The time for a variance of 1, with both sides at work throughout."""
        return self.lanes**2 + self.host**2


def _on_cpu(problem: Problem) -> tuple[float, Result]:
    """Runs to ever smaller errors until the time is telling. Returns the last time and result."""
    errors = None
    for _ in range(_MOST_RUNS):
        started = time.perf_counter()
        result = estimate(problem, rmse=errors, engine="float32", max_time=_LONGEST_SECONDS)
        seconds = time.perf_counter() - started
        # The first run's time may be that of compiling.
        if not (result.converged and np.any(result.rmse)) or (
            errors and seconds > _TELLING_SECONDS
        ):
            break
        leap = (2 * _TELLING_SECONDS / seconds) ** (1 / _COMPLEXITY)
        reached = {name: float(np.max(output.rmse)) for name, output in result.outputs.items()}
        errors = {n: e / min(max(leap, 1), _LARGEST_LEAP) for n, e in reached.items() if e}
    return seconds, result


def _trial(workload: Workload, term: Term) -> tuple[float, float]:
    """Returns a term's variance, and the seconds that one core takes for a sample."""
    samples = _FIRST_TRIAL_SAMPLES
    workload.run(Task(term, 0, samples))  # compiles
    while True:
        started = time.perf_counter()
        moments = workload.run(Task(term, 0, samples)).values
        if (seconds := time.perf_counter() - started) > _TRIAL_SECONDS:
            return moments.variance, seconds / samples
        samples *= 3


def _overflows_often(workload: Workload, term: Term, seconds: float) -> bool:
    """Whether a lane's jobs have so many overflows that the host must run each again."""
    whole, samples = workload.job_samples(term), math.ceil(_TRIAL_SECONDS / seconds)
    overflows = workload.program.sums(workload.job(Task(term, 0, min(samples, whole))))[0].overflows
    expected = overflows * whole // min(samples, whole)
    return overflows > 0 and not workload.program.pieces(
        workload.job(Task(term, 0, whole)), expected
    )


def _ways(workload: Workload, result: Result, intervals_per_second: float) -> list[_Efforts]:
    """Lists the efforts of an estimate on the result's finest level: from several starts, and with
    several weights for the lanes' estimate of each level beside the host's."""
    by_level = {level.level: level for level in result.levels}

    @cache
    def effort(term: Term) -> _Efforts:
        variance, seconds = _trial(workload, term)
        if term.kind is Kind.EXACT and term[:2] in with_point_sets:
            variance = by_level[term.level].variance
        if not workload.on_lanes(Task(term, 0, 1)) or _overflows_often(workload, term, seconds):
            return _Efforts(0, math.sqrt(variance * seconds / available_cores()))
        intervals = cast(TailoredProgram, workload.backend).settings[term[:2]].steps
        return _Efforts(math.sqrt(variance * intervals / intervals_per_second), 0)

    def of_level(level: int, coupled: bool, weight: float) -> FloatArray:
        estimators = workload.corrected(level, coupled)
        estimators += [(Term(level, coupled, Kind.EXACT),)] * ((level, coupled) in with_point_sets)
        first, *others = (np.sum([effort(t) for t in terms], axis=0) for terms in estimators)
        on_host = min((efforts for efforts in (first, *others) if not efforts[0]), key=np.sum)
        return cast(FloatArray, weight * first + (1 - weight) * on_host if first[0] else on_host)

    first, finest = min(by_level), max(by_level)
    with_point_sets = {(n, n > first) for n, level in by_level.items() if level.stratified}
    coarsest = min(workload.layout.coarsest, finest)
    held = [n for n in range(coarsest, finest + 1) if workload.backend.holds(n, False)]
    return [
        _Efforts(*np.sum([of_level(n, n > start, weight) for n in range(start, finest + 1)], 0))
        for start in {coarsest, first, *held[-_STARTS:]}
        for weight in _WEIGHTS
    ]


def projection(
    problem: Problem, description: Description, intervals_per_second: float
) -> Projection | None:
    """Projects a run on lanes whose path pipelines together have so many initiation intervals in a
    second. Returns None if the CPU gives no sampling time to compare with."""
    if contracts_of(problem):  # whose time is mostly that of fitting a rule
        return None
    cpu_seconds, result = _on_cpu(problem)
    if not np.max(result.std_error) > 0:
        return None
    reached, tuned = float(np.max(result.rmse)), tuned_for(problem, Options())
    started, options = time.perf_counter(), Options(engine="twin", rmse=reached)
    placer = Placer(tuned, request_of(options))
    workload = workload_of(placer.place(options, stored=description))
    setup = time.perf_counter() - started
    setup += _UPLOADS * description.circuit.memory_size * _ENTRY_SECONDS
    rmse = reached / (CPU_SECONDS / cpu_seconds) ** (1 / _COMPLEXITY)
    if not workload.backend.description:
        return Projection(rmse, CPU_SECONDS, "the host's samples")
    ways = _ways(workload, result, intervals_per_second)
    alone = min(way.seconds for way in ways if not way.lanes)
    best = min(ways, key=lambda way: way.seconds)
    scale = (1 - _HOST_ALONE) * CPU_SECONDS / alone
    shares = {
        "the lanes": scale * best.lanes**2,
        "the host's samples": scale * best.host**2 + _HOST_ALONE * CPU_SECONDS,
        "the pilot and the tables": setup,
    }
    return Projection(rmse, sum(shares.values()), max(shares, key=shares.__getitem__))

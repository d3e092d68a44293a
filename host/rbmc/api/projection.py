"""Projects how much sooner tailored lanes would reach an error than this machine's CPU does.

The error is one for which the CPU takes a minute. A shorter run on the CPU shows the levels and the
time that a variance takes there. Trial jobs show the variance and the host's time of each term of a
run on the lanes.
"""

import math
import time
from functools import cache
from typing import NamedTuple, cast

from rbmc.api.estimation import estimate
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of, workload_of
from rbmc.api.result import Result
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.engines.local import available_cores
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Kind, Task, Term
from rbmc.problem.definition import Problem
from rbmc_model import wire

CPU_SECONDS = 60
_TELLING_SECONDS, _LONGEST_SECONDS, _MOST_RUNS = 5, 15, 8  # of the runs on the CPU
_COMPLEXITY, _LARGEST_LEAP = 2.5, 6  # a run's time grows about as this power of 1 / rmse
_TRIAL_SECONDS, _FIRST_TRIAL_SAMPLES = 0.25, 64  # for each term
_STARTS = 4  # the finest levels, from which a run on the lanes might start
_OVERHEAD = 1.5  # evidence of the bias, the check, and the rounds in which one side waits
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
    rmse = None
    for _ in range(_MOST_RUNS):
        started = time.perf_counter()
        result = estimate(problem, rmse=rmse, engine="float32", max_time=_LONGEST_SECONDS)
        seconds = time.perf_counter() - started
        # The first run's time may be that of compiling.
        if not (result.converged and result.rmse) or (rmse and seconds > _TELLING_SECONDS):
            break
        leap = (2 * _TELLING_SECONDS / seconds) ** (1 / _COMPLEXITY)
        rmse = result.rmse / min(max(leap, 1), _LARGEST_LEAP)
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


def _cheapest(workload: Workload, finest: int, intervals_per_second: float) -> tuple[int, _Efforts]:
    """Returns the level whose direct samples start the best way to the finest, and its efforts."""

    @cache
    def effort(term: Term) -> _Efforts:
        variance, seconds = _trial(workload, term)
        if term.kind is not Kind.LOW_PRECISION or _overflows_often(workload, term, seconds):
            return _Efforts(0, math.sqrt(variance * seconds / available_cores()))
        intervals = cast(TailoredProgram, workload.backend).settings[term[:2]].steps
        return _Efforts(math.sqrt(variance * intervals / intervals_per_second), 0)

    def starting_at(start: int) -> _Efforts:
        terms = [t for n in range(start, finest + 1) for t in workload.terms(n, n > start)]
        return _Efforts(*map(sum, zip(*map(effort, terms), strict=True)))

    coarsest = min(workload.layout.coarsest, finest)
    held = [n for n in range(coarsest, finest + 1) if workload.backend.holds(n, False)]
    starts = {coarsest, *held[-_STARTS:]}
    best = min(starts, key=lambda start: starting_at(start).seconds)
    return best, starting_at(best)


def projection(
    problem: Problem, description: Description, intervals_per_second: float
) -> Projection | None:
    """Projects a run on lanes whose path pipelines together have so many initiation intervals in a
    second. Returns None if the CPU gives no sampling error to compare with."""
    cpu_seconds, result = _on_cpu(problem)
    if not result.std_error > 0:
        return None
    started, options = time.perf_counter(), Options(engine="twin", rmse=result.rmse)
    workload = workload_of(Placer(problem, request_of(options)).place(options, stored=description))
    setup = time.perf_counter() - started
    setup += _UPLOADS * description.circuit.memory_size * _ENTRY_SECONDS
    start, efforts = _cheapest(workload, result.levels[-1].level, intervals_per_second)
    longer = CPU_SECONDS / cpu_seconds
    sampling = _OVERHEAD * longer * efforts.seconds / result.std_error**2
    if start > workload.layout.coarsest:
        # The longer run needs finer steps, and all of its direct samples take them. With less
        # time for evidence of the bias, the host also tends to open one level more than the CPU.
        sampling *= 2 * longer ** (1 / _COMPLEXITY / 2)
    shares = {
        "the lanes": sampling * efforts.lanes**2 / (efforts.seconds or 1),
        "the host's samples": sampling * efforts.host**2 / (efforts.seconds or 1),
        "the pilot and the tables": setup,
    }
    rmse = result.rmse / longer ** (1 / _COMPLEXITY)
    return Projection(rmse, setup + sampling, max(shares, key=shares.__getitem__))

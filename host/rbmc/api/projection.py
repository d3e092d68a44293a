"""Projects how much sooner tailored lanes would reach an error than this machine's CPU does.

The error is one of the first output, for which the CPU takes a minute. Both schedules run on
surrogates of their engines, with several seeds, as noise decides a run's finest level.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from statistics import geometric_mean
from typing import NamedTuple

from rbmc.api.deadline import OutOfTime
from rbmc.api.options import Options
from rbmc.api.placement import Placement, Placer
from rbmc.api.preparation import hierarchy_of, request_of, workload_of
from rbmc.api.tuning import tuned_for
from rbmc.backends.tailored.description import Description
from rbmc.engines.local import available_cores
from rbmc.engines.surrogate import Surrogate, Trials
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.goals import Goal
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Rounds
from rbmc.mlmc.scheduler import Adaptive
from rbmc.problem.definition import Problem, contracts_of
from rbmc.schemes.probing.probes import findings_of

CPU_SECONDS = 60
# After the first of these times the projection takes one seed only, and at the second it gives up.
_AMPLE_SECONDS, _MOST_SECONDS = 30, 120
_SEEDS, _MOST_ERRORS_TRIED = 4, 8
_COMPLEXITY = 2.5  # a run's time grows about as this power of 1 / rmse
_NEAR = 1.5  # a time within this factor of a minute will do
_LANES_MATTER = 2**0.5  # if twice their rate shortens a run by this factor
_ONE_JOB = 1 << 62  # of samples, which the surrogate answers at once


class Projection(NamedTuple):
    """The CPU takes about CPU_SECONDS for `rmse`. The board and its host are `speedup` times as
    fast."""

    rmse: float
    speedup: float
    bottleneck: str


class _Runs:
    """Runs of one placement on a surrogate."""

    def __init__(self, place: Callable[[], Placement], began: float) -> None:
        started = time.monotonic()
        self._placement, self._began = place(), began
        self.pilot = next(iter(self._placement.pilots.values()))
        self._findings = findings_of(self.pilot)
        self.trials = Trials(workload_of(self._placement))
        self.setup_seconds = time.monotonic() - started

    def seconds(
        self, rmse: float, mean: Callable[[int, bool], float], lane_rate: float = 0, seeds: int = 1
    ) -> float:
        """Returns the time to an error, or raises OutOfTime if the runs do not reach it."""
        workload, options, speedup = self.trials.workload, self._placement.options, 0.0
        if description := workload.backend.description:
            clocks = lane_rate / description.steps_on(1)
            speedup = clocks * workload.program.twin_seconds() / available_cores()
        hierarchy = hierarchy_of(self.pilot, self._findings, workload, options, speedup)
        schedule = (BoardSchedule if speedup else Adaptive)(rmse)
        goal = Goal(replace(hierarchy, job_samples=lambda _: _ONE_JOB), schedule)

        def run(seed: int) -> float:
            engine = Surrogate(self.trials, mean, lane_rate, seed)
            rounds = Rounds([goal], Ledger(), Observer(), lambda: None)
            is_complete = rounds.complete(engine, self._began + _MOST_SECONDS)
            if not is_complete or schedule.is_hopeless(hierarchy):
                raise OutOfTime
            return self.setup_seconds + engine.seconds

        further = takewhile(
            lambda _: time.monotonic() < self._began + _AMPLE_SECONDS, range(1, seeds)
        )
        return geometric_mean([run(0), *map(run, further)])


def _error_of_a_minute(cpu: _Runs) -> float | None:
    rmse = cpu.pilot.default_rmse
    for _ in range(_MOST_ERRORS_TRIED):
        excess = cpu.seconds(rmse, cpu.trials.mean) / CPU_SECONDS
        if 1 / _NEAR < excess < _NEAR:
            return rmse
        rmse *= excess ** (1 / _COMPLEXITY)
    return rmse if excess > 1 / CPU_SECONDS else None


def projection(problem: Problem, description: Description, lane_rate: float) -> Projection | None:
    """Projects a run on lanes that together take so many steps a second. Returns None if the CPU
    gives no sampling time to compare with."""
    if contracts_of(problem):  # whose time is mostly that of fitting a rule
        return None
    began, problem = time.monotonic(), tuned_for(problem, Options())

    def runs(engine: str, stored: Description | None = None) -> _Runs:
        options = Options(engine=engine)
        placer = Placer(problem, request_of(options))
        return _Runs(lambda: placer.place(options, stored=stored), began)

    cpu, board = runs("float32"), runs("twin", description)
    try:
        if not (cpu.pilot.deviation and (rmse := _error_of_a_minute(cpu))):
            return None
        if not board.trials.workload.backend.description:
            return Projection(rmse, 1.0, "the host's samples")
        mean = cpu.trials.mean
        alone = cpu.seconds(rmse, mean, seeds=_SEEDS)
        seconds, faster = (board.seconds(rmse, mean, n * lane_rate, _SEEDS) for n in (1, 2))
    except OutOfTime:
        return None
    bottleneck = "the lanes" if seconds > _LANES_MATTER * faster else "the host's samples"
    if 2 * board.setup_seconds > seconds:
        bottleneck = "the pilot and the tables"
    return Projection(rmse, alone / seconds, bottleneck)

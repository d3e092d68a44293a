"""A stand-in for an engine, on which a run of a minute takes under a second.

It answers each task with moments that are drawn about those of a trial job, and adds up the time
that the task would have taken. A run on it takes the course of a real one, for the first quantity.
Its estimate says nothing.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from rbmc.backends.tailored.program import lane_level
from rbmc.engines.local import available_cores
from rbmc.engines.workload import Workload
from rbmc.mlmc.allocation import FEWEST_POINTS
from rbmc.mlmc.assessment import mean_of
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind, Task, Term, TermMoments
from rbmc_model import wire

_TRIAL_SECONDS, _FEWEST_SAMPLES = 0.1, 16  # for each term
_MEAN_SECONDS = 0.5  # for a level's mean, as the last ones that are resolved decide the depth
_ROUND_SECONDS = 0.04  # for the schedule, and the link's latency
_ENTRY_SECONDS = wire.TABLE_WRITE_BYTES * 10 / wire.BAUD


class Trial(NamedTuple):
    """Some samples of a term."""

    moments: TermMoments
    seconds: float  # that one core takes for a sample


class Trials:
    """Runs trial jobs of a workload, each when it is first asked for."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.of, self.mean = cache(self._of), cache(self._mean)
        self.overflows_often = cache(self._overflows_often)

    def _sampled(self, term: Term, least_seconds: float) -> Trial:
        samples, moments, seconds, number = _FEWEST_SAMPLES, TermMoments(), 0.0, 0
        self.workload.run(Task(term, number, 1))  # compiles
        while seconds < least_seconds:
            started, number = time.thread_time(), number + 1
            last = self.workload.run(Task(term, number, samples))._replace(further=())
            taken = time.thread_time() - started
            moments, seconds = moments.merged(last), seconds + taken
            samples = min(4 * samples, max(self.workload.job_samples(term), _FEWEST_SAMPLES))
        return Trial(moments, taken / last.values.samples)

    def _of(self, term: Term) -> Trial:
        """A point set that is too large for a trial counts as two sets of half its size."""
        if term.points > FEWEST_POINTS:
            moments, seconds = self.of(term._replace(points=term.points // 2))
            if 2 * seconds * _FEWEST_SAMPLES > _TRIAL_SECONDS:
                values = moments.values._replace(second=moments.values.second / 2)
                return Trial(moments._replace(values=values), 2 * seconds)
        return self._sampled(term, _TRIAL_SECONDS)

    def _mean(self, level: int, coupled: bool) -> float:
        """Returns a level's mean. After one that a trial does not resolve, they fall by theory."""
        workload, coarsest = self.workload, self.workload.layout.coarsest
        if level == coarsest:
            return self.of(workload.terms(level)[0]).moments.values.mean
        if not coupled:
            return self.mean(level - 1, False) + self.mean(level, True)
        seen = mean_of(self._sampled(workload.terms(level)[0], _MEAN_SECONDS).moments.values)
        coarser = self.mean(level - 1, True) if level > coarsest + 1 else 0.0
        by_theory = min(abs(coarser) / 2**workload.scheme.weak_order, seen.largest)
        return seen.value if seen.significant else math.copysign(by_theory, coarser)

    def _overflows_often(self, term: Term) -> bool:
        """Whether a lane's jobs have so many overflows that the host must run each again."""
        workload, whole = self.workload, self.workload.job_samples(term)
        samples = min(self.of(term).moments.values.samples, whole)
        overflows = workload.program.sums(workload.job(Task(term, 0, samples)))[0].overflows
        job = workload.job(Task(term, 0, whole))
        return overflows > 0 and not workload.program.pieces(job, overflows * whole // samples)


class Surrogate:
    """Stands in for this machine's cores, and for lanes that take so many steps a second."""

    def __init__(
        self, trials: Trials, mean: Callable[[int, bool], float], lane_rate: float, seed: int
    ) -> None:
        self._trials, self._mean, self._lane_rate = trials, mean, lane_rate
        self._random = np.random.default_rng(seed)
        self._loaded: Term | None = None  # whose tables the lanes have
        self.seconds = 0.0

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, TermMoments]]:
        trials, workload, host, lanes = self._trials, self._trials.workload, 0.0, 0.0
        for task in sorted(tasks, key=lambda task: (task.term != self._loaded, task.term)):
            term, seconds = task.term, task.samples * trials.of(task.term).seconds
            seconds /= available_cores()
            if workload.on_lanes(task) and not trials.overflows_often(term):
                program = workload.program
                entries = len(program.memory_for(program.settings[term[:2]]))
                upload = entries * _ENTRY_SECONDS * (term != self._loaded)
                if seconds > upload:
                    lanes += upload + task.samples * self._steps(term) / self._lane_rate
                    self._loaded, seconds = term, 0
            host += seconds
            yield task, self._answer(task)
        self.seconds += max(host, lanes) + _ROUND_SECONDS

    def close(self) -> None: ...

    def _steps(self, term: Term) -> int:
        """Returns a path's steps on a lane, which has its coarse path whether it is read or not."""
        workload = self._trials.workload
        paired = bool(workload.program.description and workload.program.description.paired)
        return workload.scheme.steps(lane_level(term.level, paired), paired)

    def _answer(self, task: Task) -> TermMoments:
        term, samples = task.term, task.samples

        def drawn(like: Moments, mean: float) -> Moments:
            if not like.samples:
                return like
            mean = self._random.normal(mean, math.sqrt(like.variance / samples))
            return Moments(samples, mean, *(power * samples / like.samples for power in like[2:]))

        trial, mean = self._trials.of(term).moments, self._mean(term.level, term.coupled)
        return TermMoments(
            drawn(trial.values, 0 if term.kind is Kind.CORRECTION else mean),
            drawn(trial.exact, mean),
            drawn(trial.fine, self._mean(term.level, False)),
        )

"""One problem, ready to be sampled: what each task means, and how the CPU carries it out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from rbmc.backends.backend import Backend
from rbmc.backends.exact_sums import ExactSums, corrections, exact_sums
from rbmc.backends.floating import Float64
from rbmc.backends.lanes import Answer, LaneProgram
from rbmc.backends.native import sobol
from rbmc.backends.native.moments import by_row, moments_of_rows
from rbmc.backends.native.words import MOST_SETS, PointSets, Source
from rbmc.backends.sampler import Sampler
from rbmc.mlmc.terms import Estimator, Kind, Task, Term, TermMoments
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import INTERLEAVE
from rbmc_model.job import Draw, Job
from rbmc_model.lfsr import stream_for

# A job's size never depends on the engine, so every engine splits a plan alike.
_DOUBLE_JOB_STEPS = 1 << 21  # which take some milliseconds
# A small job in double precision has 2^17 steps, or up to 2^20 if it takes those for 1,024 paths.
_SMALL_JOB_STEPS, _SMALL_JOB_PATHS, _MOST_SMALL_JOB_STEPS = 1 << 17, 1024, 1 << 20
_MOST_JOB_VALUES = 1 << 20  # of all payoffs, as a correction holds them at once
_MOST_POINT_SET_STEPS = 1 << 25  # a job holds whole sets, and cannot be interrupted
_SINGLE_PATHS = 1024  # of a job whose sets are summed in the kernel, to show their distribution


class Layout(NamedTuple):
    """What gives the terms of a run their meaning, beside the problem."""

    coarsest: int
    backend: Backend
    fallback_reason: str = ""  # why the back end is float64, if another was wanted
    is_closed: bool = False  # whether an earlier release finished the run, so it is not to change
    beside_lanes: Backend = (
        Float64()
    )  # the host's, for what tailored lanes lack or have no time for


def draw_of(task: Task, seed: int) -> Draw:
    """The task's paths and their random streams, which no other task shares."""
    *name, points = task.term.stored
    key = (seed, *name, task.number, *[points] * task.term.is_qmc)
    return Draw(task.samples * points, stream_for(*key, "main"), stream_for(*key, "bridge"))


@dataclass(frozen=True)
class Workload:
    """Turns tasks into moments. Any number of threads may use it at once."""

    sampler: Sampler
    layout: Layout
    seed: int = 0
    fixed_plan: bool = False  # whether the user gave the samples of each level

    @property
    def scheme(self) -> Scheme:
        return self.sampler.scheme

    @property
    def backend(self) -> Backend:
        return self.layout.backend

    @property
    def program(self) -> LaneProgram:
        """The back end, for a caller that has devices which run it."""
        return cast(LaneProgram, self.backend)

    def terms(self, level: int, coupled: bool | None = None) -> Estimator:
        """Lists the terms of a level's plain estimator, by default coupled beyond the coarsest."""
        coupled = level > self.layout.coarsest if coupled is None else coupled
        return next(iter(self.corrected(level, coupled)), (Term(level, coupled, Kind.EXACT),))

    def corrected(self, level: int, coupled: bool) -> list[Estimator]:
        """Lists a level's estimators in low precision: the back end's, and the one beside lanes."""
        terms = (Term(level, coupled, Kind.LOW_PRECISION, 1, beside) for beside in (False, True))
        held = (term for term in terms if self.backend_of(term).holds(level, coupled))
        return [(term, term._replace(kind=Kind.CORRECTION)) for term in held]

    def backend_of(self, term: Term) -> Backend:
        return self.layout.beside_lanes if term.beside_lanes else self.backend

    def on_lanes(self, task: Task) -> bool:
        """Whether a device can take the task."""
        term = task.term
        return term.kind is Kind.LOW_PRECISION and "board" in self.backend_of(term).engines

    def most_points(self, level: int) -> int:
        return min(sobol.MOST_POINTS, _MOST_POINT_SET_STEPS // self.scheme.work(level))

    def job_samples(self, term: Term) -> int:
        """How many samples of the term make one job."""
        steps, whole_paths = self.scheme.work(term.level), self.scheme.payoff_of_trace
        if term.is_qmc:
            budget = _SMALL_JOB_STEPS if whole_paths else _DOUBLE_JOB_STEPS
            return min(max(budget // (steps * term.points), 1), MOST_SETS)
        if term.kind is Kind.LOW_PRECISION and not whole_paths:
            return self.backend_of(term).job_samples(self.scheme, term.level)
        # Job sizes decide the streams, and so a fixed plan's digits. And whole paths are slow.
        if self.fixed_plan or whole_paths:
            wide = min(_SMALL_JOB_PATHS, _MOST_SMALL_JOB_STEPS // steps)
            return max(wide, _SMALL_JOB_STEPS // steps, 1)
        most = _DOUBLE_JOB_STEPS >> 3
        if term.kind is Kind.CORRECTION:
            most = min(most, _MOST_JOB_VALUES // len(self.scheme.payoffs))
        return max(2 * INTERLEAVE, min(_DOUBLE_JOB_STEPS // steps, most))

    def job(self, task: Task) -> Job:
        """The task as a device takes it."""
        return self.program.job(task.term, draw_of(task, self.seed))

    def moments_of(self, answer: Answer) -> TermMoments:
        """What `run` would have given for the task that a device has answered."""
        return TermMoments.joined(map(TermMoments, answer.moments(self.sampler)))

    def run(self, task: Task) -> TermMoments:
        """Runs a job on the CPU.

        A sample is one path, the mean over a set of Sobol points, or for a correction one path's
        value in double precision less that in low precision.
        """
        draw, by_quantity = draw_of(task, self.seed), list[TermMoments]()
        for part in self.sampler.parts:
            if task.term.level > part.scheme.finest:  # which only other parts need
                by_quantity += [TermMoments()] * len(part.scheme.payoffs)
            else:
                by_quantity += self._run(part, task, draw)
        return TermMoments.joined(by_quantity)

    def _run(self, sampler: Sampler, task: Task, draw: Draw) -> Iterable[TermMoments]:
        term = task.term
        if term.kind is Kind.LOW_PRECISION:
            return map(TermMoments, self.backend_of(term).run(sampler, term, draw))
        level, coupled, points = term.level, term.coupled, PointSets(points=term.points)

        def summed(source: Source, draw: Draw, group: int = 0) -> ExactSums:
            chunks = sampler.chunks(level, coupled, draw, source)
            return exact_sums(chunks, level, coupled, draw.samples, group)

        if term.kind is Kind.CORRECTION:
            paired, values = self.backend_of(term).run_paired(sampler, term, draw)
            exact, fine, _ = exact_sums(corrections(paired, values), level, coupled, draw.samples)
        elif not term.is_qmc:
            exact, fine, _ = summed(Source(), draw)
            return map(TermMoments, exact, exact, fine)
        elif (means := sampler.set_means(level, coupled, draw, points)) is not None and np.isfinite(
            means
        ).all():
            exact, fine, _ = summed(points, draw._replace(samples=min(draw.samples, _SINGLE_PATHS)))
            values = means
        else:
            exact, fine, values = summed(points, draw, term.points)
        return map(TermMoments, by_row(moments_of_rows(values)), exact, fine)

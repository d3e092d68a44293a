"""One problem, ready to be sampled: what each task means, and how the CPU carries it out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import cast

import numpy as np

from rbmc.backends.native import sobol
from rbmc.backends.native.moments import moments
from rbmc.backends.native.words import MOST_SETS, SHORT_BITS, Lengthened, PointSets, Short, Source
from rbmc.backends.programs import LaneProgram
from rbmc.backends.sampler import Chunk, Sampler
from rbmc.backends.stock import twin
from rbmc.backends.stock.program import PayoffScale, Program
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.engines.exact_sums import ExactSums
from rbmc.engines.overflows import Answer, pieces_of
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Estimator, Kind, Task, Term, TermMoments
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc.schemes.probing.pilot import not_finite
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import INTERLEAVE, WORD_BITS, FloatArray
from rbmc_model.job import Draw, Job, Settings
from rbmc_model.lfsr import stream_for
from rbmc_model.payoff import Sums

# A job's size depends on nothing but its term and the layout, so every engine splits a plan alike.
# Each of these takes some milliseconds.
_LANE_JOB_STEPS, _SINGLE_JOB_STEPS, _DOUBLE_JOB_STEPS = 1 << 23, 1 << 24, 1 << 21
# Fewer steps would fill the link. More paths would fill the memory, in a job with overflows.
_TAILORED_JOB_STEPS, _MOST_TAILORED_JOB_PATHS = 3 << 23, 1 << 21
# Small jobs in double precision have so many steps, but more where that is under so many paths.
_SMALL_JOB_STEPS, _SMALL_JOB_PATHS, _MOST_SMALL_JOB_STEPS = 1 << 17, 1024, 1 << 20
_MOST_POINT_SET_STEPS = 1 << 25  # a job holds whole sets, and cannot be interrupted


class RangeExceeded(Exception):
    """Some paths left the range of the tables, which voids their job."""


@dataclass(frozen=True)
class Layout:
    """What gives the terms of a run their meaning, beside the problem."""

    coarsest: int
    # The narrow arithmetic is a lane's, or single precision, or there is none.
    program: LaneProgram | None = None
    single: bool = False
    widenings: int = 0  # of the tables' range
    misfit: str = ""  # why there is none, if one was wanted


def draw_of(task: Task, seed: int) -> Draw:
    level, coupled, kind, points = task.term
    key = (seed, level, coupled, kind.value, task.number, *[points] * (points > 1))
    return Draw(task.samples * points, stream_for(*key, "main"), stream_for(*key, "bridge"))


def _merged(parts: Iterable[Moments]) -> Moments:
    return reduce(Moments.merged, parts, Moments())


def _moments_of(sums: Sums, samples: int, scale: PayoffScale) -> Moments:
    spread = (samples * sums.squares - sums.total**2) / samples
    mean = scale.offset + scale.unit * sums.total / samples
    return Moments(samples, mean, spread * scale.unit * scale.unit)


@dataclass(frozen=True)
class Workload:
    sampler: Sampler
    layout: Layout
    seed: int = 0
    bits: int = WORD_BITS  # of a narrow normal, at most
    fixed_plan: bool = False

    @property
    def scheme(self) -> Scheme:
        return self.sampler.scheme

    @property
    def program(self) -> LaneProgram:
        assert self.layout.program is not None, "only lanes need tables"
        return self.layout.program

    @property
    def is_tailored(self) -> bool:
        return isinstance(self.layout.program, TailoredProgram)

    def terms(self, level: int) -> Estimator:
        """A level's plain estimator."""
        layout, coupled = self.layout, level > self.layout.coarsest
        narrow = layout.single or (layout.program and (level, coupled) in layout.program.settings)
        kinds = [Kind.LOW_PRECISION, Kind.CORRECTION] if narrow else [Kind.EXACT]
        return tuple(Term(level, coupled, kind) for kind in kinds)

    def on_lanes(self, task: Task) -> bool:
        """Whether a device can take it."""
        return task.term.kind is Kind.LOW_PRECISION and self.layout.program is not None

    @property
    def normal_bits(self) -> int:
        """Of a normal, at most."""
        if isinstance(program := self.layout.program, TailoredProgram):
            return program.description.widths.normal_bits
        if self.layout.single:
            return min(self.bits, SHORT_BITS)
        return self.bits if isinstance(self.scheme, MilsteinScheme) else WORD_BITS

    def most_points(self, level: int) -> int:
        return min(sobol.MOST_POINTS, _MOST_POINT_SET_STEPS // self.scheme.work(level))

    def job_samples(self, term: Term) -> int:
        steps = self.scheme.work(term.level)
        if term.kind is Kind.QMC:
            budget = _SMALL_JOB_STEPS if self.scheme.settle else _DOUBLE_JOB_STEPS
            return min(max(budget // (steps * term.points), 1), MOST_SETS)
        if term.kind is Kind.LOW_PRECISION and self.is_tailored:
            own = _TAILORED_JOB_STEPS // self.scheme.steps(term.level, True)
            return min(max(own, INTERLEAVE), _MOST_TAILORED_JOB_PATHS)
        if term.kind is Kind.LOW_PRECISION and not self.scheme.settle:
            budget = _SINGLE_JOB_STEPS if self.layout.single else _LANE_JOB_STEPS
            return max(INTERLEAVE, budget // steps)
        # Job sizes decide the streams, and so a fixed plan's digits. And whole paths are slow.
        if self.fixed_plan or self.scheme.settle:
            wide = min(_SMALL_JOB_PATHS, _MOST_SMALL_JOB_STEPS // steps)
            return max(wide, _SMALL_JOB_STEPS // steps, 1)
        return max(2 * INTERLEAVE, min(_DOUBLE_JOB_STEPS // steps, _DOUBLE_JOB_STEPS >> 3))

    def settings(self, term: Term) -> Settings:
        return self.program.settings[term.level, term.coupled]

    def job(self, task: Task) -> Job:
        return Job(self.settings(task.term), draw_of(task, self.seed))

    def tally(self, task: Task, answer: Answer) -> TermMoments:
        """A lane's integer sums in the payoffs' own units."""
        parts = zip(*self._parts(task, answer), strict=True)
        return TermMoments.of_each(TermMoments(_merged(own)) for own in parts)

    def _parts(self, task: Task, answer: Answer) -> Iterator[list[Moments]]:
        """Of each output. They are the same whether a device or the twin has cut the job."""
        program = self.program
        for job, outputs in answer.items():
            samples, overflows = job.draw.samples, outputs[0].overflows
            if not overflows:
                pairs = zip(outputs, program.scales(job.settings), strict=True)
                yield [_moments_of(own, samples, scale) for own, scale in pairs]
            elif pieces := pieces_of(program, job, overflows):
                yield from self._parts(task, {own: program.sums(own) for own in pieces})
            elif self.is_tailored:
                yield list(map(moments, self._tailored_paths(task, job)[1]))
            else:
                raise RangeExceeded

    def run(self, task: Task) -> TermMoments:
        term = task.term
        if self.on_lanes(task):
            job = self.job(task)
            return self.tally(task, {job: self.program.sums(job)})
        if term.kind is Kind.LOW_PRECISION:
            chunks = self._chunks(task, Short(bits=self.normal_bits))
            parts = [[moments(own.differences) for own in chunk] for chunk in chunks]
            return TermMoments.of_each(
                TermMoments(_merged(own)) for own in zip(*parts, strict=True)
            )
        if term.kind is Kind.EXACT:
            sums = self._exact(task, Source())
            return TermMoments.of_each(TermMoments(own.exact, own.exact, own.fine) for own in sums)
        if term.kind is Kind.QMC:
            sums = self._exact(task, PointSets(points=term.points), term.points)
            narrow = np.zeros((len(sums), 1))
        elif self.is_tailored:
            sums, narrow = self._tailored_paths(task, self.job(task))
        else:
            sums = self._exact(task, Lengthened() if self.layout.single else Source(), 1)
            narrow = self._narrow_samples(task)
        return TermMoments.of_each(
            TermMoments(moments(own.means(task.samples) - less), own.exact, own.fine)
            for own, less in zip(sums, narrow, strict=True)
        )

    def _chunks(self, task: Task, source: Source) -> Iterator[list[Chunk]]:
        return self.sampler.chunks(*task.term[:2], draw_of(task, self.seed), source)

    def _exact(self, task: Task, source: Source, group: int = 0) -> list[ExactSums]:
        return self._summed(task, self._chunks(task, source), group)

    def _summed(self, task: Task, parts: Iterable[list[Chunk]], group: int) -> list[ExactSums]:
        sums = [ExactSums(task.term.coupled, group) for _ in self.scheme.payoffs]
        for chunks in parts:
            for own, chunk in zip(sums, chunks, strict=True):
                own.add(chunk)
        for own in sums:
            if own.exact.samples < (paths := task.samples * task.term.points):
                raise not_finite(own.failures, paths, task.term.level)
        return sums

    def _narrow_samples(self, task: Task) -> FloatArray:
        """As [quantity, path]."""
        if self.layout.single:
            chunks = self._chunks(task, Short(bits=self.normal_bits))
            return np.hstack([np.array([own.differences for own in chunk]) for chunk in chunks])
        program, job = cast(Program, self.program), self.job(task)
        sums, integers = twin.samples(program.memory, job)
        if sums.overflows:
            raise RangeExceeded
        (scale,) = program.scales(job.settings)
        return scale.offset + scale.unit * integers[None]

    def _tailored_paths(self, task: Task, job: Job) -> tuple[list[ExactSums], FloatArray]:
        """In double precision, and on the lane. The narrow value of a path that has left a range is
        its exact one, so the error bar need not wait for a correction to meet such a path."""
        program, task = cast(TailoredProgram, self.program), task._replace(samples=job.draw.samples)
        chunks, narrow = program.exact(self.sampler, job), program.values(job)
        exact = np.array([chunk.differences for chunk in chunks])
        return self._summed(task, [chunks], 1), np.where(np.isnan(narrow), exact, narrow)

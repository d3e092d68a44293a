"""One problem, ready to be sampled: what each task means, and how the CPU carries it out."""

from dataclasses import dataclass

import numpy as np

from rbmc.compiler.program import Program
from rbmc.engines import twin
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind, RangeExceeded, Start, Tally, Task, Term, not_finite
from rbmc.schemes.randomness import Lattices, Randomness
from rbmc.schemes.scheme import Scheme, differences
from rbmc_model.formats import INTERLEAVE
from rbmc_model.job import Job
from rbmc_model.payoff import Sums

# A job's size depends on nothing but its term, so every engine splits a plan alike.
_HARDWARE_JOB_STEPS = 1 << 23
_HOST_JOB_STEPS = 1 << 17
# numpy needs wide rows to be fast, so long paths get larger jobs, as far as memory allows.
_HOST_JOB_WIDTH = 1024
_MOST_HOST_JOB_STEPS = 1 << 20


@dataclass(frozen=True)
class Layout:
    """What gives the terms of a run their meaning, beside the problem."""

    start: Start
    program: Program | None  # None to run everything in double precision
    widenings: int = 0  # of the tables' range
    misfit: str = ""  # why there is no program, if one was wanted


@dataclass(frozen=True)
class Workload:
    scheme: Scheme
    layout: Layout
    seed: int

    @property
    def coarsest(self) -> int:
        return self.layout.start.level

    @property
    def program(self) -> Program:
        assert self.layout.program is not None, "only hardware terms and corrections need tables"
        return self.layout.program

    def terms(self, level: int) -> list[Term]:
        """The terms of a level, the one with the many samples first."""
        coupled, kinds = level > self.coarsest, [Kind.EXACT]
        if not coupled and self.layout.start.points > 1:
            kinds = [Kind.STRATIFIED]
        elif self.layout.program and (level, coupled) in self.program.settings:
            kinds = [Kind.HARDWARE, Kind.CORRECTION]
        return [Term(level, coupled, kind) for kind in kinds]

    def paths(self, term: Term) -> int:
        """In one sample."""
        return self.layout.start.points if term.kind is Kind.STRATIFIED else 1

    def steps(self, term: Term) -> int:
        return self.paths(term) * self.scheme.steps(term.level, term.coupled)

    def job_samples(self, term: Term) -> int:
        steps = self.scheme.steps(term.level, False)
        if term.kind is Kind.HARDWARE:
            return max(INTERLEAVE, _HARDWARE_JOB_STEPS // steps)
        wide = min(_HOST_JOB_WIDTH, _MOST_HOST_JOB_STEPS // steps)
        return max(wide, _HOST_JOB_STEPS // steps) // self.paths(term)

    def padded_steps(self, term: Term, samples: int) -> int:
        """The steps that take as long: a narrow host job is hardly quicker than a wide one."""
        if term.kind is Kind.HARDWARE:
            return self.steps(term) * samples
        jobs = -(-samples // self.job_samples(term))
        return self.steps(term) * max(samples, jobs * _HOST_JOB_WIDTH // self.paths(term))

    def job(self, task: Task) -> Job:
        return Job(self.program.settings[task.term.level, task.term.coupled], task.draw(self.seed))

    def tally(self, task: Task, sums: Sums) -> Tally:
        """A hardware job's integer sums in the payoff's own units."""
        if sums.escapes:
            raise RangeExceeded
        offset, unit = self._scale(task.term)
        spread = (task.samples * sums.squares - sums.total**2) / task.samples
        mean = offset + unit * sums.total / task.samples
        return Tally(Moments(task.samples, mean, spread * unit * unit))

    def run(self, task: Task) -> Tally:
        term = task.term
        if term.kind is Kind.HARDWARE:
            return self.tally(task, twin.sums(self.program.memory, self.job(task)))
        outcomes = self.scheme.sample(term.level, term.coupled, self._randomness(task))
        values = differences(outcomes)
        if failures := np.count_nonzero(~np.isfinite(values)):
            raise not_finite(int(failures), len(values), term.level)
        exact = Moments.of(values)
        fine = Moments.of(outcomes[0].payoff) if term.coupled else exact
        if term.kind is Kind.EXACT:
            return Tally(exact, exact, fine)
        if term.kind is Kind.STRATIFIED:
            return Tally(Moments.of(values.reshape(task.samples, -1).mean(axis=1)), exact, fine)
        sums, integers = twin.samples(self.program.memory, self.job(task))
        if sums.escapes:
            raise RangeExceeded
        offset, unit = self._scale(term)
        return Tally(Moments.of(values - (offset + unit * integers)), exact, fine)

    def _randomness(self, task: Task) -> Randomness:
        draw, points = task.draw(self.seed), self.paths(task.term)
        if task.term.kind is Kind.STRATIFIED:
            return Lattices(draw._replace(samples=draw.samples * points), points=points)
        return Randomness(draw)

    def _scale(self, term: Term) -> tuple[float, float]:
        scale = self.program.scale
        return 0.0 if term.coupled else scale.offset, scale.unit

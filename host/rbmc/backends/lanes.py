"""What the back ends that run on gateware share.

A lane is a unit of the FPGA that runs one job at a time, on one or more path pipelines. Its twin is
machine code that gives the very same bits on the CPU.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rbmc.backends.backend import Backend
from rbmc.backends.sampler import Sampler
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Term
from rbmc_model.formats import IntArray
from rbmc_model.job import Draw, Feature, Job, Settings
from rbmc_model.payoff import Sums


class PayoffScale(NamedTuple):
    """A payoff is offset + unit * its integer."""

    offset: float
    unit: float

    def moments(self, sums: Sums, samples: int) -> Moments:
        spread = (samples * sums.squares - sums.total**2) / samples
        mean = self.offset + self.unit * sums.total / samples
        return Moments(samples, mean, spread * self.unit * self.unit)


class LaneProgram(Backend, ABC):
    """A problem as tables and registers, which a device or its twin on the CPU runs."""

    engines = ("twin", "rtl", "board")
    settings: Mapping[tuple[int, bool], Settings]  # the registers, by level and coupling

    @property
    def needs(self) -> Feature:
        """What a lane must be able to do."""
        return next(iter(self.settings.values())).needs

    @abstractmethod
    def twin_seconds(self) -> float:
        """The CPU seconds that the twin takes for one clock of one path pipeline."""

    @abstractmethod
    def memory_for(self, settings: Settings) -> IntArray:
        """The tables that a job with these registers needs."""

    @abstractmethod
    def scales(self, settings: Settings) -> tuple[PayoffScale, ...]:
        """The meaning of each output's integers."""

    @abstractmethod
    def sums(self, job: Job) -> tuple[Sums, ...]:
        """What a lane answers for each output, worked out by the twin."""

    @abstractmethod
    def first_test(self, pipelines: int) -> tuple[Sequence[Settings], int]:
        """The settings that each lane is checked on before any other job, and how many paths."""

    @abstractmethod
    def why_missing(self, contents: str) -> str:
        """Tells a user whose bitstream has these `contents` which one this program needs."""

    @abstractmethod
    def rerun(self, sampler: Sampler, job: Job) -> list[Moments]:
        """Reruns a job in which paths left the fixed-point range, with their values from `sampler`
        in double precision, and returns each output's moments."""

    def pieces(self, job: Job, overflows: int) -> list[Job]:
        """Smaller jobs with the same paths, if running those narrows down where they overflowed."""
        return []

    def holds(self, level: int, coupled: bool) -> bool:
        return (level, coupled) in self.settings

    def job(self, term: Term, draw: Draw) -> Job:
        return Job(self.settings[term.level, term.coupled], draw)

    def run(self, sampler: Sampler, term: Term, draw: Draw) -> list[Moments]:
        answer = Answer(self, self.job(term, draw))
        while job := next(answer.missing(), None):
            answer.record(job, self.sums(job))
        return answer.moments(sampler)


class Answer:
    """The sums of a job, which is cut into pieces wherever paths overflowed.

    A lane reports how many paths overflowed, but not which. Rerunning the whole job would take the
    host a hundred times as long as it took a board. The pieces are the same whether a device or the
    twin answers for them.
    """

    def __init__(self, program: LaneProgram, job: Job) -> None:
        self._program, self._job = program, job
        self.sums: dict[Job, tuple[Sums, ...]] = {}
        self._pieces: dict[Job, list[Job]] = {}

    def record(self, job: Job, outputs: tuple[Sums, ...]) -> list[Job]:
        """Takes the sums of the job or of a piece, and returns the further pieces to be run."""
        self.sums[job], overflows = outputs, outputs[0].overflows  # all outputs share that count
        self._pieces[job] = self._program.pieces(job, overflows) if overflows else []
        return self._pieces[job]

    def missing(self) -> Iterator[Job]:
        return (job for job in self._leaves(self._job) if job not in self.sums)

    def moments(self, sampler: Sampler) -> list[Moments]:
        """The moments of each output over the whole job, in the payoff's units."""

        def of_piece(job: Job) -> list[Moments]:
            if self.sums[job][0].overflows:
                return self._program.rerun(sampler, job)
            outputs = zip(self._program.scales(job.settings), self.sums[job], strict=True)
            return [scale.moments(sums, job.draw.samples) for scale, sums in outputs]

        parts = map(of_piece, self._leaves(self._job))
        return list(map(Moments.of_parts, zip(*parts, strict=True)))

    def _leaves(self, job: Job) -> Iterator[Job]:
        if not self._pieces.get(job):
            yield job
        for piece in self._pieces.get(job, ()):
            yield from self._leaves(piece)

"""A problem as a tailored lane holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbmc.backends.sampler import Chunk, Sampler
from rbmc.backends.stock.program import PayoffScale
from rbmc.backends.tailored import twin
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.substreams import Completed
from rbmc_model.formats import FloatArray, IntArray
from rbmc_model.job import Feature, Job
from rbmc_model.payoff import Sums
from rbmc_model.tailored.job import TailoredSettings


class Load(NamedTuple):
    """The lane, set up for one term."""

    settings: TailoredSettings
    memory: IntArray
    scales: tuple[PayoffScale, ...]  # of each output


def lane_level(level: int, paired: bool) -> int:
    """A lane with fine and coarse paths runs level 0 as the coarse half of level 1."""
    return max(level, paired)


@dataclass(frozen=True, eq=False)
class TailoredProgram:
    description: Description
    loads: Mapping[tuple[int, bool], Load]  # by level and coupling; others need the CPU
    variates: tuple[tuple[int, int], ...]  # of each field: its stream, and its place in a step
    paired: bool  # whether the lane has fine and coarse paths
    needs = Feature.TAILORED

    @cached_property
    def settings(self) -> dict[tuple[int, bool], TailoredSettings]:
        return {term: load.settings for term, load in self.loads.items()}

    def before(self, level: int) -> "TailoredProgram":
        return replace(self, loads={t: load for t, load in self.loads.items() if t[0] < level})

    def _load(self, settings: Any) -> Load:
        return self.loads[settings.level, bool(settings.coupled)]

    def memory_for(self, settings: Any) -> IntArray:
        return self._load(settings).memory

    def scales(self, settings: Any) -> tuple[PayoffScale, ...]:
        return self._load(settings).scales

    def sums(self, job: Job) -> tuple[Sums, ...]:
        return twin.sums(self.description.circuit, self.memory_for(job.settings), job)

    def values(self, job: Job) -> FloatArray:
        """As [output, path]; NaN for a path that has left a range."""
        load = self._load(job.settings)
        outputs = zip(
            twin.samples(self.description.circuit, load.memory, job), load.scales, strict=True
        )
        return np.array(
            [
                np.where(own.overflowed, np.nan, s.offset + s.unit * own.differences)
                for own, s in outputs
            ]
        )

    def exact(self, sampler: Sampler, job: Job) -> list[Chunk]:
        """The job's paths in double precision, for each output."""
        settings = self._load(job.settings).settings
        source = Completed(
            variates=self.variates,
            field_bits=self.description.widths.normal_bits,
            steps=settings.steps,
            substream=settings.batches,
            interleave=self.description.circuit.interleave,
        )
        level = lane_level(settings.level, self.paired)
        chunks = sampler.chunks(level, self.paired, job.draw, source)
        differences, fine = np.concatenate([np.array(own) for own in chunks], 2).transpose(1, 0, 2)
        if not settings.coupled:
            differences = fine = fine if level == settings.level else fine - differences
        return list(map(Chunk, differences, fine))

"""A problem as a tailored lane holds it: its description, and tables for each level."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbmc.backends.backend import PairedPaths
from rbmc.backends.exact_sums import exact_sums
from rbmc.backends.lanes import LaneProgram, PayoffScale
from rbmc.backends.native.moments import moments
from rbmc.backends.native.walk import ELEMENTARY, register_bytes
from rbmc.backends.sampler import Chunk, Sampler
from rbmc.backends.tailored import twin
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.substreams import Completed
from rbmc.graph.nodes import Variate
from rbmc.graph.step_graph import in_order
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Term
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import INTERLEAVE, FloatArray, IntArray
from rbmc_model.job import Draw, Job, Settings
from rbmc_model.lfsr import advanced, stream_for
from rbmc_model.payoff import Sums
from rbmc_model.tailored.job import TailoredSettings

# Fewer steps would fill the link. More paths would fill the memory, in a job with overflows.
_JOB_STEPS, _MOST_JOB_PATHS = 3 << 23, 1 << 21
_PIECES = 12  # of a job with overflows; more would empty a device's queue of longer jobs
_TWIN_STEP_COST = 1 / 3
_TWIN_SHARE = 0.8  # of `twin_seconds`, on such a core
# In double precision on a core with registers of 64 bytes: for each variate, for each division,
# root or elementary function, and for any node.
_VARIATE_SECONDS, _FUNCTION_SECONDS, _NODE_SECONDS = 1.85e-9, 3e-10, 1.3e-11
_FUNCTIONS = {"divide", "sqrt", "power 0.5", *ELEMENTARY}
_TWIN_OPERATION_SECONDS, _TWIN_CLOCK_SECONDS = 4e-11, 1e-9


class LevelTables(NamedTuple):
    """What a lane is loaded with for one level."""

    settings: TailoredSettings
    memory: IntArray
    scales: tuple[PayoffScale, ...]  # of each output


def lane_level(level: int, paired: bool) -> int:
    """A lane with fine and coarse paths runs level 0 as the coarse half of level 1."""
    return max(level, paired)


def _host_step_seconds(scheme: Scheme) -> float:
    """Models the time of a step on one core of the host."""
    nodes = in_order(state.moved for state in scheme.graph(0, False).states)
    variates = sum(isinstance(node, Variate) for node in nodes)
    functions = sum(node.operation in _FUNCTIONS for node in nodes)
    seconds = variates * _VARIATE_SECONDS + functions * _FUNCTION_SECONDS
    return (seconds + len(nodes) * _NODE_SECONDS) * 64 / register_bytes()


@dataclass(frozen=True, eq=False)
class TailoredProgram(LaneProgram):
    description: Description = field()  # without the default that other back ends have
    levels: Mapping[tuple[int, bool], LevelTables]  # by level and coupling
    truncates_tails = tables_per_level = True

    @cached_property
    def settings(self) -> dict[tuple[int, bool], TailoredSettings]:  # type: ignore[override]
        return {term: tables.settings for term, tables in self.levels.items()}

    @property
    def normal_bits(self) -> int:
        return self.description.widths.normal_bits

    def twin_seconds(self) -> float:
        seconds = _TWIN_CLOCK_SECONDS + self.description.operations * _TWIN_OPERATION_SECONDS
        return seconds / self.description.interval

    def before(self, level: int) -> "TailoredProgram":
        """The same program without this level and the finer ones."""
        return replace(self, levels={k: v for k, v in self.levels.items() if k[0] < level})

    def _tables(self, settings: Settings) -> LevelTables:
        return self.levels[settings.level, bool(settings.coupled)]

    def step_costs(self, scheme: Scheme, speedup: float) -> tuple[float, float]:
        if not speedup:
            return _TWIN_STEP_COST, _TWIN_STEP_COST
        on_twin = self.twin_seconds() / self.description.steps_on(1) / _host_step_seconds(scheme)
        return on_twin * min(1 / speedup, _TWIN_SHARE), on_twin * _TWIN_SHARE

    def job_samples(self, scheme: Scheme, level: int) -> int:
        return min(max(_JOB_STEPS // scheme.steps(level, True), INTERLEAVE), _MOST_JOB_PATHS)

    def memory_for(self, settings: Settings) -> IntArray:
        return self._tables(settings).memory

    def scales(self, settings: Settings) -> tuple[PayoffScale, ...]:
        return self._tables(settings).scales

    def sums(self, job: Job) -> tuple[Sums, ...]:
        return twin.sums(self.description.circuit, self.memory_for(job.settings), job)

    def values(self, job: Job) -> FloatArray:
        """The lane's samples as [output, path], with NaN for a path that overflowed."""
        _, memory, scales = self._tables(job.settings)
        outputs = zip(twin.samples(self.description.circuit, memory, job), scales, strict=True)
        return np.array(
            [
                np.where(samples.overflowed, np.nan, offset + unit * samples.differences)
                for samples, (offset, unit) in outputs
            ]
        )

    def exact(self, sampler: Sampler, job: Job) -> Chunk:
        """Runs the job's paths in double precision."""
        settings, description = self._tables(job.settings).settings, self.description
        source = Completed(
            variates=description.variates,
            uniform_streams=description.uniform_streams,
            field_bits=self.normal_bits,
            steps=settings.steps,
            substream=settings.batches,
            interleave=description.circuit.interleave,
        )
        level = lane_level(settings.level, description.paired)
        chunks = map(np.array, sampler.chunks(level, description.paired, job.draw, source))
        differences, fine = np.concatenate(list(chunks), 2)
        if not settings.coupled:
            differences = fine = fine if level == settings.level else fine - differences
        return Chunk(differences, fine)

    def run_paired(self, sampler: Sampler, term: Term, draw: Draw) -> PairedPaths:
        job = self.job(term, draw)
        # A path that overflowed counts with its exact value, so the error bar need not wait for a
        # correction to meet such a path.
        exact, low = self.exact(sampler, job), self.values(job)
        return [exact], np.where(np.isnan(low), exact.differences, low)

    def rerun(self, sampler: Sampler, job: Job) -> list[Moments]:
        """The twin finds the paths that overflowed, and only their substreams run in double
        precision. A description of version 1 keeps its digits, and so runs the whole job."""
        low, size = self.values(job), self._substream_paths(job)
        firsts = np.unique(np.flatnonzero(np.isnan(low[0])) // size) * size
        is_sparse = self.description.architecture and 2 * len(firsts) * size < job.draw.samples
        pieces = {n: self._piece(job, n, size) for n in firsts.tolist()} if is_sparse else {0: job}
        for first, piece in pieces.items():
            exact = self.exact(sampler, piece)
            exact_sums([exact], job.settings.level, False, piece.draw.samples)  # refuses NaN
            values = low[:, first : first + piece.draw.samples]
            np.copyto(values, exact.differences, where=np.isnan(values))
        return list(map(moments, low))

    def _substream_paths(self, job: Job) -> int:
        return self._tables(job.settings).settings.batches * self.description.circuit.interleave

    def _piece(self, job: Job, first: int, most: int) -> Job:
        """Returns a job for at most so many of the paths, from the start of a substream on."""
        samples, stream, fresh_bits = job.draw
        words = first // self._tables(job.settings).settings.batches
        draw = Draw(
            min(most, samples - first), advanced(stream, words), stream_for(fresh_bits, first)
        )
        return job._replace(draw=draw)

    def pieces(self, job: Job, overflows: int) -> list[Job]:
        samples, substream = job.draw.samples, self._substream_paths(job)
        size = -(-samples // (substream * _PIECES)) * substream
        if size >= samples or overflows >= _PIECES:
            return []
        return [self._piece(job, first, size) for first in range(0, samples, size)]

    def first_test(self, pipelines: int) -> tuple[Sequence[Settings], int]:
        first = next(iter(self.levels.values())).settings  # the other levels have other tables
        return [first], first.batches * pipelines * self.description.circuit.interleave + 1

    def why_missing(self, contents: str) -> str:
        return (
            f"its bitstream has {contents}, and this run needs description "
            f"{self.description.name}; `rbmc build FILE --board NAME` makes such lanes"
        )

    def to_json(self) -> Mapping[str, Any]:
        return {"program": self._stored}

    @cached_property  # a checkpoint is saved every second
    def _stored(self) -> dict[str, Any]:
        def packed(memory: IntArray) -> str:
            return base64.b64encode(zlib.compress(memory.astype("<i8").tobytes())).decode()

        return {
            "lane": "tailored",
            "description": self.description.to_json(),
            "variates": self.description.variates,
            "uniform_streams": self.description.uniform_streams,
            "paired": self.description.paired,
            "loads": [
                {"settings": settings._asdict(), "scales": scales, "memory": packed(memory)}
                for settings, memory, scales in self.levels.values()
            ],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "TailoredProgram":
        program, levels = stored["program"], {}
        for load in program["loads"]:
            settings = TailoredSettings(**load["settings"])
            memory = np.frombuffer(zlib.decompress(base64.b64decode(load["memory"])), "<i8")
            scales = tuple(PayoffScale(*scale) for scale in load["scales"])
            tables = LevelTables(settings, memory.astype(np.int64), scales)
            levels[settings.level, bool(settings.coupled)] = tables
        description = replace(
            Description.from_json(program["description"]),
            variates=tuple(map(tuple, program["variates"])),
            uniform_streams=tuple(program.get("uniform_streams", ())),
            paired=program["paired"],
        )
        return cls(description, levels)

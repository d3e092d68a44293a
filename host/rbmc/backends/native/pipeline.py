"""Runs a step graph in machine code: words, variates and steps, on blocks that fit the cache."""

from collections.abc import Hashable, Iterator
from ctypes import addressof

import numpy as np

from rbmc.backends.native.code import Code
from rbmc.backends.native.interpreter import Walker
from rbmc.backends.native.jit import Stage, buffer, kernel
from rbmc.backends.native.moments import PowerSums
from rbmc.backends.native.variates import variates
from rbmc.backends.native.walk import table_registers
from rbmc.backends.native.words import HalfWords, PointSets, Source, fused_variates
from rbmc.graph.listing import Listing
from rbmc.graph.noise import Law, Noise, Shape
from rbmc.mlmc.moments import Moments
from rbmc_model.formats import INTERLEAVE, FloatArray
from rbmc_model.job import Draw

_BLOCK_BYTES = 1 << 14  # of one noise's variates: a few such arrays fit the first-level cache
_OUTPUT_BYTES = 1 << 13  # of one output of a block, which must fit that cache too
_CHUNK_PATHS = 1 << 15  # between returns to Python: their outputs fit the second-level cache
_CHUNK_TRACE_VALUES = 1 << 20
_TABLE_PADDING = 15  # entries, as the last register of a table is loaded whole


@kernel
def _repeat(code: Code) -> None:
    stages, length, blocks = code.array(np.int64), code.integer(), code.integer()
    with code.loop(code.block + blocks, start=code.block) as block, code.loop(length, 2) as n:
        code.call(stages[n], stages[n + 1], block)


def _run(stages: list[Stage], first_block: int, blocks: int) -> None:
    """Takes each block through all the stages, without returning to Python in between."""
    calls = np.array([(s.kernel.address, addressof(s.record)) for s in stages], np.int64)
    _repeat().bind(calls, calls.size, blocks)(first_block)


def _power_of_two_within(limit: int) -> int:
    return 1 << max(limit, 1).bit_length() - 1


def _is_plain(noise: Noise) -> bool:
    """Says whether each variate is normal or uniform, from all the bits that the source gives."""
    return noise.law is not Law.RAYLEIGH and noise.shape is not Shape.PATH and noise.bits is None


class Pipeline:
    """The kernels and buffers that run one step graph. It serves one thread at a time."""

    @np.errstate(over="ignore")  # an input may be beyond single precision
    def __init__(self, listing: Listing, source: Source, outputs: int | None = None) -> None:
        """Compiles the stages. Only the first so many `outputs` are stored, by default all."""
        graph, dtype = listing.graph, source.dtype
        revised = isinstance(source, HalfWords) and source.revised
        streams = list(dict.fromkeys(noise.stream for noise in listing.noises))
        row_bytes = INTERLEAVE * dtype.itemsize
        longest = max((stream.length for stream in streams), default=graph.steps)
        batches = _power_of_two_within(_BLOCK_BYTES // (longest * row_bytes))
        output_dtype = dtype if revised else np.dtype(np.float64)
        most_batches = _OUTPUT_BYTES // (INTERLEAVE * output_dtype.itemsize)
        batches = max(min(batches, most_batches), source.fewest_batches)
        self._block_paths = batches * INTERLEAVE

        stream_count = 1 + max((stream.number for stream in streams), default=0)
        supplies = {}
        drawn: dict[Noise, FloatArray] = {}
        for stream in streams:
            noises = [noise for noise in listing.noises if noise.stream is stream]
            if revised and source.stretch == 1 and all(map(_is_plain, noises)):
                law = noises[0].law
                supplies[stream] = fused_variates(stream, law, batches, source.bits, source.precise)
                drawn |= dict.fromkeys(noises, supplies[stream].words)
            else:
                supplies[stream] = source.supply(stream, stream_count, batches)
        self._supplies = list(supplies.values())
        self._stages = [stage for supply in self._supplies for stage in supply.stages]
        bridged = isinstance(source, PointSets)
        for noise in [noise for noise in listing.noises if noise not in drawn]:
            words = supplies[noise.stream].words
            stages, drawn[noise] = variates(
                noise, words, dtype, source.bits, source.stretch, bridged
            )
            self._stages += stages

        rows = graph.steps * len(listing.structure.traced)
        most = min(_CHUNK_PATHS, _power_of_two_within(_CHUNK_TRACE_VALUES // max(rows, 1)))
        self._capacity = capacity = max(self._block_paths, most)
        self._graph, self._names = graph, list(graph.outputs)[:outputs]
        self._outputs = buffer(len(self._names) * capacity, output_dtype).reshape(-1, capacity)
        self._traces = buffer(rows * capacity, np.float64).reshape(graph.steps, -1, capacity)
        inputs = (listing.starts, listing.numbers, listing.curves)
        reads = (
            (
                drawn[v.noise][v.first * INTERLEAVE :],
                v.stride,
                len(drawn[v.noise]) // self._block_paths,
            )
            for v in listing.variates
        )
        held = tuple(table_registers(len(table), dtype) for table in listing.tables)
        arguments = (
            *(capacity, graph.steps, self._block_paths),
            *(np.ascontiguousarray(values, dtype) for values in inputs),
            *(self._outputs, len(self._names), self._traces),
            *(part for read in reads for part in read),
            *(np.pad(table, (0, _TABLE_PADDING)).astype(dtype) for table in listing.tables),
        )
        self._walker = Walker(listing.structure, dtype, held, revised, arguments)
        self.bytes = self._traces.nbytes + sum(array.nbytes for array in drawn.values())

    def _start(self, draw: Draw, capacity: int) -> list[Stage]:
        """Begins a job whose outputs wrap around after `capacity` paths, and returns its stages."""
        stepping = self._walker.stage(draw.samples * self._graph.steps)
        stepping.record[0] = capacity
        for supply in self._supplies:
            supply.start(draw)
        return [*self._stages, stepping]

    def moments(self, draw: Draw) -> list[Moments]:
        """Returns each output's moments over a job. A block is summed while it is in the cache."""
        stages = self._start(draw, paths := self._block_paths)
        blocks = self._outputs.reshape(-1, paths)[: len(self._names)]
        sums = [PowerSums(block, draw.samples) for block in blocks]
        _run([*stages, *(output.stage for output in sums)], 0, -(-draw.samples // paths))
        return [output.moments() for output in sums]

    def chunks(self, draw: Draw) -> Iterator[dict[Hashable, FloatArray]]:
        """Yields the outputs and traces of a job's paths. Each chunk overwrites the one before."""
        stages = self._start(draw, self._capacity)
        for first in range(0, draw.samples, self._capacity):
            paths = min(self._capacity, draw.samples - first)
            _run(stages, first // self._block_paths, -(-paths // self._block_paths))
            outputs = self._outputs[:, :paths].astype(np.float64, copy=False)
            chunk = dict(zip(self._names, outputs, strict=True))
            yield chunk | self._graph.split_traces(self._traces[:, :, :paths])

    def run(self, draw: Draw) -> dict[Hashable, FloatArray]:
        """Returns the outputs and traces of all of a job's paths."""
        chunks = [{name: v.copy() for name, v in chunk.items()} for chunk in self.chunks(draw)]
        return {name: np.concatenate([c[name] for c in chunks], axis=-1) for name in chunks[0]}

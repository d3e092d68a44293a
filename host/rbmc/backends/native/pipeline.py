"""Runs a step graph in machine code: words, variates and steps, on blocks that fit the cache."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from rbmc.backends.native.block import Block, power_of_two_within, run_blocks
from rbmc.backends.native.interpreter import Walker
from rbmc.backends.native.jit import Stage, buffer
from rbmc.backends.native.moments import PowerSums
from rbmc.backends.native.words import HalfWords, PointSets, Source
from rbmc.graph.listing import Listing
from rbmc.mlmc.moments import Moments
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

_OUTPUT_BYTES = 1 << 13  # of one output of a block, which must fit the first-level cache
_CHUNK_PATHS = 1 << 15  # between returns to Python: their outputs fit the second-level cache
_CHUNK_TRACE_VALUES = _CHUNK_OUTPUT_VALUES = 1 << 20
_ROW_PADDING = 16  # as rows a power of two apart would share the cache's sets


class Pipeline:
    """The kernels and buffers that run one step graph. It serves one thread at a time."""

    def __init__(self, listing: Listing, source: Source, outputs: int | None = None) -> None:
        """Compiles the stages. Only the first so many `outputs` are stored, by default all."""
        graph, revised = listing.graph, isinstance(source, HalfWords) and source.revised
        output_dtype = source.dtype if revised else np.dtype(np.float64)
        self.block = block = Block(listing, source, _OUTPUT_BYTES // output_dtype.itemsize)
        rows = graph.steps * len(listing.structure.traced)
        most = min(_CHUNK_PATHS, power_of_two_within(_CHUNK_TRACE_VALUES // max(rows, 1)))
        self._graph, self._names = graph, list(graph.outputs)[:outputs]
        if source.revised or isinstance(source, PointSets):  # a fixed plan's sums keep their order
            most = min(most, power_of_two_within(_CHUNK_OUTPUT_VALUES // (len(self._names) or 1)))
        self._capacity = capacity = max(block.paths, most)
        length = capacity + _ROW_PADDING
        self._outputs = buffer(len(self._names) * length, output_dtype).reshape(-1, length)
        self._traces = buffer(rows * capacity, np.float64).reshape(graph.steps, -1, capacity)
        arguments: tuple[Any, ...] = (
            *(capacity, graph.steps, block.paths, *block.inputs),
            *(self._outputs, length, len(self._names), self._traces, *block.further),
        )
        self._walker = Walker(listing.structure, source.dtype, block.held, revised, arguments)
        self.bytes = self._outputs.nbytes + self._traces.nbytes + block.bytes

    def _start(self, draw: Draw, capacity: int) -> list[Stage]:
        """Begins a job whose outputs wrap around after `capacity` paths, and returns its stages."""
        stepping = self._walker.stage(draw.samples * self._graph.steps)
        stepping.record[0] = capacity
        return [*self.block.start(draw), stepping]

    def moments(self, draw: Draw) -> list[Moments]:
        """Returns each output's moments over a job. A block is summed while it is in the cache."""
        stages = self._start(draw, paths := self.block.paths)
        sums = [PowerSums(row[:paths], draw.samples) for row in self._outputs]
        run_blocks([*stages, *(output.stage for output in sums)], 0, -(-draw.samples // paths))
        return [output.moments() for output in sums]

    def rows(self, draw: Draw, normals: FloatArray | None = None) -> Iterator[FloatArray]:
        """Yields the outputs of some paths at a time, as [output, path]. Each chunk overwrites the
        one before.

        `normals`, as [path, stream, variate], stand in for those that the first streams give.
        """
        stages, size = self._start(draw, self._capacity), self.block.paths
        for first in range(0, draw.samples, self._capacity):
            paths = min(self._capacity, draw.samples - first)
            if normals is None:
                run_blocks(stages, first // size, -(-paths // size))
            else:
                for start in range(first, first + paths, size):
                    run_blocks(stages[:-1], start // size, 1)
                    self.block.overwrite(normals[start : start + size])
                    stages[-1](start // size)
            yield self._outputs[:, :paths]

    def chunks(
        self, draw: Draw, normals: FloatArray | None = None
    ) -> Iterator[dict[Hashable, FloatArray]]:
        """Yields the same by name, in double precision and with the traces."""
        for rows in self.rows(draw, normals):
            chunk = dict(zip(self._names, rows.astype(np.float64, copy=False), strict=True))
            yield chunk | self._graph.split_traces(self._traces[:, :, : rows.shape[1]])

    def run(self, draw: Draw, normals: FloatArray | None = None) -> dict[Hashable, FloatArray]:
        """Returns the outputs and traces of all of a job's paths."""
        chunks = [{n: v.copy() for n, v in chunk.items()} for chunk in self.chunks(draw, normals)]
        return {name: np.concatenate([c[name] for c in chunks], axis=-1) for name in chunks[0]}

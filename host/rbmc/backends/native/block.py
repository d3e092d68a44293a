"""What a graph's kernel reads for a block of paths: its variates, and its inputs."""

from ctypes import addressof
from typing import Any

import numpy as np

from rbmc.backends.native.code import Code
from rbmc.backends.native.jit import Stage, kernel
from rbmc.backends.native.variates import variates
from rbmc.backends.native.walk import table_registers
from rbmc.backends.native.words import HalfWords, PointSets, Source, fused_variates
from rbmc.graph.listing import Inputs, Listing
from rbmc.graph.noise import Law, Noise, Shape
from rbmc_model.formats import INTERLEAVE, FloatArray
from rbmc_model.job import Draw

_BLOCK_BYTES = 1 << 14  # of one noise's variates: a few such arrays fit the first-level cache
_TABLE_PADDING = 15  # entries, as the last register of a table is loaded whole


@kernel
def _repeat(code: Code) -> None:
    stages, length, blocks = code.array(np.int64), code.integer(), code.integer()
    with code.loop(code.block + blocks, start=code.block) as block, code.loop(length, 2) as n:
        code.call(stages[n], stages[n + 1], block)


def run_blocks(stages: list[Stage], first_block: int, blocks: int) -> None:
    """Takes each block through all the stages, without returning to Python in between."""
    calls = np.array([(s.kernel.address, addressof(s.record)) for s in stages], np.int64)
    _repeat().bind(calls, calls.size, blocks)(first_block)


def power_of_two_within(limit: int) -> int:
    return 1 << max(limit, 1).bit_length() - 1


def _is_plain(noise: Noise) -> bool:
    """Says whether each variate is normal or uniform, from all the bits that the source gives."""
    return noise.law is not Law.RAYLEIGH and noise.shape is not Shape.PATH and noise.bits is None


class Block:
    """A block has as many `paths` as fit the cache. Its stages draw their variates."""

    def __init__(self, listing: Listing, source: Source, most_paths: int) -> None:
        dtype = source.dtype
        is_revised = isinstance(source, HalfWords) and source.revised
        streams = list(dict.fromkeys(noise.stream for noise in listing.noises))
        longest = max((stream.length for stream in streams), default=listing.graph.steps)
        batches = power_of_two_within(_BLOCK_BYTES // (longest * INTERLEAVE * dtype.itemsize))
        batches = max(min(batches, most_paths // INTERLEAVE), source.fewest_batches)
        self.paths = batches * INTERLEAVE

        stream_count = 1 + max((stream.number for stream in streams), default=0)
        supplies = {}
        drawn: dict[Noise, FloatArray] = {}
        for stream in streams:
            noises = [noise for noise in listing.noises if noise.stream is stream]
            if is_revised and source.stretch == 1 and all(map(_is_plain, noises)):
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
        self._drawn = drawn
        self.bytes = sum(array.nbytes for array in drawn.values())

        *plain, tables = inputs = listing.inputs()
        self.inputs: list[Any] = [np.empty(np.shape(values), dtype) for values in plain]
        self._tables = [np.zeros(len(table) + _TABLE_PADDING, dtype) for table in tables]
        self.held = tuple(table_registers(len(table), dtype) for table in tables)
        self.load(inputs)
        self.further: list[Any] = []  # a kernel's last arguments, as `Evaluation` takes them
        for variate in listing.variates:
            rows = drawn[variate.noise]
            self.further += (
                rows[variate.first * INTERLEAVE :],
                variate.stride,
                len(rows) // self.paths,
            )
        self.further += self._tables

    @np.errstate(over="ignore")  # an input may be beyond single precision
    def load(self, inputs: Inputs) -> None:
        """Gives the graph's inputs other values."""
        for array, values in zip(self.inputs, inputs, strict=False):
            array[...] = values
        for array, table in zip(self._tables, inputs.tables, strict=True):
            array[: len(table)] = table

    def overwrite(self, normals: FloatArray) -> None:
        """Replaces the first streams' variates by these, given as [path, stream, variate]."""
        batches = np.resize(normals, (self.paths, *normals.shape[1:]))
        batches = batches.reshape(-1, INTERLEAVE, *normals.shape[1:]).transpose(2, 0, 3, 1)
        for noise, rows in self._drawn.items():
            if noise.stream.number < len(batches):
                by_batch = rows.reshape(self.paths // INTERLEAVE, -1, INTERLEAVE)
                by_batch[:, : noise.count] = batches[noise.stream.number]

    def start(self, draw: Draw) -> list[Stage]:
        """Begins a job, and returns the stages that draw each of its blocks."""
        for supply in self._supplies:
            supply.start(draw)
        return self._stages

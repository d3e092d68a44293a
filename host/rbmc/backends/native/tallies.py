"""Runs an adjoint graph in machine code, and sums its tallies over paths."""

from collections.abc import Iterator

import numpy as np

from rbmc.backends.native.block import Block, power_of_two_within, run_blocks
from rbmc.backends.native.jit import buffer
from rbmc.backends.native.walk_back import WIDEST, walk_back
from rbmc.backends.native.words import Source
from rbmc.graph.adjoint import Adjoint
from rbmc.graph.listing import Listing
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

_MOST_BLOCK_PATHS, _ROW_PADDING = 512, 8
_CHUNK_VALUES, _MOST_COLUMNS = 1 << 20, 1 << 13  # of tallies, if each path has its own column
_MOST_SUMMED = 1 << 17  # paths in a chunk of several spans


class Tallies:
    """The kernels and buffers that run one adjoint graph. It serves one thread at a time."""

    def __init__(self, adjoint: Adjoint, listing: Listing, source: Source) -> None:
        self.block = block = Block(listing, source, _MOST_BLOCK_PATHS)
        structure, dtype, steps = listing.structure, source.dtype, listing.graph.steps
        self._rows = adjoint.rows[-1].stop
        columns = min(power_of_two_within(_CHUNK_VALUES // self._rows), _MOST_COLUMNS)
        self._widest = max(columns, block.paths, WIDEST)
        self._tallies = buffer(self._rows * (self._widest + _ROW_PADDING), np.float64)
        history = buffer(steps * len(structure.moves) * WIDEST, dtype)
        self._stage = walk_back(structure, adjoint.sections, dtype, block.held).bind(
            *(0, 0, 0, steps, block.paths, *block.inputs),
            *(self._tallies, history, buffer(2 * WIDEST, dtype), *block.further),
        )
        self._room: FloatArray = np.empty(0)
        self.bytes = self._tallies.nbytes + history.nbytes + block.bytes

    def room(self, count: int) -> FloatArray:
        """Lends an array for what is made of a chunk. A new one would cost more than filling it."""
        if len(self._room) < count:
            self._room = buffer(count, np.float64)
        return self._room[:count]

    def chunks(self, draw: Draw, span: int = WIDEST) -> Iterator[tuple[FloatArray, int, int]]:
        """Yields tallies as [row, column], how many columns are filled, and the paths in each. Each
        chunk overwrites the one before.

        Each `span` of paths, a power of two, is summed in WIDEST columns. The paths after the last
        whole one have ever shorter spans, and at last columns of their own.
        """
        stages, block_paths, first = [*self.block.start(draw), self._stage], self.block.paths, 0
        while left := draw.samples - first:
            if max(block_paths, WIDEST) <= left < span:
                span = power_of_two_within(left)
            spans = min(max(_MOST_SUMMED // span, 1), self._widest // WIDEST, left // span)
            paths = spans * span
            paths -= paths % block_paths if paths < left else 0  # only the last block may be cut
            if not paths:
                span, paths = WIDEST, min(self._widest, left)
            room = -(-max(paths, block_paths) // max(span, block_paths)) * max(span, block_paths)
            # Rows a power of two apart would share the cache's sets.
            length = room // span * WIDEST + _ROW_PADDING
            tallies = self._tallies[: self._rows * length].reshape(self._rows, length)
            tallies.fill(0)
            self._stage.record[:3] = [length, span, first]
            run_blocks(stages, first // block_paths, -(-paths // block_paths))
            first += paths
            yield tallies, paths * WIDEST // span, span // WIDEST

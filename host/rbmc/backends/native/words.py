"""Where a job's words come from. Each source fills blocks of [batch, word, path of the batch]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from rbmc.backends.native import elementary, quick, sobol
from rbmc.backends.native.code import Code, fma
from rbmc.backends.native.jit import Stage, buffer, kernel
from rbmc.backends.native.lfsr import Generator, Generators, Reader, stream_words, words_abreast
from rbmc.graph.noise import Law, Stream
from rbmc_model.formats import INTERLEAVE, WORD_BITS
from rbmc_model.job import Draw
from rbmc_model.lfsr import stream_for

HALF_WORD_BITS = 16  # half a word
MOST_SETS = 256  # of points, in one job


@dataclass
class Supply:
    """The stages that fill `words` with a block of words, or of their variates, once `start` has
    been told the job."""

    words: NDArray[Any]
    stages: list[Stage]
    start: Callable[[Draw], None]


def _in_turn(stream: Stream, batches: int, dtype: type, xoshiro: bool = False) -> Supply:
    # Only whole words must be those of the lanes.
    generator = Generator() if dtype is np.uint32 else Generators(xoshiro)
    words = buffer(batches * stream.length * INTERLEAVE, dtype)
    return Supply(
        words, [generator.filling(words)], lambda draw: generator.start(stream.first_state(draw))
    )


@kernel
def _transpose(code: Code) -> None:
    by_path, order, out = code.array(np.uint32), code.array(np.int64), code.array(np.uint32)
    count, rows = code.integer(), code.integer()
    with code.loop(count, rows * INTERLEAVE) as first, code.loop(rows) as row:
        with code.loop(INTERLEAVE) as path:
            out[first + row * INTERLEAVE + path] = by_path[first + order[row] + path * rows]


@kernel
def _lengthen(code: Code) -> None:
    reader, short, out = Reader(code), code.array(np.uint16), code.array(np.uint32)
    with code.loop(code.integer(), INTERLEAVE) as n:
        leading = short.load(n, INTERLEAVE).astype(np.uint32) << HALF_WORD_BITS
        out[n] = leading | reader.next() >> (WORD_BITS - HALF_WORD_BITS)


@kernel
def _fused(code: Code, law: Law, precise: bool) -> None:
    """Makes a normal or a uniform variate of each half word, while that is still in a register.

    Its leading bits become the mantissa of a float in [2, 4), which is the cell's midpoint plus 3.
    """
    out, mask, midpoint = code.array(np.float32), code.integer(), code.integer()
    quantile = quick.precise_quantile if precise else elementary.approximate_quantile
    with words_abreast(code, xoshiro=True) as (n, word):
        for row, half in enumerate((word >> 9, word << 7)):
            shifted = (half & mask.astype(np.uint32) | midpoint.astype(np.uint32)).view(np.float32)
            variate = quantile(shifted - 3) if law is Law.NORMAL else fma(shifted, 0.5, -1)
            out[2 * n + row * INTERLEAVE] = variate


def fused_variates(stream: Stream, law: Law, batches: int, bits: int, precise: bool) -> Supply:
    """Returns what fills a block with variates of the revised half words' leading `bits`."""
    generator = Generators(xoshiro=True)
    out = buffer(batches * stream.length * INTERLEAVE, np.float32)
    cell = 1 << 23 - min(bits, HALF_WORD_BITS)
    mask, midpoint = (1 << 23) - cell, int(np.float32(2).view(np.uint32)) + cell // 2
    stage = _fused(law, precise).bind(out, mask, midpoint, generator.states, len(out) // 2)
    return Supply(out, [stage], lambda draw: generator.start(stream.first_state(draw)))


@kernel
def _pad(code: Code) -> None:
    reader, out = Reader(code), code.array(np.uint32)
    count, first, length = code.integer(), code.integer(), code.integer()
    with code.loop(count, length) as batch, code.loop(length, INTERLEAVE, first) as n:
        out[batch + n] = reader.next()


@dataclass(frozen=True)
class Source:
    """A source of the words that a stock lane would draw, for double precision."""

    stretch: float = 1.0  # scales the variates, to explore the tails
    bits: int = WORD_BITS  # that a variate takes of its word, at most
    # Whether single precision departs from that of release 9888650, whose checkpoints and fixed
    # plans need the old one. It is then cheaper throughout, and its folding never overflows.
    revised: bool = False
    precise: bool = False  # whether the revised normals take longer, to be off 60 times less
    dtype: ClassVar[np.dtype] = np.dtype(np.float64)
    fewest_batches: ClassVar[int] = 1  # in a block

    def supply(self, stream: Stream, streams: int, batches: int) -> Supply:
        """Returns what fills a block of `batches` with the words of one of a graph's `streams`."""
        drawn = _in_turn(stream, batches, np.uint32)
        if stream.order is None or stream.length == 1:
            return drawn
        words = buffer(len(drawn.words), np.uint32)
        stage = _transpose().bind(drawn.words, stream.order, words, len(words), stream.length)
        return Supply(words, [*drawn.stages, stage], drawn.start)


@dataclass(frozen=True)
class HalfWords(Source):
    """A source of half a word for each variate, for single precision."""

    dtype: ClassVar[np.dtype] = np.dtype(np.float32)
    fewest_batches: ClassVar[int] = 2  # which share their words, and the widest vectors

    def supply(self, stream: Stream, streams: int, batches: int) -> Supply:
        return _in_turn(stream, batches, np.uint16, self.revised)


@dataclass(frozen=True)
class Lengthened(Source):
    """A source that puts fresh bits behind those of `HalfWords`, and so gives the same paths in
    double precision."""

    fewest_batches: ClassVar[int] = HalfWords.fewest_batches

    def supply(self, stream: Stream, streams: int, batches: int) -> Supply:
        short, generator = _in_turn(stream, batches, np.uint16, self.revised), Generator()
        words = buffer(len(short.words), np.uint32)

        def start(draw: Draw) -> None:
            short.start(draw)
            generator.start(stream_for(stream.first_state(draw), "low bits"))

        stage = _lengthen().bind(generator.rows, short.words, words, len(words))
        return Supply(words, [*short.stages, stage], start)


@dataclass(frozen=True)
class PointSets(Source):
    """A source in which each `points` paths are one set of scrambled Sobol points. The streams take
    the set's dimensions in turn."""

    points: int = INTERLEAVE

    def supply(self, stream: Stream, streams: int, batches: int) -> Supply:
        length = stream.length * INTERLEAVE
        words, generator = buffer(batches * length, np.uint32), Generator()
        dimensions = range(stream.number, sobol.DIMENSIONS, streams)[: stream.length]
        spare = batches * INTERLEAVE // self.points + 1  # the last block may run on into these
        keys = np.empty((MOST_SETS + spare) * len(dimensions) * sobol.KEYS, np.uint32)

        def start(draw: Draw) -> None:
            sets = draw.samples // self.points + spare
            count, state = sets * len(dimensions) * sobol.KEYS, stream.first_state(draw)
            keys[:count] = stream_words(stream_for(state, "scrambling"), count)
            generator.start(state)

        stages = [
            sobol.filling(words, stream.length, dimensions, self.points, keys),
            _pad().bind(generator.rows, words, len(words), len(dimensions) * INTERLEAVE, length),
        ]
        return Supply(words, stages, start)

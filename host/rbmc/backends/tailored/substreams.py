"""A tailored lane's random words in machine code."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbmc.backends.native.code import Code, Operand, Vector
from rbmc.backends.native.jit import buffer, kernel
from rbmc.backends.native.lfsr import Generator, Reader
from rbmc.backends.native.words import Source, Supply
from rbmc.backends.tailored.cells import SEGMENTED_BITS, field_of, uniform_prefix
from rbmc.graph.noise import Stream
from rbmc_model.formats import INTERLEAVE, WORD_BITS
from rbmc_model.job import Draw
from rbmc_model.lfsr import REGISTERS, stream_for
from rbmc_model.tailored.job import ALIVE, seed_place


class Seeder:
    """Writes the code that starts a substream. The kernel's next arguments are the generator of the
    job's stream, and room for a batch of its words."""

    def __init__(self, code: Code, interleave: int) -> None:
        self._code, self._interleave = code, interleave
        self._stream, self._seeds = Reader(code), code.array(np.uint32)

    def start_substream(self, readers: Iterable[tuple[Operand, Reader]]) -> None:
        """Seeds each reader, which comes with the number of its word."""
        with self._code.loop(self._interleave, INTERLEAVE) as n:
            self._seeds[n] = self._stream.next() | ALIVE
        for word, reader in readers:
            places = (seed_place(self._interleave, word, n) for n in range(len(REGISTERS)))
            reader.restart([self._seeds[place] for place in places])


@kernel
def _complete(code: Code, interleave: int, segmented: bool) -> None:
    """Writes one variate's words of each step: the lane's field, and fresh bits behind it."""
    seeder, lane, fresh = Seeder(code, interleave), Reader(code), Reader(code)
    word, first_bit, bits, steps, substream, batches = (code.integer() for _ in range(6))
    out, stride = code.array(np.uint32), code.integer()
    rows = steps * stride * INTERLEAVE  # of a batch of the pipeline
    shifts: list[Operand] = [n.astype(np.uint32) for n in (first_bit, WORD_BITS - bits, bits)]
    with code.loop(batches) as batch:
        with code.when((code.block * batches + batch) % substream == 0):
            seeder.start_substream([(word, lane)])
        with code.loop(steps) as step, code.loop(interleave // INTERLEAVE) as group:
            field: Vector = lane.next() >> shifts[0]
            if segmented:
                cell = (field & (1 << SEGMENTED_BITS) - 1).astype(np.int32)
                field = uniform_prefix(cell).astype(np.uint32)
            place = (batch * (interleave // INTERLEAVE) + group) * rows + step * stride * INTERLEAVE
            out[place] = field << shifts[1] | fresh.next() >> shifts[2]


@dataclass(frozen=True)
class Completed(Source):
    """A lane's few bits with fresh ones behind them: the same paths, in double precision."""

    variates: tuple[tuple[int, int], ...] = ()  # of each of the lane's: its stream, and its place
    uniform_streams: tuple[int, ...] = ()  # whose fields are not segmented
    field_bits: int = WORD_BITS
    steps: int = 1
    substream: int = 1  # its batches
    interleave: int = INTERLEAVE

    @property
    def fewest_batches(self) -> int:  # type: ignore[override]
        return self.interleave // INTERLEAVE

    def supply(self, stream: Stream, streams: int, batches: int) -> Supply:
        words, stride = (
            buffer(batches * stream.length * INTERLEAVE, np.uint32),
            stream.length // self.steps,
        )
        segmented = self.field_bits == SEGMENTED_BITS and stream.number not in self.uniform_streams
        starts, stages = [], []
        for place in range(stride):
            of_job, lane, fresh = Generator(), Generator(), Generator()
            starts.append((of_job, fresh, place))
            # A variate that the lane does without enters no payoff, so any field will do.
            variate = stream.number, place
            number = self.variates.index(variate) if variate in self.variates else 0
            stages.append(
                _complete(self.interleave, segmented).bind(
                    *(of_job.rows, buffer(self.interleave, np.uint32), lane.rows, fresh.rows),
                    *(
                        *field_of(number, self.field_bits),
                        self.field_bits,
                        self.steps,
                        self.substream,
                    ),
                    *(batches // self.fewest_batches, words[place * INTERLEAVE :], stride),
                )
            )

        def start(draw: Draw) -> None:
            for of_job, fresh, place in starts:
                of_job.start(draw.stream)
                fresh.start(stream_for(draw.bridge_stream, stream.number, place))

        return Supply(words, stages, start)

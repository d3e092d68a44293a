"""Defines a job on a tailored lane, and its random words.

A batch is the paths that a path pipeline advances in turn, and a substream is some batches from one
seed. Each substream takes as many words of the job's stream as a batch has paths, and the last of
them seed its generators. So the sums do not depend on how many path pipelines share out the
substreams.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rbmc_model import lfsr
from rbmc_model.formats import WORD_BITS, IntArray
from rbmc_model.job import Draw, Feature
from rbmc_model.record import Bits
from rbmc_model.tailored.circuit import Circuit

STEP_BITS = 14
_SUBSTREAM_STEPS = 128  # at least, as seeding takes as long as one
ALIVE = 1 << (WORD_BITS - 1)  # set in each seed, as a register of zeros would stay so


class TailoredSettings(NamedTuple):
    """These are the registers of a tailored lane for one job."""

    last_step: Annotated[int, Bits(STEP_BITS)]
    last_batch: Annotated[int, Bits(8)]  # of a substream
    # These tell the host which tables the job needs.
    level: Annotated[int, Bits(8)] = 0
    coupled: Annotated[int, Bits(1)] = 0

    @classmethod
    def of(cls, steps: int, level: int = 0, coupled: bool = False) -> "TailoredSettings":
        return cls(steps - 1, -(-_SUBSTREAM_STEPS // steps) - 1, level, int(coupled))

    @property
    def steps(self) -> int:
        return self.last_step + 1

    @property
    def batches(self) -> int:
        return self.last_batch + 1

    @property
    def needs(self) -> Feature:
        return Feature.TAILORED

    def job_clocks(self, samples: int, interleave: int, pipelines: int) -> int:
        """Returns a job's clocks. The path pipelines end their batches in turn, so a short path
        leaves them waiting."""
        period, round_batches = max(self.steps, pipelines), pipelines * self.batches
        rounds, rest = divmod(-(-samples // interleave), round_batches)
        turns = rounds * (1 + self.batches * period) + (rest > 0) + min(rest, self.batches) * period
        return (turns + pipelines) * interleave


def seed_place(interleave: int, word: int, register: int) -> int:
    """Returns which of a substream's words of the job's stream seeds this LFSR."""
    return interleave - 1 - len(lfsr.REGISTERS) * word - register


def step_words(circuit: Circuit, settings: TailoredSettings, draw: Draw) -> IntArray:
    """Returns the random words of a job, as [word, step, path]."""
    turn, steps = circuit.interleave, settings.steps
    batches = -(-draw.samples // turn)
    substreams = -(-batches // settings.batches)
    seeds = (lfsr.words(draw.stream, substreams * turn).reshape(substreams, turn) | ALIVE).tolist()

    def substream_words(seed_words: list[int], word: int) -> IntArray:
        places = (seed_place(turn, word, n) for n in range(len(lfsr.REGISTERS)))
        stream = sum(seed_words[place] << (WORD_BITS * n) for n, place in enumerate(places))
        return lfsr.words(stream, min(settings.batches, batches) * steps * turn).astype(np.int64)

    words = np.array([[substream_words(row, n) for row in seeds] for n in range(circuit.words)])
    by_step = words.reshape(circuit.words, -1, steps, turn).transpose(0, 2, 1, 3)
    return by_step.reshape(circuit.words, steps, -1)[:, :, : draw.samples]

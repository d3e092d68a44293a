"""This is the golden model of the Levy-Ciesielski lane.

A path of level l has 2^l steps. It starts as one increment over the whole horizon, which is zero
for a bridge, and each hat function splits an increment in two. A sample takes 2^l words: one for
the whole increment, then one for each hat in the order in which time reaches it, wide before
narrow. The coarse path lacks the narrowest hats, and takes two bits fewer of the same words.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rbmc_model import lfsr, quantile
from rbmc_model.formats import (
    INTEGRAND_BITS,
    NORMAL_FRACTION_BITS,
    POSITION_BITS,
    WORD_BITS,
    Fixed,
    IntArray,
    outside,
)
from rbmc_model.job import Draw, Feature
from rbmc_model.payoff import MIDDLE, Samples, accumulator_position, integrand, payoff
from rbmc_model.record import Bits

MAX_LEVEL = 14
HEIGHT_HEADROOM = POSITION_BITS - NORMAL_FRACTION_BITS
INCREMENT_BITS = POSITION_BITS + 6  # holds any path, also one far outside the tables


class LevyCiesielskiSettings(NamedTuple):
    """These are the registers of the Levy-Ciesielski lane for one level."""

    level: Annotated[int, Bits(4)]
    coupled: Annotated[int, Bits(1)]
    free_end: Annotated[int, Bits(1)]  # 1 for a motion, 0 for a bridge
    extra_bits: Annotated[int, Bits(5)]
    height_shift: Annotated[int, Bits(3)]  # the tables span 2^height_shift standard deviations
    integrates: Annotated[int, Bits(1)]  # 0 if the payoff is of the end value
    accumulator_shift: Annotated[int, Bits(5)]
    first_term: Annotated[int, Bits(INTEGRAND_BITS, signed=True)]  # the integrand at zero

    @property
    def needs(self) -> Feature:
        return Feature.LEVY_CIESIELSKI

    def clocks(self, lane: Feature) -> float:
        """Returns the clocks that a sample takes."""
        return (2 + self.coupled) << self.level


def word_order(level: int) -> IntArray:
    """Returns which word of a sample the end value takes, and each hat i = 1 ... 2^level - 1."""
    order = np.arange(1 << level)
    for depth in range(1, level):
        parents = order[1 << (depth - 1) : 1 << depth]
        order[1 << depth : 2 << depth : 2] = parents + 1
        order[(1 << depth) + 1 : 2 << depth : 2] = parents + (1 << (level - depth))
    return order


def height(
    rom: IntArray, job: LevyCiesielskiSettings, level: int, depth: int, word: Fixed
) -> Fixed:
    """Returns the peak of a hat at `depth`, or at depth -1 the end value."""
    bits = np.minimum(2 * (level - depth) + job.extra_bits, WORD_BITS)
    normal = quantile.quantile(rom, quantile.NORMAL + (depth > 0) * depth % 2, word, bits)
    return (normal << HEIGHT_HEADROOM) >> (job.height_shift + (depth >> 1) + 1)


def split(increment: Fixed, peak: Fixed) -> tuple[Fixed, Fixed]:
    """Returns the two halves into which a hat with this peak splits an increment."""
    second = (increment >> 1) - peak
    return increment - second, second


def settle(
    memory: IntArray, job: LevyCiesielskiSettings, coarse: int, end: Fixed, total: Fixed
) -> tuple[Fixed, Fixed]:
    """Returns the payoff by the trapezoidal rule, from the integrand's `total` after each step."""
    position = end
    if job.integrates:
        accumulator = job.first_term + 2 * total - integrand(memory, end)
        position = accumulator_position(accumulator << coarse, job.accumulator_shift)
    return payoff(memory, position), outside(position, POSITION_BITS)


def run(memory: IntArray, job: LevyCiesielskiSettings, draw: Draw) -> Samples:
    """Returns the samples that the lane computes for a job."""
    words = lfsr.words(draw.stream, draw.samples << job.level).reshape(draw.samples, -1)
    by_hat = words[:, word_order(job.level)].astype(np.int64)

    def walk(coarse: int) -> Samples:
        level = job.level - coarse
        increments = job.free_end * height(quantile.rom(), job, level, -1, by_hat[:, :1])
        for depth in range(level):
            peaks = height(quantile.rom(), job, level, depth, by_hat[:, 1 << depth : 2 << depth])
            increments = np.stack(split(increments, peaks), axis=2).reshape(draw.samples, -1)
        path = MIDDLE + increments.cumsum(axis=1)
        value, left = settle(memory, job, coarse, path[:, -1], integrand(memory, path).sum(axis=1))
        return Samples(value, left | outside(path, POSITION_BITS).any(axis=1))

    return walk(0).minus(walk(1)) if job.coupled else walk(0)

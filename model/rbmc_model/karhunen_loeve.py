"""This is the golden model of the Karhunen-Loeve lane.

A sample of level l takes one word for each of its 2^l terms, in order. It sums c_i y_i, where y_i
is the NOISE table at a p_i-bit cell: a normal, or its square. The coarse sum has the first half of
the terms, with fewer of the leading bits of the same words.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rbmc_model import lfsr, quantile, table
from rbmc_model.formats import (
    OPERAND_BITS,
    POSITION_BITS,
    WORD_BITS,
    Fixed,
    IntArray,
    outside,
    wrap,
)
from rbmc_model.job import Draw, Feature
from rbmc_model.payoff import Samples, accumulator_position, payoff
from rbmc_model.record import Bits

MAX_LEVEL = 12
WIDE_WAYS = 4  # the words that a wide lane takes in a clock
# A term's entry is its coefficient above its demerit. A level has a budget, and the term gets
# (budget - demerit) / 2^RANK_BITS bits, rounded up.
DEMERIT_BITS = 14
RANK_BITS = 4
TERM_ENTRY_BITS = OPERAND_BITS + DEMERIT_BITS
TERM_DROPPED_BITS = 6
ACCUMULATOR_BITS = 2 * OPERAND_BITS - TERM_DROPPED_BITS + MAX_LEVEL


class KarhunenLoeveSettings(NamedTuple):
    """These are the registers of the Karhunen-Loeve lane for one level."""

    level: Annotated[int, Bits(4)]
    coupled: Annotated[int, Bits(1)]
    squared: Annotated[int, Bits(1)]  # y_i takes no sign
    accumulator_shift: Annotated[int, Bits(5)]
    least_bits: Annotated[int, Bits(6)]
    fine_budget: Annotated[int, Bits(DEMERIT_BITS)]
    coarse_budget: Annotated[int, Bits(DEMERIT_BITS)]
    # Where each sum starts: the mean of what its level leaves out, less the payoff's middle.
    fine_start: Annotated[int, Bits(ACCUMULATOR_BITS - 1, signed=True)]
    coarse_start: Annotated[int, Bits(ACCUMULATOR_BITS - 1, signed=True)]

    @property
    def needs(self) -> Feature:
        return Feature.KARHUNEN_LOEVE

    def clocks(self, lane: Feature) -> float:
        """Returns the clocks that a sample takes on this kind of lane."""
        return max(1, (1 << self.level) // (WIDE_WAYS if Feature.WIDE in lane else 1))


def encode(coefficients: IntArray, demerits: IntArray) -> IntArray:
    """Returns the terms' entries.

    A term's demerit says how many bits it gets less than the budget.
    """
    return coefficients << DEMERIT_BITS | demerits


def bits_of(entry: Fixed, budget: int, least_bits: int) -> Fixed:
    """Returns how many random bits the term with this entry gets."""
    wanted = -(((entry & ((1 << DEMERIT_BITS) - 1)) - budget) >> RANK_BITS)
    return np.minimum(np.maximum(wanted, least_bits), WORD_BITS)


def term(
    memory: IntArray, job: KarhunenLoeveSettings, budget: int, entry: Fixed, word: Fixed
) -> Fixed:
    """Returns a term's coefficient times its variate."""
    y = quantile.magnitude(memory, quantile.LOADED, word, bits_of(entry, budget, job.least_bits))
    sign = 2 * (word >> (WORD_BITS - 1) | job.squared) - 1
    return (wrap(entry >> DEMERIT_BITS, OPERAND_BITS) * sign * y) >> TERM_DROPPED_BITS


def settle(memory: IntArray, job: KarhunenLoeveSettings, accumulator: Fixed) -> tuple[Fixed, Fixed]:
    """Returns the payoff of a finished sum, and whether the sum left the payoff's range."""
    position = accumulator_position(accumulator, job.accumulator_shift)
    return payoff(memory, position), outside(position, POSITION_BITS)


def run(memory: IntArray, job: KarhunenLoeveSettings, draw: Draw) -> Samples:
    """Returns the samples that the lane computes for a job."""
    terms = 1 << job.level
    words = lfsr.words(draw.stream, draw.samples * terms).reshape(-1, terms).astype(np.int64)

    def partial_sum(count: int, budget: int, start: int) -> Samples:
        entries = memory[table.TERMS : table.TERMS + count]
        accumulator = start + term(memory, job, budget, entries, words[:, :count]).sum(axis=1)
        return Samples(*settle(memory, job, accumulator))

    fine = partial_sum(terms, job.fine_budget, job.fine_start)
    if not job.coupled:
        return fine
    return fine.minus(partial_sum(terms // 2, job.coarse_budget, job.coarse_start))

"""Computes the end of every lane: from a path's statistic to its payoff, and on to the sums."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbmc_model import table
from rbmc_model.formats import (
    COUNT_BITS,
    GUARD_BITS,
    INTEGRAND_BITS,
    OPERAND_BITS,
    PAYOFF_BITS,
    POSITION_BITS,
    Fixed,
    IntArray,
)
from rbmc_model.record import Bits

MIDDLE = 1 << (POSITION_BITS - 1)
ZOOM_BITS = 16  # an accumulator is shifted up this far, and then down by `accumulator_shift`
INTEGRAND_DROPPED_BITS = OPERAND_BITS + GUARD_BITS - INTEGRAND_BITS
PAYOFF_DROPPED_BITS = OPERAND_BITS + GUARD_BITS - PAYOFF_BITS


class Sums(NamedTuple):
    """The sums are the answer to a job.

    The fields are wide enough for the longest job of extreme samples.
    """

    total: Annotated[int, Bits(COUNT_BITS + OPERAND_BITS, signed=True)]
    squares: Annotated[int, Bits(COUNT_BITS + 2 * PAYOFF_BITS)]
    overflows: Annotated[int, Bits(COUNT_BITS + 1)]  # samples that left a range and void the sums


class Samples(NamedTuple):
    """These are the samples of a job one by one: fine minus coarse payoff, and
    which left a range."""

    differences: IntArray
    overflowed: NDArray[np.bool_]

    def minus(self, coarse: "Samples") -> "Samples":
        return Samples(self.differences - coarse.differences, self.overflowed | coarse.overflowed)

    def sums(self) -> Sums:
        differences, overflows = self.differences, int(self.overflowed.sum())
        return Sums(int(differences.sum()), int(differences @ differences), overflows)


def integrand(memory: IntArray, position: Fixed) -> Fixed:
    return table.lookup(memory, table.INTEGRAND, position) >> INTEGRAND_DROPPED_BITS


def accumulator_position(accumulator: Fixed, accumulator_shift: int) -> Fixed:
    """Returns where a path's running sum lies in the payoff table; a zero
    accumulator is the middle."""
    return ((accumulator << ZOOM_BITS) >> accumulator_shift) + MIDDLE


def payoff(memory: IntArray, position: Fixed) -> Fixed:
    return table.lookup(memory, table.PAYOFF, position) >> PAYOFF_DROPPED_BITS

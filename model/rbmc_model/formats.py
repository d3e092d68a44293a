"""Defines the number formats that the gateware, the golden model and the host share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

IntArray: TypeAlias = NDArray[np.int64]
FloatArray: TypeAlias = NDArray[np.float64]
Words: TypeAlias = NDArray[np.uint32]

# An int64 array in the golden model, a vector in the compiled twin. Functions on this type use
# only operators that mean the same for both, so the two share them.
Fixed: TypeAlias = Any

WORD_BITS = 32  # a random word
STATE_BITS = 32  # a path's value, unsigned, across the range that the host picks
OPERAND_BITS = 18  # a multiplier's input, signed
NORMAL_FRACTION_BITS = 13  # leaves room for the sum of two normals in one operand

INDEX_BITS = 9  # picks a table's segment
OFFSET_BITS = OPERAND_BITS - 1  # the place within the segment
POSITION_BITS = INDEX_BITS + OFFSET_BITS  # a table's argument, unsigned
GUARD_BITS = 6  # what an interpolated value keeps below an entry's last bit
ENTRY_BITS = 2 * OPERAND_BITS
SEGMENTS = 1 << INDEX_BITS

INTEGRAND_BITS = 20  # a term of a path's integral
PAYOFF_BITS = OPERAND_BITS - 1  # so that fine minus coarse is one operand
COUNT_BITS = 24  # the samples of a job
MAX_LEVEL = 15
INTERLEAVE = 32  # the paths that a Milstein lane advances in turn


def wrap(value: Fixed, bits: int) -> Fixed:
    """Returns the low `bits` bits of `value`, read as a signed number."""
    return (value << (64 - bits)) >> (64 - bits)


def leading_zeros(word: Fixed) -> Fixed:
    return WORD_BITS - np.frexp(word)[1].astype(np.int64)


def outside(value: Fixed, bits: int) -> Fixed:
    """Returns whether `value` is beyond an unsigned number of `bits` bits."""
    return (value >> bits) != 0

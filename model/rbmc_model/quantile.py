"""Turns random words into p-bit normals, through a ROM with dyadic segments.

The leading p bits of a word name a cell of (0, 1), and the ROM is read at the cell's midpoint. The
word's top bit is the sign, so the result is exactly antisymmetric. The distance to the nearer end
of (0, 1) is then written as a float: its exponent picks an octave, and the mantissa a segment of
that octave. The segments thus shrink where the quantile function is most curved.
"""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist

import numpy as np

from rbmc_model import table
from rbmc_model.formats import (
    GUARD_BITS,
    NORMAL_FRACTION_BITS,
    POSITION_BITS,
    SEGMENTS,
    WORD_BITS,
    Fixed,
    FloatArray,
    IntArray,
    leading_zeros,
)

OCTAVE_BITS = 5
MANTISSA_BITS = POSITION_BITS - OCTAVE_BITS
_ENTRY_FRACTION_BITS = NORMAL_FRACTION_BITS + 1
DROPPED_BITS = _ENTRY_FRACTION_BITS + GUARD_BITS - NORMAL_FRACTION_BITS

# The pages of the ROM. Each is followed by a copy divided by sqrt(2), for the odd levels.
NORMAL = 0
BRIDGE_MEAN = 2  # the mean of a Brownian bridge over a unit step: a normal over sqrt(12)
RAYLEIGH = 4  # sqrt(-2 ln U) with a random sign, for a bridge's extreme
_ODD_SCALES = (1, 0.5**0.5)
LOADED = table.NOISE // SEGMENTS  # a page of the table memory, which the host may scale or square


# The standard library has it too, and scipy takes longer to import than a short run.
ndtri = np.vectorize(NormalDist().inv_cdf, [np.float64])


def page_of(magnitude: Callable[[FloatArray], FloatArray], scale: float) -> IntArray:
    """Returns the entries for `scale` times a function of the distance to the
    nearer end of (0, 1)."""
    per_octave = SEGMENTS >> OCTAVE_BITS
    octave, segment = np.divmod(np.arange(SEGMENTS), per_octave)
    # A line through the Chebyshev nodes has nearly the smallest worst error.
    inset = (1 - np.sqrt(0.5)) / 2
    first, second = (
        magnitude((1 + (segment + node) / per_octave) / 2.0 ** (octave + 2))
        * (scale * 2**_ENTRY_FRACTION_BITS)
        for node in (inset, 1 - inset)
    )
    rise = (second - first) / (1 - 2 * inset)
    start = first - inset * rise + 1  # half of the result's last bit: dropping bits then rounds
    return table.encode(start, start + rise)


def normal_pages(scale: float) -> IntArray:
    """Returns the pages of normals times `scale`, for the even and for the odd levels."""
    return np.concatenate([page_of(lambda tail: -ndtri(tail), scale * odd) for odd in _ODD_SCALES])


@cache
def rom() -> IntArray:
    rayleigh = [page_of(lambda tail: np.sqrt(-2 * np.log(2 * tail)), odd) for odd in _ODD_SCALES]
    return np.concatenate([normal_pages(1), normal_pages(12**-0.5), *rayleigh])


def magnitude(memory: IntArray, page: int, word: Fixed, bits: Fixed) -> Fixed:
    """Returns a `page` of `memory` at the `bits`-bit cell of `word`, before the sign is applied."""
    positive = word >> (WORD_BITS - 1)
    tail = ((word ^ -positive) << 1) & ((1 << WORD_BITS) - 1)
    tail = ((tail >> (WORD_BITS - bits)) | 1) << (WORD_BITS - bits)
    octave = leading_zeros(tail)
    mantissa = (tail << octave >> (WORD_BITS - 1 - MANTISSA_BITS)) & ((1 << MANTISSA_BITS) - 1)
    position = (octave << MANTISSA_BITS) | mantissa
    return table.lookup(memory, page * SEGMENTS, position) >> DROPPED_BITS


def quantile(memory: IntArray, page: int, word: Fixed, bits: Fixed) -> Fixed:
    """Returns a `page` of `memory` at the `bits`-bit cell of `word`, with the sign
    of its top bit."""
    negative = (word >> (WORD_BITS - 1)) - 1
    return (magnitude(memory, page, word, bits) ^ negative) - negative

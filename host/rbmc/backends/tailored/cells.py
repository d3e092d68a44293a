"""Defines the few-bit variates of a lane, which come from tables of the inverse CDF.

A bit field of a random word picks a cell of (0, 1). With q <= 12 bits there are 2^q equal cells,
and nearly all of their quantisation error is in the tails. So 16 bits pick one of 1,024 cells that
get smaller towards both ends: the high byte picks one of four segments, by their probabilities, and
the low byte a side and one of the segment's 128 equal cells on that side. A normal's rms error is
then 0.003, where 1,024 equal cells leave 0.012. A uniform variate is its field, and needs no table.
"""

from functools import cache

import numpy as np

from rbmc.backends.reference import quantiles
from rbmc.graph.noise import Law
from rbmc_model.formats import WORD_BITS, Fixed, FloatArray
from rbmc_model.tailored.arithmetic import OPERATIONS

USUAL_BITS = 10  # three to a word, and a block RAM's depth
MOST_UNIFORM_BITS = 12  # the deepest that a block RAM can be, with a useful width
SEGMENTED_BITS, BYTE_BITS = 16, 8
SEGMENT_STARTS = (0, 1, 32, 128)  # among the values of the high byte, from the tails inwards
_SEGMENT_SIZES = np.diff([*SEGMENT_STARTS, 1 << BYTE_BITS]).tolist()
_SIDE_CELLS = 1 << BYTE_BITS - 1
_POINTS = 16  # in a cell, over which a table takes its mean


def field_bits(allowed: int) -> int:
    """Returns the widest field of at most the `allowed` bits that a lane can have."""
    return SEGMENTED_BITS if allowed >= SEGMENTED_BITS else min(allowed, MOST_UNIFORM_BITS)


def index_bits(bits: int) -> int:
    """Returns the bits of a cell's number, for a field of so many."""
    return BYTE_BITS + 2 if bits == SEGMENTED_BITS else bits


def uniform_prefix(field: Fixed) -> Fixed:
    """Maps a 16-bit field to the first 16 bits of a uniform number in its cell, one to one.

    Double precision thus follows the lane's path. This also runs in machine code, on vectors that
    have the operations of a circuit.
    """
    selector, upper = field >> BYTE_BITS, (field >> BYTE_BITS - 1) & 1
    inwards = (_SIDE_CELLS - 1) - (field & _SIDE_CELLS - 1)
    start, size = 0, _SEGMENT_SIZES[0]
    for n, first in enumerate(SEGMENT_STARTS[1:]):
        beyond = OPERATIONS["above"](selector, first - 1)
        start += beyond * _SEGMENT_SIZES[n]
        size += beyond * (_SEGMENT_SIZES[n + 1] - _SEGMENT_SIZES[n])
    from_end = start * _SIDE_CELLS + inwards * size + (selector - start)
    return from_end ^ upper * ((1 << SEGMENTED_BITS) - 1)


def _segmented_uniforms() -> FloatArray:
    """Returns equally spaced points within each cell. A cell's number has two bits for the
    segment, one for the side and seven for the offset; segment and offset count outwards."""
    inwards = (np.arange(_SIDE_CELLS * _POINTS)[::-1] + 0.5) / (_SIDE_CELLS * _POINTS)
    segments = zip(SEGMENT_STARTS[::-1], _SEGMENT_SIZES[::-1], strict=True)
    from_end = [(start + size * inwards) / (2 << BYTE_BITS) for start, size in segments]
    return np.array([(lower, 1 - lower) for lower in from_end])


@cache
def cell_points(law: Law, bits: int) -> FloatArray:
    """Returns the variates at equally spaced points within each cell, as [cell, point]. The last
    cell is the furthest out."""
    count = _POINTS << bits
    uniforms = _segmented_uniforms() if bits == SEGMENTED_BITS else (np.arange(count) + 0.5) / count
    return quantiles(law, uniforms).reshape(-1, _POINTS)


def field_of(variate: int, bits: int) -> tuple[int, int]:
    """Returns which word of a step holds a variate, and from which bit on."""
    word, place = divmod(variate, WORD_BITS // bits)
    return word, WORD_BITS - (place + 1) * bits

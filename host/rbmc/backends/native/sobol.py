"""Sobol points under Owen's nested scrambling, as the leading words of a stream.

Each point is uniform, so a mean over them is unbiased, and independent scramblings give its error.
The scrambling is a hash in which each bit depends only on those above it (Burley, 2020).
"""

import io
from functools import cache

import numpy as np

from rbmc.backends.native.code import Code, Vector, intrinsic
from rbmc.backends.native.jit import Stage, cached_bytes, kernel
from rbmc_model.formats import INTERLEAVE, WORD_BITS, Words

DIMENSIONS = 128  # beyond, random words do as well
_LANE_BITS, _MIDDLE_BITS, _TOP_BITS = INTERLEAVE.bit_length() - 1, 8, 9
MOST_POINTS = 1 << (_LANE_BITS + _MIDDLE_BITS + _TOP_BITS)
KEYS = 4  # random words that scramble one dimension
# Even, so that x ^ x * m is a bijection. They are the fractional bits of sqrt(2), sqrt(3), sqrt(5).
_MIXERS = (0x6A09E666, 0xBB67AE84, 0x3C6EF372)


def _directions() -> bytes:
    """Returns a numpy file of the direction numbers, as [dimension, bit of a point's number], with
    each word's bits in reverse order."""
    from scipy.stats import qmc  # takes longer to import than most runs

    points, columns = qmc.Sobol(DIMENSIONS, scramble=False, bits=WORD_BITS), []
    for bit in range(MOST_POINTS.bit_length() - 1):
        # They come in the order of the Gray code, in which number 2^(bit + 1) - 1 is 2^bit.
        points.fast_forward((2 << bit) - 1 - points.num_generated)
        words = (points.random()[0] * 2**WORD_BITS).astype(np.uint32)
        columns.append([int(f"{word:032b}"[::-1], 2) for word in words])
    np.save(stored := io.BytesIO(), np.array(columns, np.uint32).T)
    return stored.getvalue()


@cache
def _tables() -> list[Words]:
    """Returns three tables, for the low, the middle and the top bits of a point's number. The point
    is the XOR of an entry from each."""
    stored = cached_bytes(f"sobol_{DIMENSIONS}_{MOST_POINTS}", _directions)
    directions, tables = np.load(io.BytesIO(stored)), []
    for columns in np.split(directions, [_LANE_BITS, _LANE_BITS + _MIDDLE_BITS], axis=1):
        table = np.zeros((DIMENSIONS, 1), np.uint32)
        for column in columns.T:
            table = np.hstack([table, table ^ column[:, None]])
        tables.append(np.ascontiguousarray(table))
    return tables


def _scrambled(reversed_words: Vector, keys: list[Vector]) -> Vector:
    """Scrambles words whose bits are reversed, since carries and products only move upwards."""
    x = reversed_words + keys[0]
    x = (x ^ x * _MIXERS[0]) * (keys[1] | 1)
    x = (x ^ x * _MIXERS[1]) + keys[2]
    return intrinsic("bitreverse", x ^ x * _MIXERS[2]) ^ keys[3]


@kernel
def _points(code: Code) -> None:
    low, middle, top, keys, out = (code.array(np.uint32) for _ in range(5))
    batches, rows, out_rows, first_dimension, stride, set_bits = (code.integer() for _ in range(6))
    with code.loop(batches) as batch, code.loop(rows) as row:
        number = code.block * batches + batch
        within, dimension = number & ((1 << set_bits) - 1), first_dimension + row * stride
        point = low.load(dimension << _LANE_BITS, INTERLEAVE) ^ (
            middle[(dimension << _MIDDLE_BITS) + within % (1 << _MIDDLE_BITS)]
            ^ top[(dimension << _TOP_BITS) + (within >> _MIDDLE_BITS)]
        )
        first_key = ((number >> set_bits) * rows + row) * KEYS
        own_keys = [keys[first_key + n] for n in range(KEYS)]
        out[(batch * out_rows + row) * INTERLEAVE] = _scrambled(point, own_keys)


def filling(out: Words, out_rows: int, dimensions: range, points: int, keys: Words) -> Stage:
    """Returns a stage that writes some `dimensions` of the points to the first rows of `out`.

    `out` lies as [batch, row, path]. Each `points` paths are a point set, and `keys` lie as [set,
    dimension, KEYS].
    """
    batches, set_bits = len(out) // (out_rows * INTERLEAVE), points.bit_length() - 1 - _LANE_BITS
    return _points().bind(
        *(*_tables(), keys, out),
        *(batches, len(dimensions), out_rows, dimensions.start, dimensions.step, set_bits),
    )

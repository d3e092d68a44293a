"""Defines piecewise linear tables, and where each one lies in a device's table memory."""

import numpy as np

from rbmc_model.formats import (
    GUARD_BITS,
    OFFSET_BITS,
    OPERAND_BITS,
    SEGMENTS,
    Fixed,
    FloatArray,
    IntArray,
    wrap,
)

# Base addresses. A device holds one problem at a time.
PAYOFF, INTEGRAND, NOISE, ODD_NOISE, DRIFT, DIFFUSION, CURVATURE, WEIGHT = range(
    0, 8 * SEGMENTS, SEGMENTS
)
TERMS = ODD_NOISE  # of a Karhunen-Loeve sum, which needs none of the tables from here on
ADDRESS_BITS = 13

LARGEST_VALUE = (1 << (OPERAND_BITS - 1)) - 1


def encode(starts: FloatArray, ends: FloatArray) -> IntArray:
    """Returns entries for segments that run from `starts` to `ends`: the start above the rise."""
    starts, ends = np.rint(starts), np.rint(ends)
    rises = ends - starts
    if not np.max(np.abs([starts, ends, rises])) <= LARGEST_VALUE:
        raise ValueError(f"a table's values and rises must fit {OPERAND_BITS} signed bits")
    return (starts.astype(np.int64) << OPERAND_BITS) | (rises.astype(np.int64) % 2**OPERAND_BITS)


def along(entry: Fixed, offset: Fixed) -> Fixed:
    """Returns an entry's line at `offset` from its start, with GUARD_BITS more bits
    than the entry."""
    climb = wrap(entry, OPERAND_BITS) * offset
    return (entry >> OPERAND_BITS << GUARD_BITS) + (climb >> (OFFSET_BITS - GUARD_BITS))


def lookup(memory: IntArray, base: int, position: Fixed) -> Fixed:
    """Interpolates the table at `base`, with GUARD_BITS more bits than an entry."""
    entry = memory[base + ((position >> OFFSET_BITS) & (SEGMENTS - 1))]
    return along(entry, position & ((1 << OFFSET_BITS) - 1))

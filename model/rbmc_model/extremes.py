"""Computes what a path does between two positions, taken as a Brownian bridge: its extreme, and the
chance that it stays within a corridor."""

import numpy as np

from rbmc_model import table
from rbmc_model.formats import GUARD_BITS, OPERAND_BITS, POSITION_BITS, Fixed, IntArray, wrap
from rbmc_model.payoff import MIDDLE

ROTATIONS = 7
# The shifts whose signed sum undoes the rotations' gain and halves the result: 0.30365.
HALVING_ADDED, HALVING_SUBTRACTED = (2, 4), (7, 10, 14)

WEIGHT_BITS = 16
CERTAIN = 1 << WEIGHT_BITS
GAP_HEADROOM = 4
# The host scales a gap so that a step's reference deviation is 2^DEVIATION_BITS on even levels.
DEVIATION_BITS = 12
RATIO_BITS = 13  # below the point of the table that relates a step's deviation to the reference
UNIT_GAPS = (1 << DEVIATION_BITS, round(2 ** (DEVIATION_BITS - 0.5)))  # on even and odd levels


def saturate(value: Fixed, bits: int) -> Fixed:
    return np.minimum(np.maximum(value, -(1 << (bits - 1))), (1 << (bits - 1)) - 1)


def half_hypotenuse(a: Fixed, b: Fixed) -> Fixed:
    """Returns sqrt(a^2 + b^2) / 2 to about one part in ten thousand, by CORDIC."""
    a = a ^ (a >> 63)
    for rotation in range(ROTATIONS):
        below = b >> 63
        a, b = a + ((b >> rotation) ^ below), b + ((a >> rotation) ^ ~below)
    half = a - a
    for shift in HALVING_ADDED:
        half = half + (a >> shift)
    for shift in HALVING_SUBTRACTED:
        half = half - (a >> shift)
    return half


def extreme(start: Fixed, end: Fixed, reach: Fixed, maximises: int) -> Fixed:
    """Returns a bridge's minimum or maximum, where `reach` is its deviation times a
    Rayleigh variate."""
    depth = half_hypotenuse(end - start, wrap(reach, POSITION_BITS + 1))
    return ((start + end) >> 1) + (depth if maximises else ~depth)


def gap(position: Fixed, low: int, high: int, shift: int) -> Fixed:
    """Returns the distance to the corridor's nearer barrier; negative outside."""
    distance = np.minimum(position - low, high - position)
    return saturate((distance << GAP_HEADROOM) >> shift, OPERAND_BITS)


def chance(memory: IntArray, level: int, anchor: Fixed, first_gap: Fixed, gap: Fixed) -> Fixed:
    """Returns the WEIGHT table at the product of two gaps, over the variance of a
    step from `anchor`.

    For a barrier that table is 1 - exp(-2u). For a digital the first gap is a unit, the INTEGRAND
    table holds the deviation's ratio in place of the variance's, and the WEIGHT table is Phi.
    """
    product = saturate((first_gap * gap) >> RATIO_BITS, OPERAND_BITS)
    ratio = table.lookup(memory, table.INTEGRAND, anchor) >> GUARD_BITS
    position = saturate((product * ratio) >> (2 - level % 2), POSITION_BITS) + MIDDLE
    return table.lookup(memory, table.WEIGHT, position) >> GUARD_BITS


def weigh(value: Fixed, weight: Fixed) -> Fixed:
    """Returns `value` times a weight with WEIGHT_BITS below its point, truncated."""
    return wrap((value * wrap(weight, OPERAND_BITS)) >> WEIGHT_BITS, OPERAND_BITS)

"""Defines the few-bit variates of a lane: a field of a random word names a cell of (0, 1)."""

from functools import cache

import numpy as np

from rbmc.graph.noise import Law
from rbmc_model.formats import WORD_BITS, FloatArray

USUAL_BITS = 10  # three to a word, and a block RAM's depth
MOST_BITS = 12  # the deepest that a block RAM can be, with a useful width
_POINTS = 16  # in a cell, over which a table takes its mean


def variate_at(law: Law, uniform: FloatArray) -> FloatArray:
    """Returns the variate of this law that belongs to a uniform number."""
    from scipy.special import ndtri  # slow to import, and only tailored lanes need it

    if law is Law.RAYLEIGH:
        return np.sqrt(-2 * np.log(2 * np.minimum(uniform, 1 - uniform)))
    return np.asarray(ndtri(uniform))


@cache
def cell_points(law: Law, bits: int) -> FloatArray:
    """Returns the variates at even points within each cell, as [cell, point]."""
    count = _POINTS << bits
    return variate_at(law, (np.arange(count) + 0.5) / count).reshape(-1, _POINTS)


def field_of(variate: int, bits: int) -> tuple[int, int]:
    """Returns which word of a step holds a variate, and from which bit on."""
    word, place = divmod(variate, WORD_BITS // bits)
    return word, WORD_BITS - (place + 1) * bits

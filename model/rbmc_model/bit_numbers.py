"""Says how many random bits each coefficient of a Gaussian process gets (Giles et al., 2019)."""

import numpy as np

from rbmc_model.formats import WORD_BITS, FloatArray, IntArray

_TIE = 1e-9  # a whole number that rounding error has lifted must not round up


def importance(index: FloatArray, beta: float, alpha: float) -> FloatArray:
    """Returns the importance of a term.

    Term i of m gets importance(m) - importance(i) bits, unrounded.
    """
    return beta * np.log2(index) + max(alpha, 0) * np.log2(np.log2(index + 1))


def unclamped_karhunen_loeve(terms: int, beta: float, alpha: float) -> IntArray:
    importances = importance(np.arange(1.0, terms + 1), beta, alpha)
    return np.ceil(importances[-1] - importances - _TIE).astype(np.int64)


def karhunen_loeve(terms: int, beta: float, alpha: float, extra: int = 0) -> IntArray:
    """Returns the bits p_i(m) for eigenvalues that fall as i^-beta (ln i)^-alpha, up to a word."""
    paper = np.maximum(unclamped_karhunen_loeve(terms, beta, alpha), 1)
    return np.minimum(paper + extra, WORD_BITS)


def levy_ciesielski(level: int, extra: int = 0) -> IntArray:
    """Returns p_i = 2 (level - floor(log2 i)) for the hat functions i = 1 ...
    2^level - 1, up to a word.

    Index 0 is the end value of a Brownian motion, which counts as one depth above the first hat.
    """
    depths = np.frexp(np.arange(1 << level))[1] - 1
    return np.minimum(2 * (level - depths.astype(np.int64)) + extra, WORD_BITS)

"""The bias that is left below the finest level, extrapolated from the level means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SLOWEST_ORDER = 0.05  # keeps the sum of all further means finite
_SIGNIFICANCE = 3.0


class Mean(NamedTuple):
    value: float
    error: float

    @property
    def significant(self) -> bool:
        return abs(self.value) > _SIGNIFICANCE * self.error


def decay_rate(values: Sequence[float]) -> float:
    """The least-squares r in values[l] = c 2^(-r l)."""
    return -float(np.polyfit(np.arange(len(values)), np.log2(np.abs(values)), 1)[0])


def weak_order(means: Sequence[Mean], by_theory: float) -> float:
    """The theory's order, unless the last means stand out of their noise and fall more slowly."""
    clear = list(means[-7:])
    while clear and not clear[-1].significant:
        clear.pop()
    run: list[float] = []
    while clear and clear[-1].significant and len(run) < 4:
        run.insert(0, clear.pop().value)
    if len(run) < 3 or len(set(np.sign(run))) > 1:
        return by_theory
    return min(by_theory, decay_rate(run))


def remaining_bias(means: Sequence[Mean], by_theory: float, fitted: bool = True) -> float:
    """The sum of all further means.

    Each of the last three means gives a figure for the last one. Their weighted mean counts, or
    the largest that stands out of its noise: one mean near zero must not end the refinement, and
    one that is mere noise must not prolong it.
    """
    ratio = 2 ** max(weak_order(means, by_theory) if fitted else by_theory, SLOWEST_ORDER)
    values, errors = np.array(means[:-4:-1]).T / ratio ** np.arange(len(means[-3:]))
    weights = (errors.min() / errors) ** 2 if errors.all() else errors == 0
    pooled = abs(values @ weights) / weights.sum()
    clear = np.sqrt(np.maximum(values**2 - (2 * errors) ** 2, 0))
    return float(max(pooled, clear.max()) / (ratio - 1))

"""The bias that is left beyond the finest level, from how the level means fall."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SLOWEST_ORDER = 0.05  # keeps the sum of all further means finite
EXTRAPOLATED_ORDER = 0.5  # of a crossing that is seen only at the nodes
EXTRAPOLATED_LEVELS = 3  # the last ones, whose means give the extrapolation
DECIDING_LEVELS = 3  # the last ones, whose means give the bias
_SIGNIFICANCE = 3.0  # standard errors
_MODEL_ERROR = 0.05  # of a mean, however precise it is: none follows a power of the step exactly
_WORST_ORDER_ERROR = 0.2  # with which the means still count as falling at the extrapolated order


class Mean(NamedTuple):
    """A sample mean with its standard error."""

    value: float
    error: float

    @property
    def significant(self) -> bool:
        return abs(self.value) > _SIGNIFICANCE * self.error

    @property
    def largest(self) -> float:
        """The largest size that the true mean may have."""
        return abs(self.value) + _SIGNIFICANCE * self.error


def decay_rate(values: Sequence[float]) -> float:
    """Fits the r in values[l] = c 2^(-r l) by least squares."""
    return -float(np.polyfit(np.arange(len(values)), np.log2(np.abs(values)), 1)[0])


def _fitted_order(means: Sequence[Mean], fewest: int, weighted: bool = True) -> Mean | None:
    """Fits the order to the last significant means, if so many of them in a row have one sign."""
    recent, run = list(means[-7:]), list[Mean]()
    while recent and not recent[-1].significant:
        recent.pop()
    while recent and recent[-1].significant and len(run) <= fewest:
        run.insert(0, recent.pop())
    # Means that have just passed through zero still grow, whatever their order.
    if weighted and run[1:] and recent and recent[-1].significant:
        has_turned = recent[-1].value * run[0].value < 0 and abs(run[0].value) < abs(run[1].value)
        del run[:has_turned]
    values, errors = np.array(run).reshape(-1, 2).T
    if len(run) < fewest or len(set(np.sign(values))) > 1:
        return None
    weights = math.log(2) / np.hypot(weighted * errors / values, _MODEL_ERROR)
    (slope, _), covariance = np.polyfit(
        np.arange(len(run)), np.log2(np.abs(values)), 1, w=weights, cov="unscaled"
    )
    return Mean(-float(slope), math.sqrt(covariance[0, 0]))


def weak_order(means: Sequence[Mean], by_theory: float, weighted: bool = True) -> float:
    """Returns the theory's order, unless the last significant means fall more slowly."""
    fitted = _fitted_order(means, fewest=3, weighted=weighted)
    return min(by_theory, fitted.value) if fitted else by_theory


def _pooled(means: Sequence[Mean]) -> Mean:
    values, errors = np.array(means).T
    weights = (errors.min() / errors) ** 2 if errors.all() else errors == 0
    return Mean(values @ weights / weights.sum(), errors.min() / math.sqrt(weights.sum()))


def remaining_bias(
    means: Sequence[Mean], order: float, skipped: int = 0, looks_back: bool = True
) -> float:
    """Sums all further means but the first `skipped`, if they fall at this order.

    Each mean, scaled down, is a figure for the last one. What counts is the last three's weighted
    mean, or the largest that stands out of its noise: one mean near zero must not end the
    refinement, and one that is mere noise must not prolong it. Three means that are all noise are
    no evidence that the bias has gone, so if it `looks_back`, the last significant one counts too,
    unless those after it refute it.
    """
    ratio = 2 ** max(order, SLOWEST_ORDER)
    figures = [
        Mean(value / ratio**n, error / ratio**n) for n, (value, error) in enumerate(means[::-1])
    ]
    last = abs(_pooled(figures[:DECIDING_LEVELS]).value)
    resolved = next((n for n, mean in enumerate(figures) if mean.significant), 0)
    if looks_back and resolved >= DECIDING_LEVELS:
        (value, error), later = figures[resolved], _pooled(figures[:resolved])
        if not Mean(value - later.value, math.hypot(error, later.error)).significant:
            last = max(last, abs(_pooled(figures[: resolved + 1]).value))
    clear = (math.sqrt(max(v * v - 4 * e * e, 0)) for v, e in figures[:DECIDING_LEVELS])
    return float(max(last, *clear) / (ratio - 1) / ratio**skipped)


def extrapolation_weight(order: float = EXTRAPOLATED_ORDER) -> float:
    """Returns the factor that turns the sum of the last means into that of all further ones."""
    return 1 / (2 ** (order * EXTRAPOLATED_LEVELS) - 1)


def extrapolation_error(means: Sequence[Mean]) -> float | None:
    """Returns the share of the bias that Richardson extrapolation may leave, or None if the means
    do not fall at the order that it assumes."""
    if (last := _fitted_order(means, fewest=4)) is None:
        return None
    # Coarser levels know the order better. They count as long as the last ones do not refute them.
    refuted = Mean(last.value - EXTRAPOLATED_ORDER, last.error).significant
    ends = range(len(means), 0 if not refuted else len(means) - 1, -1)
    fits = filter(None, (_fitted_order(means[:end], fewest=4) for end in ends))
    order_error = min(math.hypot(order - EXTRAPOLATED_ORDER, error) for order, error in fits)
    if order_error > _WORST_ORDER_ERROR:
        return None
    return extrapolation_weight(EXTRAPOLATED_ORDER - order_error) / extrapolation_weight() - 1

"""Bounds what a rule loses against the best one (Rogers, 2002; Andersen and Broadie, 2004).

For any martingale M from zero, no rule is worth more than the mean of the highest g - M. The rule
itself is worth the mean of g - M at its own date, so their difference is taken path by path. Noise
in M only widens the gap.
"""

import math

import numpy as np

from rbmc.schemes.exercise.regression import Fit
from rbmc.schemes.exercise.transitions import Transitions

_UNSEEN_LOSS = 0.05  # of a usual payoff: what a path that none of the samples is like may lose


def duality_gap(paths: Transitions, fit: Fit, count: int, inner: int) -> tuple[float, float]:
    """Returns the gap and its standard error, from so many paths."""
    states, last = paths.start(count), len(paths.dates) - 1
    martingale, highest = np.zeros(count), np.full(count, -np.inf)
    own = np.full(count, np.nan)
    for date in range(last + 1):
        # Until a path first pays, there is no date to choose, and M is only an offset.
        has_paid = highest > -np.inf
        martingale[has_paid] -= paths.expected(date, states[:, has_paid], fit.value, inner)
        view = paths.view(date, states := paths.reach(date, states))
        martingale += np.where(has_paid, fit.value(date, view), 0)
        worth = np.maximum(view.payoff, 0) - martingale
        highest = np.where((view.payoff > 0) | (date == last), np.maximum(highest, worth), highest)
        own = np.where(np.isnan(own) & (fit.exercises(date, view) | (date == last)), worth, own)
    losses = np.nan_to_num(highest - own, nan=math.inf)
    unseen = max(float(losses.max()), _UNSEEN_LOSS * fit.usual_payoff) / count
    return float(losses.mean()), math.hypot(float(losses.std()) / math.sqrt(count), unseen)

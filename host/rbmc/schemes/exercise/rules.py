"""Fits ever better rules, until the duality gap of one is narrow enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbmc.problem.outputs.rules import Basis, Rule
from rbmc.schemes.exercise.duality import duality_gap
from rbmc.schemes.exercise.regression import Survey, fitted_rule
from rbmc.schemes.exercise.transitions import Transitions


class _Effort(NamedTuple):
    """The sizes of both bases but for their kinks, and each task's outer and inner paths."""

    values: tuple[int, int, int, int]
    rule: tuple[int, int, int, int]
    fitting: tuple[int, int]
    bounding: tuple[int, int]
    most_work: float  # of either task, in operations on one path


_EFFORTS = (
    _Effort((3, 10, 2, 4), (3, 0, 0, 0), (4096, 8), (512, 64), 1e9),
    _Effort((3, 12, 3, 5), (3, 1, 1, 0), (8192, 8), (1024, 128), 2e9),
    _Effort((4, 16, 4, 5), (4, 3, 1, 2), (16384, 16), (2048, 256), 6e9),
    _Effort((5, 24, 5, 6), (5, 7, 3, 3), (65536, 32), (4096, 1024), 3e10),
)
_KEPT_VALUES = 1 << 25  # the states of all paths on all dates
_FEWEST_FITTED, _FEWEST_BOUNDED, _MOST_BOUNDED = 1024, 128, 1 << 18
_FEWEST_INNER, _PATHS_FOR_A_FUNCTION = 4, 16
_OPERATIONS = 6  # of a basis function


def _within(paths: int, inner: int, most: float, fewest: int) -> tuple[int, int]:
    """Shrinks the outer and the inner paths alike, until there are about so many in all."""
    share = min(most / (paths * inner), 1)
    paths = max(int(paths * math.sqrt(share)), fewest)
    return paths, 2 * int(np.clip(most / paths, _FEWEST_INNER, inner) / 2)


@np.errstate(all="ignore")
def best_rule(
    paths: Transitions, kinks: int, key: str, rmse: Callable[[float, float], float]
) -> Rule:
    """Returns the first rule whose gap leaves a bias of half the rmse at most, or else the best.

    `rmse` gives the requested error from the contract's rough value and a usual payoff.
    """
    survey, dates = Survey.of(paths, kinks, key), len(paths.dates)
    paths.read(survey.variables)
    kept_kinks, rules = sum(n < kinks for n in survey.variables), []
    for effort in _EFFORTS:
        values, rule = Basis(kept_kinks, *effort.values), Basis(kept_kinks, *effort.rule)
        size = values.size(len(survey.variables))
        most = effort.most_work / (paths.work + _OPERATIONS * size * dates)
        count, inner = _within(
            *effort.fitting, most, max(_FEWEST_FITTED, _PATHS_FOR_A_FUNCTION * size)
        )
        count = min(count, _KEPT_VALUES // (paths.breadth * dates))
        fit = fitted_rule(paths, survey, (values, rule), count, inner)
        count, inner = _within(*effort.bounding, most, _FEWEST_BOUNDED)
        count = math.ceil(count / max(survey.paying_share, count / _MOST_BOUNDED))
        gap, error = duality_gap(paths, fit, count, inner)
        rules.append(Rule(fit.rule, survey.variables, gap, error))
        value = paths.expected(0, paths.start(1), fit.value, 1024)[0]
        if gap + 2 * error <= rmse(float(value), fit.usual_payoff):
            break
    return min(rules, key=lambda rule: rule.gap + 2 * rule.gap_error)

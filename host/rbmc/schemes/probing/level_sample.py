"""What the pilot sees on one level, with plain normals and with stretched ones."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from rbmc.mlmc.moments import HIGH_KURTOSIS, Moments
from rbmc.problem.expressions.functions import X
from rbmc.problem.functional import FINAL
from rbmc.schemes.scheme import HIGHEST, LOWEST, PAYOFF, Outcome, differences
from rbmc_model.formats import FloatArray

_TAIL = 1e-3  # the share of stretched samples beyond a range, at each end
_EXTREMES = 4  # samples at each end, which lie far apart in any tail
RARE_RANGE = 100  # in standard deviations: stretched samples that reach further show rare events
_COSTLY_RANGE = 1000  # in standard deviations: ruling out such events costs as much as the variance


def _extent(lows: FloatArray, highs: FloatArray) -> tuple[float, float]:
    if not (np.isfinite(lows).all() and np.isfinite(highs).all()):
        return -math.inf, math.inf
    if lows is highs:
        low, high = np.quantile(lows, [_TAIL, 1 - _TAIL]).tolist()
        return low, high
    return float(np.quantile(lows, _TAIL)), float(np.quantile(highs, 1 - _TAIL))


def _reach(outcome: Outcome) -> dict[Hashable, tuple[float, float]]:
    named = (
        (name, values) for name, values in outcome.items() if name not in (PAYOFF, LOWEST, HIGHEST)
    )
    reach = {name: _extent(values, values) for name, values in named}
    if LOWEST in outcome:
        reach[X] = _extent(outcome[LOWEST], outcome[HIGHEST])
    return reach


@dataclass(frozen=True)
class Summary:
    """The moments and the range of a level's fine payoff, or of its difference."""

    moments: Moments
    stretched_range: float
    largest_gap: float  # between the plain samples, away from the extreme ones

    @classmethod
    def of(cls, plain: FloatArray, stretched: FloatArray) -> "Summary":
        stretched = np.append(stretched[np.isfinite(stretched)], plain[0])
        low, high = _extent(stretched, stretched)
        inner = np.sort(plain[np.isfinite(plain)])[_EXTREMES:-_EXTREMES]
        gap = float(np.diff(inner).max(initial=0))
        return cls(Moments.of(plain), high - low or float(np.ptp(stretched)), gap)

    @property
    def has_rare_events(self) -> bool:
        """Whether there may be events that a few thousand samples miss."""
        compact = self.stretched_range < RARE_RANGE * math.sqrt(self.moments.variance)
        return not (self.moments.kurtosis < HIGH_KURTOSIS and compact)

    @property
    def effective_variance(self) -> float:
        """The variance, or more if stretched samples lie so far out that they will cost as much."""
        deviation = self.stretched_range / _COSTLY_RANGE
        return max(self.moments.variance, deviation * deviation)


@dataclass(frozen=True)
class LevelSample:
    """The pilot's samples of one level."""

    fine: Summary
    difference: Summary
    outcomes: tuple[Outcome, Outcome]  # of the fine paths, plain and stretched
    states: Iterable[sympy.Symbol]
    failures: int  # plain samples that are not finite
    finite_tails: bool  # whether all stretched payoffs are finite

    @cached_property
    def reach(self) -> dict[Hashable, tuple[float, float]]:
        """The stretched range of each state and statistic."""
        return _reach(self.outcomes[1])

    @cached_property
    def widths(self) -> FloatArray:
        """The widths of the states' ranges."""
        ranges = (self.reach[x] for x in self.states if x in self.reach)
        return np.array([high - low for low, high in ranges])

    @property
    def end_spread(self) -> float:
        """The interquartile range of a scalar path's end."""
        ends = np.sort(self.outcomes[0][FINAL])
        return float(ends[len(ends) * 3 // 4]) - float(ends[len(ends) // 4])

    @classmethod
    def of(
        cls, plain: list[Outcome], stretched: list[Outcome], states: Iterable[sympy.Symbol]
    ) -> "LevelSample":
        return cls(
            Summary.of(plain[0][PAYOFF], stretched[0][PAYOFF]),
            Summary.of(differences(plain), differences(stretched)),
            (plain[0], stretched[0]),
            states,
            int(np.count_nonzero(~np.isfinite(plain[0][PAYOFF]))),
            bool(np.isfinite(stretched[0][PAYOFF]).all()),
        )

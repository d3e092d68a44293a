"""How much one path may pay in an event that a run's samples could all miss.

The error bar allows for one such event on each level. All sizes are in the payoff's units.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rbmc.mlmc.moments import FASTEST_SHRINKING, HIGH_KURTOSIS
from rbmc.schemes.probing.level_sample import LevelSample, Summary

_NORMAL_RANGE = 12  # of a normal variate's stretched samples, in standard deviations


class EventSizes(NamedTuple):
    """Reads the sizes off the pilot's levels, and extrapolates them to finer ones."""

    levels: Sequence[LevelSample]
    growth: float  # the most by which the scheme's differences can grow from a level to the next
    # An event that even stretched samples miss, as for the payoff norm(x) < 0.1; zero if none.
    unreached: float

    def rare(self, level: int, coupled: bool, extrapolated: bool = False) -> float:
        """The size of an event that a few thousand samples may miss; zero if there is none.

        A payoff that jumps differs between fine and coarse on ever fewer paths. So its differences
        may be rare only on levels beyond the pilot's, which shows in an `extrapolated` kurtosis.
        """
        summary, scale = self._nearest(level, coupled)
        is_rare = summary.has_rare_events
        if extrapolated and coupled and (beyond := level + 1 - len(self.levels)) > 0:
            kurtoses = [sampled.difference.moments.kurtosis for sampled in self.levels[1:][-4:]]
            growth = (kurtoses[-1] / kurtoses[0]) ** (1 / max(len(kurtoses) - 1, 1))
            is_rare |= kurtoses[-1] * growth**beyond > HIGH_KURTOSIS
        return max(scale * summary.stretched_range if is_rare else 0.0, self.unreached)

    def deviation(self, level: int, coupled: bool) -> float:
        """The standard deviation of the samples."""
        summary, scale = self._nearest(level, coupled)
        return scale * math.sqrt(summary.moments.variance)

    def tail_excess(self, level: int, coupled: bool) -> float:
        """How much further the samples reach than normal ones would; at least their deviation."""
        (summary, scale), deviation = self._nearest(level, coupled), self.deviation(level, coupled)
        return max(deviation, scale * summary.stretched_range - _NORMAL_RANGE * deviation)

    def jump(self, level: int, coupled: bool) -> float:
        """The size of a jump that leaves a gap in the samples' distribution."""
        summary, scale = self._nearest(level, coupled)
        return scale * summary.largest_gap

    def _nearest(self, level: int, coupled: bool) -> tuple[Summary, float]:
        """Returns the nearest level that was sampled, and the factor from its sizes to these."""
        sampled, beyond = self.levels[: level + 1][-1], level + 1 - len(self.levels)
        if not coupled:  # a wide difference's events grow as its width shrinks
            return sampled.fine, self.growth ** max(beyond, 0)
        if not (beyond > 0 and (size := sampled.difference.stretched_range)):
            return sampled.difference, 1.0
        ratio = min(self.growth, size / (self.levels[-2].difference.stretched_range or size))
        return sampled.difference, max(FASTEST_SHRINKING, ratio) ** beyond

"""The adaptive schedule for a board, which works beside its host and idles between rounds."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from rbmc.mlmc.allocation import Allocation
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.bias import DECIDING_LEVELS, SLOWEST_ORDER
from rbmc.mlmc.direct import evidence_targets, samples_for_check
from rbmc.mlmc.makespan import PRICES, Makespan, Makespans, times
from rbmc.mlmc.scheduler import (
    BIAS_SHARE,
    FASTEST_GROWTH,
    SURPLUS,
    Adaptive,
    bias_share,
    missing_levels,
    shortfall,
)
from rbmc.mlmc.terms import Term

_LONGEST_STRIDE = 4  # in levels; the last then costs 16 times as much as the one that was seen
_HOST_MARGIN = 1.15  # the host also drives the link, and checks the lanes' answers
_WORTH_A_ROUND = 1 << 26  # a cost that takes some tenths of a second
_RESTART_GAIN = 1.1  # by which another start must shorten the run, as its time is a guess
_TRIAL_SHARE, _TRIAL_SAMPLES = 1 / 64, 1 << 14  # of a round's time, for each term; and at most
_SAFE_GROWTH, _CAUTIOUS_SHARE = 16, 1 / 8  # beyond that growth, a round goes this share of the way


class _Balanced(NamedTuple):
    targets: dict[Term, int]
    trials: list[Term]


@dataclass(frozen=True)
class BoardSchedule(Adaptive):
    """Aims at the shortest time, in which lanes and host are both at work."""

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        needed = super().next_samples(assessment)
        if not (needed and assessment.levels):
            return needed
        if max(times(assessment, needed)) > _WORTH_A_ROUND:
            needed = self._trials(assessment, needed) or self._first_part(assessment, needed)
        lanes, host = times(assessment, needed)
        if (idle := _HOST_MARGIN * host - lanes) < _WORTH_A_ROUND / 4:
            return needed
        ahead = self._ahead(assessment, idle)
        return needed | {term: needed.get(term, 0) + count for term, count in ahead.items()}

    def _trials(self, assessment: Assessment, needed: dict[Term, int]) -> dict[Term, int]:
        """Tries both sides on the levels that a long round would give to either. A correction's
        first samples often have one outlier, by which it would be given up for good."""
        hierarchy, time = assessment.hierarchy, _TRIAL_SHARE * max(times(assessment, needed))
        specs = (spec for spec in map(hierarchy.spec, needed) if spec.beside_lanes)
        terms = {term: None for spec in specs for term in spec.plain + spec.beside_lanes}
        wanted = {term: min(int(time / hierarchy.cost(term)), _TRIAL_SAMPLES) for term in terms}
        lacking = {t: n for t, n in wanted.items() if n > 2 * assessment.samples(t)}
        return shortfall(assessment, lacking)

    def _first_part(self, assessment: Assessment, needed: dict[Term, int]) -> dict[Term, int]:
        """Returns what a long round on the lanes should wait for: more samples where variances are
        uncertain, and the check, which the lanes can then work beside."""
        if not any(term.suits_lanes for term in needed):
            return needed
        growths = (n / assessment.samples(t) for t, n in needed.items() if t in assessment.moments)
        if (growth := max(growths, default=0)) > _SAFE_GROWTH:
            share = min(_CAUTIOUS_SHARE, FASTEST_GROWTH / growth)
            return {term: math.ceil(share * count) for term, count in needed.items()}
        duration = max(times(assessment, needed)) + assessment.cost / 2
        return samples_for_check(assessment, self.rmse, duration) or needed

    def _shortest(self, assessment: Assessment) -> tuple[Makespan, float]:
        """Picks the start that ends the run soonest, with the levels that are still missing. Also
        returns the least time of an estimate from those that there are."""
        telescoped, direct = assessment.telescoped, assessment.hierarchy.direct
        share, levels = bias_share(assessment), telescoped.levels
        makespans = Makespans(assessment, self.rmse * math.sqrt(1 - share * share))
        starts = [levels.start, *assessment.possible_starts]
        least = min(makespans.of(range(start, levels.stop), {}).whole for start in starts)
        targets = evidence_targets(telescoped, least, share * self.rmse) if least else {}
        evidence = shortfall(telescoped, targets)

        def candidates(like: Assessment, spared: int) -> Iterator[Makespan]:
            """Yields the starts that leave so many coupled levels, if the bias is like this."""
            missing = math.ceil(missing_levels(like, bias_share(like) * self.rmse))
            end = levels.stop + missing
            last = min(starts[-1] + missing, end - 1 - spared)
            yield from (makespans.of(range(n, end), evidence) for n in direct if n <= last)
            if spared:
                yield makespans.of(range(levels.start, end), {})

        begun = {term.level for term in assessment.moments if not term.coupled}

        def time(each: Makespan) -> float:
            return each.left if each.start in begun else _RESTART_GAIN * each.left + _WORTH_A_ROUND

        # A late start has only the evidence for its bias, and so may need more levels.
        early = candidates(telescoped, DECIDING_LEVELS)
        late = candidates(assessment.starting_at(starts[-1]), 0) if starts[1:] else ()
        return min([*early, *late], key=time), least

    def _cheapest(self, assessment: Assessment) -> tuple[Assessment, float]:
        if not assessment.possible_starts:
            return assessment, 0.0
        shortest, cost = self._shortest(assessment)
        start = min(shortest.start, assessment.possible_starts[-1])
        sampled = {other.levels.start: other for other in assessment.alternatives}
        return sampled.get(start) or assessment.starting_at(start), cost

    def _allocation(self, assessment: Assessment) -> _Balanced:
        """Finds the price of the lanes' time at which both sides end together. Where a level
        changes sides at that price, they share it."""
        std_error = self._std_error(assessment)

        @cache
        def at(index: int) -> tuple[Allocation, float]:
            allocation = Allocation(assessment, std_error, PRICES[index])
            lanes, host = times(assessment, shortfall(assessment, allocation.targets))
            return allocation, _HOST_MARGIN * host - lanes

        last = len(PRICES) - 1
        above = bisect_left(range(last), True, 1, key=lambda index: at(index)[1] >= 0)
        (cheap, under), (dear, over) = at(above - 1), at(above)
        weight = min(max(over / (over - under), 0), 1) if over > under else 1
        mixed = Counter[Term]()
        for allocation, share in ((cheap, weight), (dear, 1 - weight)):
            for term, count in shortfall(assessment, allocation.targets).items():
                mixed[term] += math.ceil(share * count)
        targets = {term: assessment.samples(term) + count for term, count in mixed.items()}
        return _Balanced(targets, list(dict.fromkeys(cheap.trials + dear.trials)))

    def _towards(self, term: Term, target: int, assessment: Assessment) -> int:
        """Goes the whole way to the target at once, as each round may cost an upload of tables."""
        return math.ceil((1 + SURPLUS) * target) - assessment.samples(term)

    def _ahead(self, assessment: Assessment, time: float) -> dict[Term, int]:
        """Picks samples of later rounds that the lanes can draw in so much time."""
        ahead = shortfall(assessment, self._shortest(assessment)[0].lane_targets)
        share = min(1.0, time / max(times(assessment, ahead)[0], 1))
        return {term: math.ceil(share * count) for term, count in ahead.items()}

    def _stride(self, assessment: Assessment) -> int:
        """Opens half of the levels that theory says are missing, as the bias may yet fall faster.

        The last level's few samples may stand out by chance, so the level before it must agree.
        """
        *_, before, last = assessment.telescoped.means.values()
        hierarchy = assessment.hierarchy
        on_host = hierarchy.levels[assessment.telescoped.levels[-1]].plain[0].beside_lanes
        if on_host or assessment.start is not None or not (before.significant and last.significant):
            return 1
        order = max(hierarchy.weak_order, SLOWEST_ORDER)
        bias = min(assessment.bias, abs(before.value) / 2**order / (2**order - 1))
        missing = math.log2(bias / (BIAS_SHARE * self.rmse)) / order
        return max(1, int(min(missing / 2, _LONGEST_STRIDE)))

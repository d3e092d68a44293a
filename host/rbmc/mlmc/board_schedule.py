"""The adaptive schedule for a board, which works beside the host and idles between rounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from rbmc.mlmc.allocation import SAMPLES_PER_CORRECTION, Allocation
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.bias import SLOWEST_ORDER
from rbmc.mlmc.scheduler import BIAS_SHARE, FASTEST_GROWTH, Adaptive, first_samples, shortfall
from rbmc.mlmc.terms import Kind, Term

_LEAST_JOBS = 16  # fewer would leave most lanes waiting for the others
_LONGEST_STRIDE = 4  # in levels; the last then costs 16 times as much as the one that was seen
_HOST_SURPLUS = 0.5  # about how far a correction's variance is underrated at first
_HOST_MARGIN = 1.25  # the host also drives the link, and can help the board if it has time left
_SURPLUS = 0.08  # so that a round seldom ends just short of its aim
_NEW_LEVEL_GROWTH = FASTEST_GROWTH // 2  # of a term's samples in one round
_WORTH_A_ROUND = 1 << 26  # a cost that takes about a second
_DISCOUNTS = tuple(0.7**n for n in range(10))


def _on_board(samples: Mapping[Term, int]) -> dict[Term, int]:
    low = (term for term in samples if term.kind is Kind.LOW_PRECISION)
    return {term: samples[term] for term in low if not term.beside_lanes}


@dataclass(frozen=True)
class BoardSchedule(Adaptive):
    """Takes few rounds, and gives whichever side would wait in one the work of a later one."""

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        needed = super().next_samples(assessment)
        if not (needed and assessment.levels):
            return needed
        needed = self._new_levels_first(assessment, needed)
        if shared := self._shared(assessment, needed):
            return shared
        on_board = _on_board(needed)
        on_host = {term: count for term, count in needed.items() if term not in on_board}
        host, board = (self._time(assessment, part) for part in (on_host, on_board))
        # Variances tend to come out higher than guessed, and then the host would go on alone.
        if board > 2 * (1 + _HOST_SURPLUS) * host:
            return needed | {
                term: count + math.ceil(_HOST_SURPLUS * count) for term, count in on_host.items()
            }
        ahead = self._ahead(assessment, host)
        return needed | {term: max(count, needed.get(term, 0)) for term, count in ahead.items()}

    def _shared(self, assessment: Assessment, needed: dict[Term, int]) -> dict[Term, int]:
        """Gives the host a share of the board's longest term, so that both end together.

        Returns nothing if the host has no time left, or no arithmetic of its own.
        """
        hierarchy, on_board = assessment.hierarchy, _on_board(needed)
        excess = 2 * self._time(assessment, on_board) - self._time(assessment, needed)
        if excess <= 0:
            return {}
        main = max(on_board, key=lambda term: hierarchy.cost(term) * needed[term])
        plain, beside = hierarchy.spec(main).plain, hierarchy.spec(main).beside_lanes
        if not (beside and assessment.samples(main) and assessment.variance(main)):
            return {}
        if trials := shortfall(assessment, {t: first_samples(hierarchy, t) for t in beside}):
            return trials
        best = min((beside, *assessment.point_sets(main)), key=assessment.effort)
        whole = assessment.samples_for(best, math.sqrt(assessment.variance(main) / needed[main]))
        both = self._time(assessment, {main: needed[main], **whole})
        share = min(excess / both, 1)
        kept = {term: math.ceil((1 - share) * needed[term]) for term in plain if term in needed}
        moved = {term: math.ceil(share * samples) for term, samples in whole.items()}
        for term in best[1:]:
            moved[term] = max(moved[term], moved[best[0]] // SAMPLES_PER_CORRECTION)
        return {term: count for term, count in (needed | kept | moved).items() if count}

    def _new_levels_first(self, assessment: Assessment, needed: dict[Term, int]) -> dict[Term, int]:
        """Keeps only the samples of new levels, as all targets hang on their uncertain
        variances."""
        new = {
            term.level
            for term, count in needed.items()
            if 0 < _NEW_LEVEL_GROWTH * assessment.samples(term) <= count
        }
        first = {term: count for term, count in needed.items() if term.level in new}
        at_stake = self._time(assessment, needed) - self._time(assessment, first)
        return first if first and at_stake > _WORTH_A_ROUND else needed

    def _allocation(self, assessment: Assessment) -> Allocation:
        """Allots samples so that board and host end together, as the slower one sets the time.

        Treating the board's samples as cheaper than they are shifts work to it.
        """
        hierarchy = assessment.hierarchy

        def discounted(discount: float) -> Allocation:
            costs = {
                **hierarchy.costs,
                Kind.LOW_PRECISION: hierarchy.costs[Kind.LOW_PRECISION] * discount,
            }
            cheaper = replace(assessment, hierarchy=replace(hierarchy, costs=costs))
            return Adaptive._allocation(self, cheaper)

        def time(allocation: Allocation) -> float:
            missing = shortfall(assessment, allocation.targets)
            board = self._time(assessment, _on_board(missing))
            return max(board, (self._time(assessment, missing) - board) * _HOST_MARGIN)

        return min(map(discounted, _DISCOUNTS), key=time)

    def _towards(self, term: Term, target: int, assessment: Assessment) -> int:
        """Goes the whole way to the target at once, as each round may cost an upload of tables."""
        sampled = assessment.samples(term)
        if term.is_qmc or target > FASTEST_GROWTH * sampled:
            return super()._towards(term, target, assessment)
        return math.ceil((1 + _SURPLUS) * target) - sampled

    def _time(self, assessment: Assessment, samples: Mapping[Term, float]) -> float:
        return sum(assessment.hierarchy.cost(term) * count for term, count in samples.items())

    def _ahead(self, assessment: Assessment, time: float) -> dict[Term, int]:
        """Picks samples of later rounds that the board can draw in so much time."""
        ahead = _on_board(shortfall(assessment, self.targets(assessment)))
        share = min(1.0, time / max(self._time(assessment, ahead), 1))
        ahead = {term: math.ceil(share * count) for term, count in ahead.items()}
        job_samples = assessment.hierarchy.job_samples
        if sum(count / job_samples(term) for term, count in ahead.items()) < _LEAST_JOBS:
            return {}
        # Their corrections go with them, or the board would wait for those in the end.
        corrections = {
            term._replace(kind=Kind.CORRECTION): math.ceil(
                (assessment.samples(term) + count) / SAMPLES_PER_CORRECTION
            )
            for term, count in ahead.items()
        }
        return ahead | shortfall(assessment, corrections)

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

"""Decides from the samples so far which to draw next. It keeps no state and reads no clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from rbmc.mlmc.allocation import Allocation
from rbmc.mlmc.assessment import FEWEST_POINT_SETS, Assessment
from rbmc.mlmc.direct import cheapest_start, evidence_targets, samples_for_check
from rbmc.mlmc.findings import Finding
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.terms import Kind, Term, TermMoments

BIAS_SHARE = 0.5  # of the rmse, as a rule; the standard error gets what the bias leaves
_LARGE_BIAS_SHARE, _FLAT = 0.7, 0.5  # where two more levels leave that much of the variance
_LEAST_BIAS_SHARE = 0.35  # counts in any case, as a small bias is only roughly known
_NOISE_BESIDE_BIAS = 1 / 4  # less noise is wasted while levels are missing, or never suffice
_ROUNDING = 1e-9
_FIRST_LEVELS = 3  # two differences are the fewest that show how the bias falls
_SMALL_CHANGE = 1 << 25  # a cost that takes some hundredths of a second
_NEGLIGIBLE_COST = 1 << 21  # less than a round takes
_RESTART_GAIN = 2  # by which a later start must lower the cost, as its evidence comes on top
SURPLUS = 0.02  # so that a round seldom ends just short of its aim
# How fast a term's samples may grow in a round, as its variance may be a poor guess. Beyond the
# safe growth, a round goes only half of the way.
_SAFE_GROWTH, FASTEST_GROWTH = 4, 256
# A new level's samples: so many steps, within limits. Fixed plans' corrections depend on these.
_MOST_FIRST_SAMPLES = 4096
_FIRST_STEPS, _FEWEST_FIRST_SAMPLES = 1 << 15, 256


class Schedule(Protocol):
    """A rule for how many samples each term gets."""

    def targets(self, assessment: Assessment) -> dict[Term, int]:
        """The samples that terms should have in the end; none while that is far from known."""

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        """The further samples of the next round; none when the run is over."""

    def next_check(self, assessment: Assessment) -> dict[Term, int]:
        """The samples that are to confirm the estimate, once no schedule wants any others."""

    def converged(self, assessment: Assessment) -> bool: ...


class Allotted(Protocol):
    """The samples that terms should have in the end, and the point sets to try first."""

    @property
    def targets(self) -> dict[Term, int]: ...

    @property
    def trials(self) -> list[Term]: ...


def first_samples(hierarchy: Hierarchy, term: Term) -> int:
    samples = max(_FEWEST_FIRST_SAMPLES, _FIRST_STEPS // hierarchy.levels[term.level].fine_steps)
    return min(_MOST_FIRST_SAMPLES, samples // (2 if term.kind is Kind.CORRECTION else 1))


def _least_finest(hierarchy: Hierarchy) -> int:
    """Returns the first level on which a run may end.

    Coarse levels have thin tails: where events are rare, they can all agree on seeing none.
    """
    piloted = len(hierarchy.differences) - 1 if hierarchy.rare_events else 0
    first = max(hierarchy.coarsest, hierarchy.first_resolved)
    return min(max(first + _FIRST_LEVELS - 1, piloted), hierarchy.finest)


def _cheap_to_deepen(assessment: Assessment) -> bool:
    """Whether a spare level should be opened, as the first means may pass through zero."""
    hierarchy = assessment.hierarchy
    last = min(_least_finest(hierarchy) + hierarchy.spare_levels, hierarchy.finest)
    # A start beyond the coarsest level has the levels below it as evidence.
    is_cheap = assessment.start is None and assessment.cost < _SMALL_CHANGE
    return is_cheap and assessment.telescoped.levels[-1] < last


def bias_share(assessment: Assessment) -> float:
    """Returns the share of the rmse that the bias may take.

    It is larger where variances hardly fall, or the estimate starts late, as one more level then
    costs more than it saves.
    """
    levels, last = assessment.hierarchy.levels, assessment.telescoped.levels[1:][-3:]
    moments = [assessment.moments.get(levels[level].plain[-1], TermMoments()) for level in last]
    flat = len(last) == 3 and 0 < _FLAT * moments[0].exact.variance < moments[-1].exact.variance
    return _LARGE_BIAS_SHARE if flat or assessment.starts_late else BIAS_SHARE


def missing_levels(assessment: Assessment, allowed: float) -> float:
    """Returns by how many levels theory says that the run must go on, for the `allowed` bias."""
    hierarchy, excess = assessment.hierarchy, max(assessment.least_bias / allowed, 1)
    missing = math.log2(excess) / max(hierarchy.weak_order, 0.5)
    return min(missing, hierarchy.finest - assessment.telescoped.levels[-1])


def shortfall(assessment: Assessment, targets: Mapping[Term, int]) -> dict[Term, int]:
    missing = {term: target - assessment.samples(term) for term, target in targets.items()}
    return {term: samples for term, samples in missing.items() if samples > 0}


@dataclass(frozen=True)
class FixedPlan:
    """Draws the given samples on each level from the coarsest, and a share for the correction."""

    samples: Sequence[int]
    samples_per_correction: int = 64

    def targets(self, assessment: Assessment) -> dict[Term, int]:
        hierarchy, targets = assessment.hierarchy, {}
        for level, samples in zip(hierarchy.levels, self.samples, strict=False):
            main, *corrections = hierarchy.levels[level].plain
            targets[main] = samples
            for term in corrections:
                least = min(samples, first_samples(hierarchy, term))
                targets[term] = max(2, least, samples // self.samples_per_correction)
        return targets

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        return shortfall(assessment, self.targets(assessment))

    def next_check(self, assessment: Assessment) -> dict[Term, int]:
        return {}

    def converged(self, assessment: Assessment) -> bool:
        return not self.next_samples(assessment)


@dataclass(frozen=True)
class Adaptive:
    """Reaches an rmse by Giles's algorithm, extended to corrections and point sets."""

    rmse: float

    def converged(self, assessment: Assessment) -> bool:
        return (
            self._deep_enough(assessment)
            and not self.is_hopeless(assessment.hierarchy)
            and math.hypot(assessment.std_error, assessment.bias) <= self.rmse
        )

    def is_hopeless(self, hierarchy: Hierarchy) -> bool:
        return bool(self.obstacles(hierarchy))

    def obstacles(self, hierarchy: Hierarchy) -> list[Finding]:
        """The findings that no number of levels and samples overcomes."""
        most = BIAS_SHARE * self.rmse
        return [f for f in hierarchy.findings if f.unbounded or f.bias(hierarchy.finest) > most]

    def targets(self, assessment: Assessment) -> dict[Term, int]:
        if not assessment.levels or self.is_hopeless(assessment.hierarchy):
            return {}
        assessment, _ = self._cheapest(assessment)
        if not assessment.levels:
            return {}
        allocation = self._allocation(assessment)
        return {} if allocation.trials else allocation.targets

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        hierarchy, telescoped = assessment.hierarchy, assessment.telescoped
        if not self._deep_enough(assessment):
            return self._open_levels(telescoped, _least_finest(hierarchy) + 1)
        if self.is_hopeless(hierarchy) or (hierarchy.is_fixed and self.converged(assessment)):
            return {}
        (assessment, cost), levels = self._cheapest(assessment), telescoped.levels
        allowed, check = bias_share(assessment) * self.rmse, assessment.check
        # If direct samples of the finest level itself refute the estimate, no finer one will help.
        refuted = bool(check and check.level == levels[-1] and assessment.discrepancy > allowed)
        can_refine = assessment.bias > allowed and levels[-1] < hierarchy.finest and not refuted
        if cost and (assessment.start is not None or assessment.extrapolation):
            missing = missing_levels(assessment, allowed)
            targets = evidence_targets(telescoped, cost, allowed, missing)
            capped = {t: min(n, _SAFE_GROWTH * assessment.samples(t)) for t, n in targets.items()}
            if evidence := shortfall(assessment, capped):
                return evidence
            if not (assessment.levels or (can_refine and assessment.starts_late)):
                terms = hierarchy.direct[assessment.levels.start].plain
                return {term: first_samples(hierarchy, term) for term in terms}
        is_clear = assessment.starts_late or telescoped.means[levels[-1]].significant
        if not (can_refine and is_clear):
            allocation = self._allocation(assessment)
            # A trial that was cut short counts only once it is finished.
            begun = [term for term in assessment.moments if term.is_qmc]
            sets = dict.fromkeys([*begun, *allocation.trials], FEWEST_POINT_SETS)
            if trials := shortfall(assessment, sets):
                return trials
            if lacking := shortfall(assessment, allocation.targets):
                return {t: self._towards(t, allocation.targets[t], assessment) for t in lacking}
        more = self._stride(assessment) if can_refine else _cheap_to_deepen(assessment)
        return self._open_levels(telescoped, levels.stop + more)

    def next_check(self, assessment: Assessment) -> dict[Term, int]:
        if not self.converged(assessment):
            return {}
        return samples_for_check(assessment, self.rmse, assessment.cost)

    def _cheapest(self, assessment: Assessment) -> tuple[Assessment, float]:
        """Picks the start from which the rmse is reached most cheaply, and returns its
        whole cost."""
        if not assessment.possible_starts:
            return assessment, 0.0
        share, cost = bias_share(assessment), assessment.hierarchy.cost
        std_error = self.rmse * math.sqrt(1 - share * share)

        def costs(other: Assessment) -> tuple[float, float]:
            targets = Allocation(other, std_error).targets
            whole, left = (
                sum(cost(term) * n for term, n in samples.items())
                for samples in (targets, shortfall(other, targets))
            )
            return left, whole

        (left, whole), best = min(
            ((costs(other), other) for other in assessment.alternatives), key=lambda pair: pair[0]
        )
        start, fresh = cheapest_start(assessment.telescoped, std_error)
        if start != best.start and left > max(_RESTART_GAIN * fresh, _NEGLIGIBLE_COST):
            return assessment.starting_at(start), fresh
        return best, whole

    def _allocation(self, assessment: Assessment) -> Allotted:
        return Allocation(assessment, self._std_error(assessment))

    def _std_error(self, assessment: Assessment) -> float:
        """Returns the standard error to aim at."""
        share = min(max(assessment.bias / self.rmse, _LEAST_BIAS_SHARE), bias_share(assessment))
        left = self.rmse * math.sqrt(1 - share * share) * (1 - _ROUNDING)
        # Noise can make the means seem to fall slowly. If the bias that follows then excused more
        # noise, level after level would be opened.
        last = assessment.levels[-1]
        significant = assessment.telescoped.means[last].significant
        in_doubt = last < assessment.hierarchy.finest and not significant
        bias = assessment.least_bias if in_doubt else assessment.bias
        return max(left, _NOISE_BESIDE_BIAS * bias)

    def _towards(self, term: Term, target: int, assessment: Assessment) -> int:
        """Returns how many further samples one round draws on the way to a target."""
        sampled = assessment.samples(term)
        if target > _SAFE_GROWTH * sampled:
            return min(target // 2, FASTEST_GROWTH * sampled) - sampled
        return math.ceil((1 + SURPLUS) * target) - sampled

    def _stride(self, assessment: Assessment) -> int:
        """How many levels to open at once."""
        return 1

    def _deep_enough(self, assessment: Assessment) -> bool:
        return assessment.telescoped.levels.stop > _least_finest(assessment.hierarchy)

    def _open_levels(self, assessment: Assessment, end: int) -> dict[Term, int]:
        hierarchy = assessment.hierarchy
        levels = range(assessment.levels.stop, min(end, hierarchy.finest + 1))
        terms = [term for level in levels for term in hierarchy.levels[level].plain]
        return shortfall(assessment, {term: first_samples(hierarchy, term) for term in terms})

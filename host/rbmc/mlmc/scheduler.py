"""Decides from the tallies which samples to draw next. It keeps no state and reads no clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.terms import Costs, Kind, Term, costs_of
from rbmc.mlmc.workload import Workload

BIAS_SHARE = 0.5  # of the rmse; the standard error gets sqrt(1 - 0.5^2)
_FIRST_LEVELS = 3
_FIRST_LATTICES = 32
_SURPLUS = 1.03  # so that a round seldom ends just short of its aim
_FASTEST_GROWTH = 256  # of a term's samples in a round: its variance may still be a rough guess
_FASTEST_DECAY = 8  # of the variance from a level to the next that is believed
HARDWARE_PER_CORRECTION = 1024


class Schedule(Protocol):
    def targets(self, assessment: Assessment) -> dict[Term, int]:
        """The samples that each term should have in the end, as far as is known now."""

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        """The further samples of the next round; none when the run is over."""

    def converged(self, assessment: Assessment) -> bool: ...


def _first_samples(workload: Workload, term: Term) -> int:
    steps = workload.scheme.steps(term.level, False)
    if term.kind is Kind.STRATIFIED:
        return _FIRST_LATTICES
    if term.kind is Kind.CORRECTION:
        return max(128, min(4096, (1 << 14) // steps))
    return max(256, min(4096, (1 << 15) // steps))


def _least_finest(assessment: Assessment) -> int:
    """Coarse levels have thin tails: where events are rare, they can all agree on seeing none."""
    workload, pilot = assessment.workload, assessment.pilot
    first = pilot.depth if pilot.rare_size(pilot.depth, coupled=False) else 0
    return min(max(first, workload.coarsest) + _FIRST_LEVELS - 1, workload.scheme.finest)


def shortfall(assessment: Assessment, targets: Mapping[Term, int]) -> dict[Term, int]:
    missing = {term: target - assessment.samples(term) for term, target in targets.items()}
    return {term: samples for term, samples in missing.items() if samples > 0}


@dataclass(frozen=True)
class FixedPlan:
    """The given samples on each level from the coarsest, and a share of them for the correction."""

    samples: Sequence[int]
    samples_per_correction: int = 64

    def targets(self, assessment: Assessment) -> dict[Term, int]:
        workload, targets = assessment.workload, {}
        for level, samples in enumerate(self.samples, workload.coarsest):
            main, *corrections = workload.terms(level)
            targets[main] = samples
            for term in corrections:
                least = min(samples, _first_samples(workload, term))
                targets[term] = max(2, least, samples // self.samples_per_correction)
        return targets

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        return shortfall(assessment, self.targets(assessment))

    def converged(self, assessment: Assessment) -> bool:
        return not self.next_samples(assessment)


@dataclass(frozen=True)
class Adaptive:
    """Giles's algorithm, over the hardware terms and the corrections together."""

    rmse: float
    _costs: ClassVar[Costs] = costs_of("twin")

    def converged(self, assessment: Assessment) -> bool:
        return (
            self._deep_enough(assessment)
            and math.hypot(assessment.std_error, assessment.bias) <= self.rmse
        )

    def targets(self, assessment: Assessment) -> dict[Term, int]:
        return self._allocate(assessment, self.rmse * math.sqrt(1 - BIAS_SHARE**2))

    def next_samples(self, assessment: Assessment) -> dict[Term, int]:
        workload, levels = assessment.workload, assessment.levels
        if not self._deep_enough(assessment):
            return self._open_levels(assessment, _least_finest(assessment) + 1)
        # Noise far below the bias is wasted while levels are missing, or if they never suffice.
        std_error = max(self.rmse * math.sqrt(1 - BIAS_SHARE**2), assessment.bias / 4)
        biased = assessment.bias > BIAS_SHARE * self.rmse
        can_refine = biased and levels[-1] < workload.scheme.finest
        if not (can_refine and assessment.mean(levels[-1]).significant):
            missing = shortfall(assessment, self._allocate(assessment, std_error))
            if missing:
                return {
                    term: min(
                        math.ceil(samples + (_SURPLUS - 1) * (samples + assessment.samples(term))),
                        _FASTEST_GROWTH * assessment.samples(term),
                    )
                    for term, samples in missing.items()
                }
        if not can_refine:
            return {}
        return self._open_levels(assessment, levels.stop + self._stride(assessment))

    def _stride(self, assessment: Assessment) -> int:
        """How many levels to open at once."""
        return 1

    def _deep_enough(self, assessment: Assessment) -> bool:
        return assessment.levels.stop > _least_finest(assessment)

    def _open_levels(self, assessment: Assessment, end: int) -> dict[Term, int]:
        workload = assessment.workload
        levels = range(assessment.levels.stop, min(end, workload.scheme.finest + 1))
        terms = [term for level in levels for term in workload.terms(level)]
        return shortfall(assessment, {term: _first_samples(workload, term) for term in terms})

    def _allocate(self, assessment: Assessment, std_error: float) -> dict[Term, int]:
        """The cheapest numbers of samples that reach `std_error`."""
        variances: dict[Term, float] = {}
        for term in assessment.terms:
            below = variances.get(term._replace(level=term.level - 1), 0.0)
            measured = assessment.tallies[term].values.variance
            # A rare event's share of the variance falls as the samples grow; see `rare` below.
            unseen = min(assessment.variance(term), assessment.rare_size(term) * std_error / 2)
            variances[term] = max(measured, unseen, below / _FASTEST_DECAY)
        costs = {
            term: self._costs[term.kind] * assessment.workload.steps(term) for term in variances
        }
        effort = sum(math.sqrt(variances[term] * costs[term]) for term in variances)
        rare = 2 * math.sqrt(len(variances)) / std_error
        targets: dict[Term, int] = {}
        for term, variance in variances.items():
            samples = max(
                math.sqrt(variance / costs[term]) * (effort / std_error) / std_error,
                rare * assessment.rare_size(term),
                targets.get(term._replace(kind=Kind.HARDWARE), 0) / HARDWARE_PER_CORRECTION,
            )
            targets[term] = math.ceil(min(samples, 1e30))
        return targets

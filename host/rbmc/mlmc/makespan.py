"""The time in which lanes and their host, working at once, reach a standard error.

With a price p on the lanes' time, the cheapest samples cost (sum of efforts / standard error)^2,
where a lane's effort counts sqrt(p) times. If both sides work for the time T, that cost is at most
(1 + p) T, with equality at the price that balances them. So T is the largest such quotient.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.terms import Kind, Term

PRICES = 2.0 ** np.linspace(-6, 6, 49)
_MOST_EFFORT = 1e20  # keeps a time finite, also where moments overflow
_TELLING_SAMPLES = 2048  # with fewer, a correction or a direct term goes by another level's


class Makespan(NamedTuple):
    """The time of an estimate from one start, in the units of costs."""

    start: int
    left: float
    whole: float  # with the samples that it already has
    lane_targets: dict[Term, int]


class _Level(NamedTuple):
    """The estimators of one level. Arrays have an entry for each price."""

    terms: list[Term]
    effort: NDArray[np.float64]  # of the best one
    lane_effort: NDArray[np.float64]  # of the first term, where the lanes have the best one


def times(assessment: Assessment, samples: Mapping[Term, float]) -> tuple[float, float]:
    """Returns the lanes' time for these samples, and the host's."""
    costs = [(term.suits_lanes, assessment.hierarchy.cost(term) * n) for term, n in samples.items()]
    lanes, host = (sum(cost for side, cost in costs if side is own) for own in (True, False))
    return lanes, host


class Makespans:
    """Predicts estimates from any start, also on levels that have no samples yet."""

    def __init__(self, assessment: Assessment, std_error: float) -> None:
        self._assessment, self._std_error = assessment.telescoped, std_error
        self._level = cache(self._new_level)

    def _most_alike(self, term: Term) -> Term:
        """Returns the term whose variance is the best guess at this one's."""
        samples = self._assessment.samples
        is_own = term.kind is not Kind.CORRECTION and (term.coupled or term.is_qmc)
        if samples(term) >= (1 if is_own else _TELLING_SAMPLES):
            return term

        def likeness(other: Term) -> tuple[object, ...]:
            alike = (other.coupled == term.coupled, other.kind is term.kind, other[3:] == term[3:])
            return *alike, samples(other) >= _TELLING_SAMPLES, -abs(other.level - term.level)

        return max(self._assessment.moments, key=likeness)

    def _effort(self, term: Term) -> float:
        """Returns a term's effort, once it has samples enough to meet a rare event."""
        assessment, like = self._assessment, self._most_alike(term)
        variance = assessment.variance(like, assessment.event_size(like) / self._std_error)
        effort = math.sqrt(variance * assessment.hierarchy.cost(term))
        return min(_MOST_EFFORT, assessment.factor(term.level) * effort / self._std_error)

    def _new_level(self, level: int, coupled: bool) -> _Level:
        spec = self._assessment.hierarchy.spec(Term(level, coupled, Kind.EXACT))
        estimators = [spec.plain, spec.beside_lanes, *self._assessment.point_sets(spec.plain[0])]
        own = {term: self._effort(term) for terms in estimators for term in terms}
        priced = {term: effort * PRICES ** (term.suits_lanes / 2) for term, effort in own.items()}
        efforts = np.array([sum(map(priced.__getitem__, terms)) for terms in estimators if terms])
        on_lanes = spec.plain[0].suits_lanes & (efforts.argmin(axis=0) == 0)
        return _Level(list(own), efforts.min(axis=0), own[spec.plain[0]] * on_lanes)

    def of(self, levels: range, others: Mapping[Term, int]) -> Makespan:
        """Predicts an estimate from direct samples of the first of these levels, and coupled ones
        of the rest. The `others` are samples that it needs beside those."""
        assessment = self._assessment
        parts = [self._level(level, level > levels.start) for level in levels]
        own = {term: assessment.samples(term) for part in parts for term in part.terms}
        spent = times(assessment, own)
        besides = times(assessment, {term: n for term, n in others.items() if term not in own})
        lanes, host = np.subtract(besides, spent)
        whole = sum(part.effort for part in parts) ** 2 / (1 + PRICES)
        left = whole + (PRICES * lanes + host) / (1 + PRICES)
        # Just below the balancing price, the lanes have all levels of which they take a share.
        below = max(left.argmax() - 1, 0)
        shares = {part.terms[0]: part.lane_effort[below] for part in parts}
        unit = (left.max() + spent[0]) / (sum(shares.values()) or 1)
        targets = {
            t: int(share * unit / assessment.hierarchy.cost(t)) for t, share in shares.items()
        }
        return Makespan(levels.start, left.max(), whole.max(), targets)

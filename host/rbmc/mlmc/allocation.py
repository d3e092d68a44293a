"""Allots the cheapest further samples that reach a standard error.

A term with variance V and cost C has the effort sqrt(V C). The cheapest way to a total variance
gives each term a share of it in proportion to its effort. For a QMC term, one sample is the mean
over a whole set of Sobol points, and this module also picks the sizes of set to try.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TypeVar

from rbmc.mlmc.assessment import FEWEST_POINT_SETS, Assessment
from rbmc.mlmc.terms import Estimator, Kind, Term

SAMPLES_PER_CORRECTION = 1024  # at most, so that a correction meets rare low-precision errors
_FASTEST_DECAY = 8  # a level's variance counts as at least that of the one before, over this
_MOST_SAMPLES = 1e30  # keeps a hopeless target finite
# Variances from FEWEST_POINT_SETS samples can differ by this factor by chance. So QMC must
# gain more than that, and a smaller point set must beat a larger one by more than that.
_CLEAR_GAIN = 1.5
# The share of the variance that is set aside for rare events which no sample has met. With 1/4, an
# event that adds three standard errors to the mean is met six times on average. It is missed with
# the chance exp(-6), which is about the chance of a sampling error of three standard errors.
_SEARCH_SHARE = 1 / 4
FEWEST_POINTS = 64
_LARGEST_LEAP = 16  # from a point set's size to the next one's
# A level's first trial, and one after a trial that gained nothing, may cost this share of the work
# that is left on the level.
_FIRST_TRIAL_SHARE, _RETRIAL_SHARE = 1 / 4, 1 / 16

Key = TypeVar("Key", bound=Hashable)


def _split_budget(
    budget: float, present: Mapping[Key, float], efforts: Mapping[Key, float]
) -> dict[Key, float]:
    """Splits a budget of variance at the least cost, so that no share is above its present one.

    To have the variance v costs effort^2 / v, so those that must fall go by their efforts.
    """
    shares, falling = dict(present), sorted(present, key=lambda k: present[k] / (efforts[k] or 1))
    while falling:
        rate = budget / (sum(efforts[key] for key in falling) or 1)
        if present[falling[0]] > rate * efforts[falling[0]]:
            return shares | {key: rate * efforts[key] for key in falling}
        budget -= present[falling.pop(0)]
    return shares


def _search_shares(assessment: Assessment) -> dict[int, float]:
    """Splits among the levels the variance that is allowed for events which no sample met.

    With the share s a level needs size / sqrt(s) samples, and these shares make their cost least.
    """
    hierarchy = assessment.hierarchy
    weights = {
        level: max(
            assessment.event_size(term) * hierarchy.cost(term) for term in assessment.terms(level)
        )
        ** (2 / 3)
        for level in assessment.levels
    }
    total = sum(weights.values()) or 1.0
    return {level: _SEARCH_SHARE * (weight / total or 1) for level, weight in weights.items()}


def _unseen_variance(assessment: Assessment) -> float:
    """Returns the variance that is now allowed for events which no sample met."""
    terms = (term for level in assessment.levels for term in assessment.terms(level))
    errors = [assessment.event_size(term) / assessment.samples(term) for term in terms]
    return sum(error * error for error in errors)


def _power_of_two_within(limit: float) -> int:
    return 1 << (max(int(min(limit, _MOST_SAMPLES)), 1).bit_length() - 1)


class Allocation:
    """Gives each level's further samples to its most efficient estimator.

    Variances are in units of the aim, which is the square of the wanted standard error. The lanes'
    time counts `lane_price` times the host's.
    """

    def __init__(self, assessment: Assessment, std_error: float, lane_price: float = 1) -> None:
        self._assessment, self._hierarchy = assessment, assessment.hierarchy
        self._lane_price = lane_price
        self._aim = std_error * std_error
        self._variances: dict[Term, float] = {}
        shares = _search_shares(assessment)
        self._fewest: dict[Term, float] = {}
        ruled_out = _unseen_variance(assessment) <= _SEARCH_SHARE * self._aim
        for level in assessment.levels:
            for term in assessment.terms(level):
                size = 0 if ruled_out else assessment.event_size(term) / std_error
                self._fewest[term] = min(size / math.sqrt(shares[level]), _MOST_SAMPLES)
                sampled = assessment.variance(term, self._fewest[term]) / self._aim
                below = 0.0
                if not term.is_qmc:
                    below = self._variances.get(term._replace(level=level - 1), 0.0)
                self._variances[term] = min(max(sampled, below / _FASTEST_DECAY), _MOST_SAMPLES)
        self._best = {level: self._most_efficient(level) for level in assessment.levels}

    def _cost(self, term: Term) -> float:
        return self._hierarchy.cost(term) * (self._lane_price if term.suits_lanes else 1)

    def _effort(self, *terms: Term) -> float:
        return sum(math.sqrt(self._variances[term] * self._cost(term)) for term in terms)

    def _most_efficient(self, level: int) -> Estimator:
        estimators = self._assessment.estimators[level]
        margin = math.sqrt(_CLEAR_GAIN)

        def handicapped(estimator: Estimator) -> float:
            effort = self._effort(*estimator)
            if not estimator[0].is_qmc:
                return effort
            return effort * margin * (1 if estimator == estimators[-1] else margin)

        return min(reversed(estimators), key=handicapped)

    def _least_samples(self, term: Term) -> float:
        return max(self._assessment.samples(term), self._fewest[term])

    def _projected(self, *terms: Term) -> float:
        """Returns the variance of these terms' mean, once the best estimator has its fewest
        samples."""
        if terms[0] in self._best[terms[0].level]:
            return sum(self._variances[term] / self._least_samples(term) for term in terms)
        return sum(
            max(self._variances[term], self._assessment.variance(term) / self._aim)
            / self._assessment.samples(term)
            for term in terms
        )

    def _inverse_variance(self, level: int) -> float:
        variances = [self._projected(*terms) for terms in self._assessment.estimators[level]]
        return sum(1 / variance for variance in variances) if all(variances) else math.inf

    @cached_property
    def targets(self) -> dict[Term, int]:
        """The samples that the terms to be sampled should have in the end."""
        factors = {level: self._assessment.factor(level) for level in self._best}
        inflations = {n: self._assessment.inflation(n) * factors[n] ** 2 for n in self._best}
        present = {level: inflations[level] / self._inverse_variance(level) for level in self._best}
        budgets = _split_budget(
            1, present, {n: factors[n] * self._effort(*terms) for n, terms in self._best.items()}
        )
        targets: dict[Term, int] = {}
        for level, estimator in self._best.items():
            samples = {term: self._least_samples(term) for term in estimator}
            if 0 < budgets[level] < present[level]:
                lacking = inflations[level] * (1 / budgets[level] - 1 / present[level])
                shares = _split_budget(
                    1 / (1 / self._projected(*estimator) + lacking),
                    {term: self._projected(term) for term in estimator},
                    {term: self._effort(term) for term in estimator},
                )
                samples |= {
                    term: self._variances[term] / share
                    for term, share in shares.items()
                    if 0 < share < self._projected(term)
                }
            for term in estimator[1:]:
                samples[term] = max(samples[term], samples[estimator[0]] / SAMPLES_PER_CORRECTION)
            targets |= {term: math.ceil(min(n, _MOST_SAMPLES)) for term, n in samples.items()}
        return targets

    def _trial(self, level: int) -> Term | None:
        """Picks the next size of point set to try, if the work left on the level warrants one."""
        hierarchy, best, sampled = self._hierarchy, self._best[level], self._assessment.samples
        largest = self._assessment.estimators[level][-1][0]
        work = sum((self.targets[term] - sampled(term)) * hierarchy.cost(term) for term in best)
        if work < hierarchy.least_work_for_points and not largest.is_qmc:
            return None
        trial = Term(level, largest.coupled, Kind.EXACT, FEWEST_POINTS)
        affordable = FEWEST_POINTS * work / (FEWEST_POINT_SETS * hierarchy.cost(trial))
        if not largest.is_qmc:
            points, least = _FIRST_TRIAL_SHARE * affordable, FEWEST_POINTS
            points = min(points, FEWEST_POINTS)
        elif best == (largest,):
            # At best a set's variance falls as the square of its size; even then none is wasted.
            sets = (self.targets[largest] - sampled(largest)) / FEWEST_POINT_SETS
            points, least = largest.points * math.sqrt(sets), 2 * largest.points
        else:
            points, least = _RETRIAL_SHARE * affordable, 4 * largest.points
        most = min(
            _LARGEST_LEAP * max(largest.points, least // 4), hierarchy.spec(trial).most_points
        )
        size = _power_of_two_within(min(points, most))
        return trial._replace(points=size) if size >= least else None

    @cached_property
    def trials(self) -> list[Term]:
        """The point sets to try next.

        They are on the levels that take the most effort. If those gain, the others will need less.
        """
        trials = {level: trial for level in self._best if (trial := self._trial(level))}
        efforts = {level: self._effort(*self._best[level]) for level in trials}
        return [trials[level] for level in trials if efforts[level] >= max(efforts.values()) / 2]

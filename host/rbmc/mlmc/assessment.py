"""What the samples so far say: the estimate, its standard error and its bias."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from rbmc.mlmc.bias import (
    DECIDING_LEVELS,
    EXTRAPOLATED_LEVELS,
    EXTRAPOLATED_ORDER,
    Mean,
    extrapolation_error,
    extrapolation_weight,
    remaining_bias,
    weak_order,
)
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.moments import FASTEST_SHRINKING, Moments
from rbmc.mlmc.terms import Estimator, Kind, Term, TermMoments

# A QMC term counts once it has so many sets. Its variance is then known to about a third.
FEWEST_POINT_SETS = 32
_NEGLIGIBLE = 0.1  # an error of this share of another adds half a percent to it
_FEWEST_EVIDENCE_LEVELS, _ROUNDING = 3, 1e-12
_CHECK_TOLERANCE = 5  # standard errors, as a payoff may be skewed and most runs are sound


def mean_of(moments: Moments) -> Mean:
    return Mean(moments.mean, math.sqrt(moments.variance / moments.samples))


@dataclass(frozen=True)
class Assessment:
    """One quantity's estimate and errors, worked out from the moments of its terms."""

    hierarchy: Hierarchy
    moments: Mapping[Term, TermMoments]
    start: int | None = None  # the level whose direct samples stand in for all up to it, if any

    @cached_property
    def telescoped(self) -> "Assessment":
        """The assessment that sums all levels from the coarsest on."""
        return self if self.start is None else replace(self, start=None)

    def starting_at(self, start: int) -> "Assessment":
        restarted = replace(self, start=start)
        vars(restarted)["telescoped"] = self.telescoped  # whose means are worked out already
        return restarted

    @property
    def starts_late(self) -> bool:
        """Whether the levels that decide the bias are not all part of the estimate."""
        first = self.telescoped.levels.stop - DECIDING_LEVELS
        return self.start is not None and self.start >= first

    @property
    def possible_starts(self) -> list[int]:
        """The levels whose direct samples could stand in for the coarser ones."""
        needed = EXTRAPOLATED_LEVELS * (self._extrapolation_error is not None)
        levels = self.telescoped.levels
        return [level for level in levels[: len(levels) - needed] if level in self.hierarchy.direct]

    @cached_property
    def alternatives(self) -> list["Assessment"]:
        """The telescoped assessment, and one for each start that has direct samples."""
        sampled = {term.level for term in self.moments if not term.coupled}
        restarted = (self.starting_at(n) for n in self.possible_starts if n in sampled)
        return [self.telescoped, *(other for other in restarted if other.estimators)]

    @cached_property
    def estimators(self) -> dict[int, list[Estimator]]:
        """The estimators that have samples of all their terms, by level from the first on.

        The plain ones come first, and then ever larger point sets.
        """
        found, specs = {}, self.hierarchy.levels
        if self.start is not None:
            finer = {level: spec for level, spec in specs.items() if level > self.start}
            specs = {self.start: self.hierarchy.direct[self.start], **finer}
        for level, spec in specs.items():
            plain = filter(None, (spec.plain, spec.beside_lanes))
            usable = [terms for terms in plain if all(term in self.moments for term in terms)]
            usable += self.point_sets(spec.plain[0])
            if not usable:
                break
            found[level] = usable
        return found

    def point_sets(self, plain: Term) -> list[Estimator]:
        """Lists by size the QMC estimators that have enough samples, for a plain term's level."""
        alike = sorted(term for term in self.moments if term.is_qmc and term[:2] == plain[:2])
        return [(term,) for term in alike if self.samples(term) >= FEWEST_POINT_SETS]

    @property
    def levels(self) -> range:
        """The levels whose means add up to the estimate."""
        first = self.hierarchy.coarsest if self.start is None else self.start
        return range(first, first + len(self.estimators))

    @property
    def cost(self) -> float:
        """What all samples so far have cost."""
        return sum(self.hierarchy.cost(term) * self.samples(term) for term in self.moments)

    def terms(self, level: int) -> list[Term]:
        return [term for estimator in self.estimators[level] for term in estimator]

    def samples(self, term: Term) -> int:
        return self.moments[term].values.samples if term in self.moments else 0

    @cached_property
    def _events_met(self) -> dict[tuple[int, bool], float]:
        """How large the rare events that other terms have met would be on each level, coupled or
        direct. The pilot may have missed them."""
        if not self.hierarchy.direct:
            return {}
        payoff = Moments.of_parts(moments.fine for moments in self.moments.values())
        sizes, below = {(n, False): payoff.rare_event_size for n in self.hierarchy.direct}, 0.0
        for level in self.hierarchy.direct:
            sizes[level, True] = below = FASTEST_SHRINKING * below
            seen = (m.exact for term, m in self.moments.items() if term[:2] == (level, True))
            below = max(below, Moments.of_parts(seen).rare_event_size)
        return sizes

    def event_size(self, term: Term) -> float:
        """How far a rare event that the term has not met would move one of its samples."""
        met = self.telescoped._events_met.get(term[:2], 0.0) * (term.kind is not Kind.CORRECTION)
        return max(self.hierarchy.event_size(term), met / term.points)

    @cached_property
    def _pooled_variances(self) -> dict[Term, float]:
        return {}

    def _pooled_variance(self, term: Term) -> float:
        """Returns the variance of all paths of a plain term's kind: its own, those that other
        terms ran in double precision, and the pilot's. Direct samples count as of one kind with the
        fine payoffs of all levels up to theirs.

        A few hundred paths may by chance all have the same value. The term would then seem exact.
        """
        if term in (known := self.telescoped._pooled_variances):
            return known[term]
        others = (m.exact for t, m in self.moments.items() if t[:2] == term[:2] and t != term)
        if not term.coupled:
            others = (
                m.fine for t, m in self.moments.items() if t.level <= term.level and t != term
            )
        piloted = self.hierarchy.differences[term.level :][: term.coupled]
        known[term] = Moments.of_parts([self.moments[term].values, *others, *piloted]).variance
        return known[term]

    def variance(self, term: Term, samples: float = 0) -> float:
        """Returns the variance of one sample of the term.

        Where rare events may have been missed, it allows for one among the term's samples, or among
        so many `samples`. Point sets are trusted with far fewer events than independent samples
        are, so for them it is one more than they have seen.
        """
        moments, hierarchy = self.moments[term].values, self.hierarchy
        if moments.samples == 1 and term.kind is not Kind.CORRECTION:
            piloted = hierarchy.differences[: term.level + 1][-1]
            return (piloted if term.coupled else hierarchy.payoff).variance
        size = self.event_size(term)
        allowed = size * (size / max(moments.samples, samples))
        if term.is_qmc:
            return moments.variance + allowed
        pools = term.kind is not Kind.CORRECTION and not hierarchy.is_fixed
        return max(moments.variance, allowed, self._pooled_variance(term) if pools else 0.0)

    def effort(self, terms: Estimator) -> float:
        """Returns the sum of sqrt(variance * cost), whose square is the cost of a unit variance."""
        return sum(math.sqrt(self.variance(term) * self.hierarchy.cost(term)) for term in terms)

    def samples_for(self, terms: Estimator, error: float) -> dict[Term, float]:
        """Returns the cheapest samples that give an estimator this standard error."""
        scale = self.effort(terms) / error / error
        return {t: scale * math.sqrt(self.variance(t) / self.hierarchy.cost(t)) for t in terms}

    def _estimator_mean(self, estimator: Estimator) -> Mean:
        return Mean(
            math.fsum(self.moments[term].values.mean for term in estimator),
            math.sqrt(sum(self.variance(term) / self.samples(term) for term in estimator)),
        )

    @cached_property
    def _estimator_means(self) -> dict[Estimator, Mean]:
        every = (terms for estimators in self.estimators.values() for terms in estimators)
        return {terms: self._estimator_mean(terms) for terms in every}

    def weights(self, level: int) -> dict[Estimator, float]:
        """Weighs a level's estimators by their inverse variances."""
        errors = {terms: self._estimator_means[terms].error for terms in self.estimators[level]}
        least = min(errors.values())
        shares = {
            terms: (least / error) ** 2 if error > least else 1.0 for terms, error in errors.items()
        }
        return {terms: share / sum(shares.values()) for terms, share in shares.items()}

    def inflation(self, level: int) -> float:
        """Returns the factor on a level's variance for weights that favour a lucky estimator.

        The formula is Meier's (1953).
        """
        weights = self.weights(level).items()
        return 1 + 4 * sum(
            weight * (1 - weight) / self.samples(terms[0]) for terms, weight in weights
        )

    @cached_property
    def means(self) -> dict[int, Mean]:
        means = {}
        for level in self.levels:
            parts = [
                (weight, self._estimator_means[terms])
                for terms, weight in self.weights(level).items()
            ]
            origin = parts[0][1].value  # estimators that agree give exactly their value
            means[level] = Mean(
                origin + math.fsum(weight * (mean.value - origin) for weight, mean in parts),
                math.hypot(*(weight * mean.error for weight, mean in parts))
                * math.sqrt(self.inflation(level)),
            )
        return means

    def _sharpest_mean(self, level: int) -> Mean:
        """Returns a level's mean, or that of its double-precision paths alone if it is more
        precise.

        On a deep level, low-precision rounding may hide a mean that those paths show.
        """
        term = self.hierarchy.levels[level].plain[-1]
        exact = self.moments.get(term, TermMoments()).exact
        if exact.samples < 2 or self.event_size(term._replace(kind=Kind.EXACT)):
            return self.means[level]
        return min(self.means[level], mean_of(exact), key=lambda mean: mean.error)

    @cached_property
    def _differences(self) -> list[Mean]:
        return [self.telescoped._sharpest_mean(level) for level in self.telescoped.levels[1:]]

    @cached_property
    def _extrapolation_error(self) -> float | None:
        hierarchy = self.hierarchy
        by_theory = hierarchy.halves_time_steps and hierarchy.weak_order == EXTRAPOLATED_ORDER
        return extrapolation_error(self._differences) if by_theory else None

    def factor(self, level: int) -> float:
        """Returns the weight of a level's mean in the estimate: above 1 where it is
        extrapolated."""
        extrapolated = level >= self.levels.stop - EXTRAPOLATED_LEVELS
        return 1 + extrapolation_weight() * (extrapolated and self._extrapolation_error is not None)

    @property
    def extrapolation(self) -> float:
        """The part of the estimate that stands for the levels beyond the finest."""
        return math.fsum((self.factor(n) - 1) * mean.value for n, mean in self.means.items())

    @cached_property
    def estimate(self) -> float:
        return math.fsum(mean.value for mean in self.means.values()) + self.extrapolation

    def estimate_of(self, moments: Mapping[Term, TermMoments]) -> float:
        """Returns another quantity's estimate with this one's weights, so that their errors are
        correlated as their samples are."""
        return math.fsum(
            self.factor(level) * weight * moments[term].values.mean
            for level in self.levels
            for terms, weight in self.weights(level).items()
            for term in terms
        )

    @cached_property
    def std_error(self) -> float:
        return math.hypot(*(self.factor(n) * mean.error for n, mean in self.means.items()))

    @cached_property
    def bias(self) -> float:
        return self._bias(fitted=True) + self.discrepancy

    @cached_property
    def least_bias(self) -> float:
        """The bias if further means fall as theory says, however slowly the last ones seem to."""
        return self._bias(fitted=False)

    @property
    def evidence_levels(self) -> range:
        """The coupled levels up to the first one beyond those whose means are significant."""
        levels = self.telescoped.levels[1:]
        counts = (n for n, mean in enumerate(self._differences, 2) if mean.significant)
        unresolved = max(self.hierarchy.first_resolved - levels.start, 0)
        return levels[: max([unresolved + _FEWEST_EVIDENCE_LEVELS, *counts])]

    def _bias(self, fitted: bool) -> float:
        hidden = self.hierarchy.hidden_bias(
            max(self.telescoped.levels, default=self.hierarchy.finest)
        )
        left = 1.0 if self._extrapolation_error is None else self._extrapolation_error
        return max(
            left * self._level_bias(fitted), hidden * (hidden > _NEGLIGIBLE * self.std_error)
        )

    def _level_bias(self, fitted: bool) -> float:
        """Estimates the sum of the means beyond the finest level."""
        hierarchy, means = self.hierarchy, self._differences
        if hierarchy.finest == 0:
            return 0.0

        def beyond(means: list[Mean], skipped: int = 0) -> float:
            order, adaptive = hierarchy.weak_order, not hierarchy.is_fixed
            if fitted and self._extrapolation_error is None:
                order = weak_order(means, order, weighted=adaptive)
            return remaining_bias(means, order, skipped, looks_back=adaptive)

        # Coarse levels can agree and all miss a feature; the pilot has seen some finer ones.
        unsampled = list(map(mean_of, hierarchy.differences[self.telescoped.levels.stop :]))
        if not means:
            piloted = unsampled or [mean_of(hierarchy.differences[-1])]
            return abs(sum(mean.value for mean in unsampled)) + beyond(piloted)
        seen = abs(sum(mean.value for mean in unsampled if mean.significant))
        if self.starts_late:  # the means after the evidence have hardly been sampled
            means = means[: len(self.evidence_levels)]
        # A rare event that only the last levels have met is far from settled.
        recent = abs(sum(mean.value for mean in means[-3:]))
        unsettled = hierarchy.rare_events and 2 * recent > abs(self.telescoped.estimate)
        skipped = len(self._differences) - len(means)
        return max(beyond(means, skipped), seen, unsettled * recent / 2)

    @property
    def check(self) -> Term | None:
        """The direct samples in double precision, on the finest level or beyond, if there
        are any."""
        last = max(self.telescoped.levels, default=self.hierarchy.finest)
        terms = (Term(level, False, Kind.EXACT) for level in self.hierarchy.direct if level >= last)
        return max((term for term in terms if term in self.moments), default=None)

    @cached_property
    def discrepancy(self) -> float:
        """By how much more than noise and bias explain the check differs from the estimate."""
        if not (self.estimators and (check := self.check)):
            return 0.0
        last = self.hierarchy.levels[self.levels[-1]].plain[-1]
        known = self.hierarchy.payoff, self.moments.get(last, TermMoments()).fine
        variance = max(self.variance(check), *(moments.variance for moments in known))
        noise = math.hypot(math.sqrt(variance / self.samples(check)), self.std_error)
        explained = _CHECK_TOLERANCE * noise + 2 * self._level_bias(fitted=True)
        explained += _ROUNDING * abs(self.estimate)
        return max(abs(self.moments[check].values.mean - self.estimate) - explained, 0.0)

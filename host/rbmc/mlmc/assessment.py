"""What the samples so far say: the estimate, its standard error and its bias."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rbmc.mlmc.bias import Mean, remaining_bias
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Estimator, Kind, Term, TermMoments

# A QMC term counts once it has so many sets. Its variance is then known to about a third.
FEWEST_POINT_SETS = 32
_NEGLIGIBLE = 0.1  # an error of this share of another adds half a percent to it


def mean_of(moments: Moments) -> Mean:
    return Mean(moments.mean, math.sqrt(moments.variance / moments.samples))


@dataclass(frozen=True)
class Assessment:
    """One quantity's estimate and errors, worked out from the moments of its terms."""

    hierarchy: Hierarchy
    moments: Mapping[Term, TermMoments]

    @cached_property
    def estimators(self) -> dict[int, list[Estimator]]:
        """The estimators that have samples of all their terms, by level from the coarsest on.

        The plain one comes first, and then ever larger point sets.
        """
        found = {}
        qmc = sorted(term for term in self.moments if term.is_qmc)
        for level, spec in self.hierarchy.levels.items():
            usable = [spec.plain] if all(term in self.moments for term in spec.plain) else []
            usable += [
                (term,)
                for term in qmc
                if term.level == level and self.samples(term) >= FEWEST_POINT_SETS
            ]
            if not usable:
                break
            found[level] = usable
        return found

    @property
    def levels(self) -> range:
        return range(self.hierarchy.coarsest, self.hierarchy.coarsest + len(self.estimators))

    def terms(self, level: int) -> list[Term]:
        return [term for estimator in self.estimators[level] for term in estimator]

    def samples(self, term: Term) -> int:
        return self.moments[term].values.samples if term in self.moments else 0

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
        size = hierarchy.event_size(term)
        allowed = size * (size / max(moments.samples, samples))
        return moments.variance + allowed if term.is_qmc else max(moments.variance, allowed)

    def _estimator_mean(self, estimator: Estimator) -> Mean:
        return Mean(
            math.fsum(self.moments[term].values.mean for term in estimator),
            math.sqrt(sum(self.variance(term) / self.samples(term) for term in estimator)),
        )

    def weights(self, level: int) -> dict[Estimator, float]:
        """Weighs a level's estimators by their inverse variances."""
        errors = {terms: self._estimator_mean(terms).error for terms in self.estimators[level]}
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
                (weight, self._estimator_mean(terms))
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
        if exact.samples < 2 or self.hierarchy.event_size(term._replace(kind=Kind.EXACT)):
            return self.means[level]
        return min(self.means[level], mean_of(exact), key=lambda mean: mean.error)

    @cached_property
    def estimate(self) -> float:
        return math.fsum(mean.value for mean in self.means.values())

    @cached_property
    def std_error(self) -> float:
        return math.hypot(*(mean.error for mean in self.means.values()))

    @cached_property
    def bias(self) -> float:
        return self._bias(fitted=True)

    @cached_property
    def least_bias(self) -> float:
        """The bias if further means fall as theory says, however slowly the last ones seem to."""
        return self._bias(fitted=False)

    def _bias(self, fitted: bool) -> float:
        hidden = self.hierarchy.hidden_bias(max(self.levels, default=self.hierarchy.finest))
        return max(self._level_bias(fitted), hidden * (hidden > _NEGLIGIBLE * self.std_error))

    def _level_bias(self, fitted: bool) -> float:
        hierarchy = self.hierarchy
        if hierarchy.finest == 0:
            return 0.0
        means = [self._sharpest_mean(level) for level in self.levels[1:]]
        # Coarse levels can agree and all miss a feature; the pilot has seen some finer ones.
        unsampled = list(map(mean_of, hierarchy.differences[self.levels.stop :]))
        if not means:
            piloted = unsampled or [mean_of(hierarchy.differences[-1])]
            beyond = remaining_bias(piloted, hierarchy.weak_order, fitted)
            return abs(sum(mean.value for mean in unsampled)) + beyond
        seen = abs(sum(mean.value for mean in unsampled if mean.significant))
        # A rare event that only the last levels have met is far from settled.
        recent = abs(sum(mean.value for mean in means[-3:]))
        unsettled = hierarchy.rare_events and 2 * recent > abs(self.estimate)
        beyond = remaining_bias(means, hierarchy.weak_order, fitted)
        return max(beyond, seen, unsettled * recent / 2)

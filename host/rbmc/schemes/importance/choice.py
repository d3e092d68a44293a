"""Decides whether a problem is sampled under another measure, and learns it on paths that enter no
estimate."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.listing import Listing
from rbmc.graph.noise import Shape
from rbmc.graph.tilting import (
    LIKELIHOOD_RATIO,
    SHARE_UNITS,
    Component,
    Excursion,
    Measure,
    Numeraire,
)
from rbmc.problem.outputs.estimand import AUXILIARY
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.quantities.member import Group, Member
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray

_FEWEST_STEPS, _USUAL_STEPS, _MOST_NORMALS = 16, 64, 512  # of a path on which drifts are learnt
_FINER = 2  # levels
_MOST_OUTPUTS = 64
# The share of paths without a drift, if all outputs are rare, and if some are not.
_DEFENSIVE_SHARES = 1 / 16, 1 / 2
_TRIAL_PATHS = 1 << 14
_FEWEST_EFFECTIVE = 48  # of those paths; with fewer, the weights hide more than they show
_LEAST_GAIN = 4  # in variance, as the weights take time too
_GOOD = 30  # the mean square over the squared mean, below which no better measure is sought


class _Trial(NamedTuple):
    """A measure, with the largest mean square over the squared mean of any rare output."""

    measure: Measure
    mean_square: float
    gain: float  # by which that is smaller than in the true measure


class Learner:
    """Learns a measure for the `rare` ones among a member's outputs, whose `pilots` are given."""

    def __init__(
        self,
        member: Member,
        group: Group,
        pilots: Mapping[str, Pilot],
        rare: Sequence[str],
        sampler: Callable[[Scheme], Any],
    ) -> None:
        self._member, self._group, self._rare, self._sampler = member, group, rare, sampler
        self._centres = {n: float(np.median(p.outcomes[0][PAYOFF])) for n, p in pilots.items()}
        scheme, self._streams = member.scheme, member.scheme.tiltable_streams
        steps = np.clip(_MOST_NORMALS // self._streams, _FEWEST_STEPS, _USUAL_STEPS)
        level = (int(steps) // scheme.cells).bit_length() - 1
        self._level = min(max(level, pilots[rare[0]].first_resolved, 0), scheme.finest)

    def _sizes(self, outcome: Outcome, paths: int) -> FloatArray:
        """Returns how far each rare output lies from its centre, as [output, path]."""
        payoffs = (
            self._member.unweighted(self._group.index(name), outcome) - self._centres[name]
            for name in self._rare
        )
        sizes = np.abs([np.broadcast_to(payoff, paths) for payoff in payoffs])
        return np.nan_to_num(sizes, posinf=0)

    def _mixture(
        self, components: Sequence[Component], shares: FloatArray, coarsest: int
    ) -> Measure:
        outputs = [name for name in self._centres if AUXILIARY not in name]
        defensive = _DEFENSIVE_SHARES[len(self._rare) < len(outputs)]
        free = (1 - defensive) * SHARE_UNITS - len(components)
        units = [1 + int(free * share) for share in shares]
        return Measure(components, units, self._streams, coarsest, 1.0, self._centres)

    def _tried(self, measure: Measure, level: int) -> _Trial:
        sampler = self._sampler(self._member.scheme.under(measure))
        (outcome,) = sampler.outcomes(level, False, trial_draw(_TRIAL_PATHS, "measure"))
        sizes, weights = self._sizes(outcome, _TRIAL_PATHS), outcome[LIKELIHOOD_RATIO]
        relative = sizes / (sizes * weights).mean(axis=1, keepdims=True)
        weighted = np.square(relative * weights).mean(axis=1).max()
        plain = (relative * weights * relative).mean(axis=1).max()
        if not weighted < _TRIAL_PATHS / _FEWEST_EFFECTIVE:
            return _Trial(measure, math.inf, 0.0)
        usual = math.exp(np.mean(relative * weights * np.log(np.maximum(weights, 1e-300))))
        return _Trial(measure._replace(usual_weight=usual), weighted, plain / weighted)

    def _drifts(self, level: int) -> Iterator[_Trial]:
        """Yields mixtures with ever more ways, as long as that pays."""
        from rbmc.schemes.importance.components import components_of  # scipy is slow to import
        from rbmc.schemes.importance.design_points import design_points
        from rbmc.schemes.importance.mixture import MOST_WAYS, fitted_mixtures

        scheme, random = self._member.scheme, np.random.default_rng(0)
        noises = Listing(scheme.graph(level, False)).noises
        if not (noise := next((n for n in noises if n.stream.number < self._streams), None)):
            return
        run = self._sampler(scheme).on_normals(level)

        def sizes(normals: FloatArray) -> FloatArray:
            return self._sizes(run(trial_draw(len(normals), "ways"), normals), len(normals))

        points = design_points(sizes, (self._streams, noise.count), random)
        if len(set(points.outputs)) < len(self._rare):
            return
        slides, best = noise.shape is Shape.INCREMENTS and noise.count >= _FEWEST_STEPS, math.inf
        for mixture in fitted_mixtures(sizes, points, slides, random):
            components, shares = components_of(mixture, points)
            if len(components) > MOST_WAYS:
                return
            yield (trial := self._tried(self._mixture(components, shares, level), level))
            has_excursions = any(isinstance(component, Excursion) for component in components)
            if trial.mean_square < _GOOD or trial.mean_square > best / 2 or has_excursions:
                return
            best = trial.mean_square

    @np.errstate(all="ignore")
    def measure(self, has_heavy_tails: bool) -> Measure | None:
        """Returns the best measure that it finds, if that is sound and worth its cost.

        A measure is judged on finer steps than it was learnt on, as their event may be another.
        """
        if len(self._rare) > _MOST_OUTPUTS:
            return None
        scheme, level = self._member.scheme, self._level
        finer = min(level + _FINER, scheme.finest)
        states = getattr(scheme, "numeraires", ()) if has_heavy_tails else ()
        trials = [self._tried(self._mixture([Numeraire(s)], np.ones(1), 0), finer) for s in states]
        for learnt in dict.fromkeys([level, finer]):
            if not any(trial.mean_square < _GOOD for trial in trials):
                own = self._drifts(learnt)
                trials += own if learnt == finer else (self._tried(t.measure, finer) for t in own)
        worthy = (trial for trial in trials if trial.gain > _LEAST_GAIN)
        best = min(worthy, key=lambda trial: trial.mean_square, default=None)
        return best.measure if best else None

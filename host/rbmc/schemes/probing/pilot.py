"""The pilot: a small run in double precision that measures a problem before the real one starts.

Each level is sampled twice: plain, and stretched, that is with every normal variate doubled, which
reaches about six standard deviations. The random streams are fixed, so what the pilot decides does
not depend on the seed. None of its samples enters the estimate.

A level is stable if its paths do not blow up, and resolved if its steps are also shorter than the
time scale of the dynamics.
"""

import math

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.mlmc.moments import Moments
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.probing.event_sizes import EventSizes
from rbmc.schemes.probing.level_sample import RARE_RANGE, LevelSample
from rbmc.schemes.probing.rare_events import farthest_payoff, has_window
from rbmc.schemes.probing.trials import OutcomeSource, affordable_paths, trial_draw
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray

STRETCH = 2.0
# Under another measure, whose search has been in the tails. Weights grow exponentially with it.
_WEIGHTED_STRETCH = 1.25
# The pilot's deepest level has about 2^6 steps, or up to 2^12 until its levels are stable.
_USUAL_LOG2_STEPS, _MOST_LOG2_STEPS = 6, 12
_LARGE_LOG2_STEPS, _LARGE_PATHS = 3, 1024  # in place of the usual, for a large scheme
_FEWEST_COUPLED = 2  # the fewest coupled levels that show how their means and variances fall
_STEP_BUDGET = 1 << 16  # on each level
_BLOWN_UP = 3  # a level is unstable if a state's range is so many times that of the deepest level


def not_finite(failures: int, samples: int, level: int, blown_up: bool = False) -> InputError:
    remedy = (
        "the paths blow up, or leave the domain of the drift or the diffusion; check those, "
        "or shorten the horizon"
        if blown_up
        else "check that no path blows up, and that the functional, the drift and the diffusion "
        "are defined wherever paths go"
    )
    return InputError(
        f"expectation: {failures} of {samples} samples on level {level} are NaN or infinite; "
        + remedy
    )


class Pilot:
    """The samples of a scheme's first levels, and the ranges and scales that they show."""

    def __init__(
        self,
        scheme: Scheme,
        source: OutcomeSource,
        least_depth: int = 0,
        until_resolved: bool = False,
    ) -> None:
        """Samples ever finer levels until the last three are stable, or also `until_resolved`."""
        self.scheme, self.source, self.levels = scheme, source, list[LevelSample]()
        level_zero = scheme.cells.bit_length() - 1  # level 0 has about 2^level_zero steps
        log2_steps = _LARGE_LOG2_STEPS if scheme.large else _USUAL_LOG2_STEPS
        if scheme.measure:
            least_depth = max(least_depth, scheme.measure.coarsest + _FEWEST_COUPLED)
        self._sample_to(max(log2_steps - level_zero, _FEWEST_COUPLED, least_depth))
        while not self.stabilised and self.depth < min(
            _MOST_LOG2_STEPS - level_zero, scheme.finest
        ):
            self._sample_to(self.depth + 1)
        self.stable_sample = self.levels[-1]  # is the same with and without `until_resolved`
        self.first_resolved = scheme.resolving_level(self.outcomes[0])
        while until_resolved and self._should_go_deeper():
            self._sample_to(self.first_resolved + _FEWEST_COUPLED)
            # The time scale is measured where the paths go, and finer paths may go elsewhere.
            self.first_resolved = scheme.resolving_level(self.outcomes[0])
        self._check_finite()

        # A fixed plan starts on `least_depth`; any other run may start as late as the pilot ends.
        latest_start = self.depth if until_resolved else min(least_depth, self.depth)
        # The largest deviation of a payoff that a search finds outside the sampled region.
        self.payoff_distance, fine = self._search_payoff(latest_start), self.levels[-1].fine
        # That counts as a rare event only if it is large beside what the samples do show.
        is_rare = self.payoff_distance > RARE_RANGE * self.deviation or (
            fine.has_rare_events and self.payoff_distance > fine.stretched_range / 2
        )
        unreached = self.payoff_distance if is_rare else 0.0
        self.event_sizes = EventSizes(self.levels, scheme.growth, unreached)
        # Whether the payoff differs on a window of a statistic's values that no sample hit.
        self.has_window = bool(unreached) and has_window(scheme, *self.outcomes)

    def _should_go_deeper(self) -> bool:
        """Whether the paths show a time scale that needs a finer level, and there is one."""
        known, finest = self.scheme.first_resolved, self.scheme.finest  # known without any paths
        missed = self.first_resolved > max(known, self.depth - _FEWEST_COUPLED)
        return missed and self.depth < finest and self.first_resolved <= finest + _FEWEST_COUPLED

    def _search_payoff(self, coarsest: int) -> float:
        functional, (plain, stretched) = self.scheme.functional, self.outcomes
        # A barrier's extreme is the one statistic that an outcome lacks: each path is weighted by
        # its chance not to cross instead. Unless few paths of the run's coarsest level survive, the
        # payoff then needs no search.
        has_barrier = isinstance(functional, Functional) and not {*functional.statistics} <= {
            *plain
        }
        if has_barrier and not self.levels[coarsest].fine.has_rare_events:
            return 0.0
        return farthest_payoff(
            self.scheme, plain, stretched, lambda s: self._sample(self.depth, self.depth > 0, s)[0]
        )

    def _sample_to(self, depth: int) -> None:
        self.levels += map(
            self._sample_level, range(self.depth + 1, min(depth, self.scheme.finest) + 1)
        )

    def _check_finite(self) -> None:
        deepest, plain = self.levels[-1], self.outcomes[0]
        if deepest.failures:
            ends = (plain[name] for name in (FINAL, *self.scheme.states) if name in plain)
            blown_up = not all(np.isfinite(values).all() for values in ends)
            raise not_finite(deepest.failures, deepest.fine.moments.samples, self.depth, blown_up)
        if not math.isfinite(deepest.fine.moments.variance):
            raise InputError(
                "expectation: its variance overflows, and may be infinite; scale the functional "
                "down, or bound it"
            )

    @property
    def depth(self) -> int:
        """The finest level that was sampled."""
        return len(self.levels) - 1

    @property
    def payoff(self) -> Moments:
        return self.levels[-1].fine.moments

    @property
    def deviation(self) -> float:
        return math.sqrt(self.payoff.variance)

    @property
    def largest_variance(self) -> float:
        """The largest finite variance of the payoff on any level."""
        return max(filter(math.isfinite, (level.fine.moments.variance for level in self.levels)))

    @property
    def scale(self) -> float:
        """The size of the payoff, which stands in for an error of which nothing is known."""
        return max(self.deviation, abs(self.payoff.mean), self.payoff_distance)

    @property
    def default_rmse(self) -> float:
        """The error for a user who names none: about a thousandth of the payoff's deviation."""
        of_rare_event = self.event_sizes.rare(self.depth, coupled=False) / RARE_RANGE
        return float(
            f"{(max(self.deviation, of_rare_event) or abs(self.payoff.mean) or 1) / 1000:.0e}"
        )

    @property
    def outcomes(self) -> tuple[Outcome, Outcome]:
        """The fine outcomes of the deepest level, plain and stretched."""
        return self.levels[-1].outcomes

    @property
    def stabilised(self) -> bool:
        """Whether the last three levels are stable, and the states' ranges have ceased to grow."""
        last = self.levels[-3:]
        steady = (last[-1].widths <= _BLOWN_UP * last[0].widths) & (last[-1].widths < np.inf)
        return all(steady) and all(self.is_stable(self.depth - back) for back in range(len(last)))

    def payoffs(self, paths: int, stretch: float) -> FloatArray:
        """Samples so many payoffs on the deepest level."""
        return self._sample(self.depth, False, stretch, paths)[0][PAYOFF]

    def difference(self, level: int) -> Moments:
        return self.levels[level].difference.moments

    def first_level_below(self, variance: float) -> int:
        """Extrapolates on which later level the differences' variance falls below `variance`."""
        earlier, last = (self.difference(max(self.depth - n, 0)).variance for n in (2, 0))
        decay = min(max(math.sqrt(earlier / last), 1.0), 4.0) if last else 1.0
        level = self.depth + 1
        while level <= self.scheme.finest and last / decay ** (level - self.depth) >= variance:
            level += 1
        return level

    def reach(self, statistic: sympy.Symbol, coarsest: int) -> tuple[float, float]:
        """Returns the range of x, or of a statistic such as its maximum, from level
        `coarsest` on."""
        lows, highs = zip(
            *(sampled.reach[statistic] for sampled in self.levels[coarsest:]), strict=True
        )
        return min(lows), max(highs)

    def finite_from(self, coarsest: int) -> bool:
        """Whether all stretched payoffs are finite, from level `coarsest` on."""
        return all(sampled.finite_tails for sampled in self.levels[coarsest:])

    def _sample(self, level: int, coupled: bool, stretch: float, paths: int = 0) -> list[Outcome]:
        most = _LARGE_PATHS if self.scheme.large else self.scheme.pilot_paths
        paths = paths or affordable_paths(self.scheme.steps(level, False), _STEP_BUDGET, most)
        draw = trial_draw(paths, "pilot", level, streams=(("main",), ("bridge",)))
        return self.source.outcomes(level, coupled, draw, stretch)

    def _sample_level(self, level: int) -> LevelSample:
        stretch = _WEIGHTED_STRETCH if self.scheme.measure else STRETCH
        plain, stretched = (self._sample(level, level > 0, s) for s in (1.0, stretch))
        return LevelSample.of(plain, stretched, self.scheme.states)

    def is_stable(self, level: int) -> bool:
        """Whether a level's paths stay about where the deepest level's do. Stiff ones blow up."""
        sampled, deepest = self.levels[level], self.levels[-1]
        return (
            not sampled.failures
            and (sampled.finite_tails or not deepest.finite_tails)
            and bool((sampled.widths <= _BLOWN_UP * deepest.widths).all())
        )

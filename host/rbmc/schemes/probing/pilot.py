"""The pilot: a small run in double precision that measures a problem before the real one starts.

Each level is sampled twice: as it is, and stretched, that is with every normal doubled, which
reaches about six standard deviations. The streams are fixed, so the tables do not depend on the
seed, and none of these samples enters the estimate.
"""

import math

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.mlmc.moments import Moments
from rbmc.problem.expressions.functions import X
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.probing.level_sample import WIDE_SPAN, LevelSample, Summary
from rbmc.schemes.probing.rare_events import has_window, remote_size
from rbmc.schemes.probing.trials import OutcomeSource, affordable_paths, trial_draw
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray

STRETCH = 2.0
_USUAL_DEPTH, _GREATEST_DEPTH, _LEAST_DEPTH = 6, 12, 2  # the first two, if level 0 has one step
_STEPS, _MOST_PATHS = 1 << 16, 4096  # on each level
_NORMAL_SPAN = 12  # of a normal's stretched samples, in deviations
_UNSTABLE_WIDTH = 3  # times that of the deepest level's paths
_EFFORT_TIE = 1.1  # within this factor, the coarser start is taken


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


def _interquartile_range(values: FloatArray) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) * 3 // 4]) - float(ordered[len(ordered) // 4])


class Pilot:
    """Samples a scheme's first levels, and answers questions about ranges, scales and rare
    events."""

    def __init__(
        self, scheme: Scheme, source: OutcomeSource, coarsest: int = 0, deepens: bool = False
    ) -> None:
        """Samples at least to level `coarsest`, and if it `deepens` until the dynamics are
        resolved."""
        self.scheme, self.source, self._levels = scheme, source, list[LevelSample]()
        head_start = scheme.cells.bit_length() - 1
        self._sample_to(max(_USUAL_DEPTH - head_start, _LEAST_DEPTH, coarsest))
        while not self.settled and self.depth < min(_GREATEST_DEPTH - head_start, scheme.finest):
            self._sample_to(self.depth + 1)
        self._first_settled = self._levels[-1]
        self.first_resolved = scheme.resolving_level(self.outcomes[0])
        while deepens and max(scheme.first_resolved, self.depth - 2) < self.first_resolved:
            if self.depth == scheme.finest or self.first_resolved > scheme.finest + _LEAST_DEPTH:
                break
            self._sample_to(self.first_resolved + 2)
            self.first_resolved = scheme.resolving_level(self.outcomes[0])
        self._check_finite()
        self.remote_size = self._remote_size()
        rare = self.remote_size > self.span / 2 and self._levels[-1].fine.rare
        rare |= self.remote_size > WIDE_SPAN * self.deviation
        self.remote_rare_size = self.remote_size if rare else 0.0
        self.has_window = bool(self.remote_rare_size) and has_window(scheme, *self.outcomes)

    def _remote_size(self) -> float:
        functional, (plain, stretched) = self.scheme.functional, self.outcomes
        weighed = isinstance(functional, Functional) and not {*functional.statistics} <= {*plain}
        if weighed and self._largest_variance:
            return 0.0  # a barrier's chance on a long step has all the calm paths in it
        return remote_size(
            self.scheme, plain, stretched, lambda s: self._sample(self.depth, self.depth > 0, s)[0]
        )

    def _sample_to(self, depth: int) -> None:
        self._levels += map(
            self._sample_level, range(self.depth + 1, min(depth, self.scheme.finest) + 1)
        )

    def _check_finite(self) -> None:
        deepest, plain = self._levels[-1], self.outcomes[0]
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
        return len(self._levels) - 1

    @property
    def payoff(self) -> Moments:
        return self._levels[-1].fine.moments

    @property
    def deviation(self) -> float:
        return math.sqrt(self.payoff.variance)

    @property
    def usual_rmse(self) -> float:
        """The error for a user who names none: about a thousandth of the payoff's deviation."""
        rare = self.rare_size(self.depth, coupled=False) / 100
        return float(f"{(max(self.deviation, rare) or abs(self.payoff.mean) or 1) / 1000:.0e}")

    @property
    def state_spread(self) -> float:
        """The interquartile range of a scalar path's end."""
        return _interquartile_range(self._first_settled.outcomes[0][FINAL])

    @property
    def state_reach(self) -> tuple[float, float]:
        """The range of a scalar path. Like the spread, it is the same if the pilot deepens."""
        return self._first_settled.reach[X]

    @property
    def outcomes(self) -> tuple[Outcome, Outcome]:
        """The fine outcomes of the deepest level, plain and stretched."""
        return self._levels[-1].outcomes

    @property
    def span(self) -> float:
        return self._levels[-1].fine.span

    @property
    def pooled_payoffs(self) -> FloatArray:
        """The plain payoffs of the deepest few levels."""
        return np.concatenate([sampled.outcomes[0][PAYOFF] for sampled in self._levels[-4:]])

    @property
    def settled(self) -> bool:
        """Whether the paths of the last levels stay within the same range."""
        last = self._levels[-3:]
        steady = (last[-1].widths <= _UNSTABLE_WIDTH * last[0].widths) & (last[-1].widths < np.inf)
        return all(steady) and all(self._stable(self.depth - back) for back in range(len(last)))

    def payoffs(self, paths: int, stretch: float) -> FloatArray:
        """Samples so many payoffs on the deepest level."""
        return self._sample(self.depth, False, stretch, paths)[0][PAYOFF]

    def difference(self, level: int) -> Moments:
        return self._levels[level].difference.moments

    def first_level_below(self, variance: float) -> int:
        """Extrapolates on which level beyond the pilot's the differences first vary less."""
        earlier, last = (self.difference(max(self.depth - n, 0)).variance for n in (2, 0))
        decay = min(max(math.sqrt(earlier / last), 1.0), 4.0) if last else 1.0
        level = self.depth + 1
        while level <= self.scheme.finest and last / decay ** (level - self.depth) >= variance:
            level += 1
        return level

    def reach(self, statistic: sympy.Symbol, coarsest: int) -> tuple[float, float]:
        """The range of a statistic, or of X itself, on all levels from `coarsest`."""
        lows, highs = zip(
            *(sampled.reach[statistic] for sampled in self._levels[coarsest:]), strict=True
        )
        return min(lows), max(highs)

    def finite_from(self, coarsest: int) -> bool:
        return all(sampled.finite_tails for sampled in self._levels[coarsest:])

    def rare_size(self, level: int, coupled: bool) -> float:
        """How large an event may be that a few thousand samples miss; zero if none is in sight."""
        summary, decay = self._summary(level, coupled)
        size = decay * summary.span if summary.rare else 0.0
        return max(size, self.remote_rare_size)

    def unusual_size(self, level: int, coupled: bool) -> float:
        """Returns how much further the samples reach than normal ones would, or their deviation."""
        (summary, decay), usual = self._summary(level, coupled), self.usual_size(level, coupled)
        return max(usual, decay * summary.span - _NORMAL_SPAN * usual)

    def usual_size(self, level: int, coupled: bool) -> float:
        """Returns the samples' standard deviation."""
        summary, decay = self._summary(level, coupled)
        return decay * math.sqrt(summary.moments.variance)

    def _summary(self, level: int, coupled: bool) -> tuple[Summary, float]:
        """Returns the summary of the nearest sampled level, and a factor that scales it to this
        one."""
        sampled = self._levels[min(level, self.depth)]
        if not (coupled and level > self.depth and sampled.difference.span):
            return sampled.difference if coupled else sampled.fine, 1.0
        size = sampled.difference.span
        decay = min(self.scheme.growth, size / (self._levels[-2].difference.span or size))
        return sampled.difference, max(0.5, decay) ** (level - self.depth)

    def cheapest_start(self) -> int:
        """Picks the stable coarsest level with the least sum of sqrt(variance * cost)."""
        unstable = [level for level in range(self.depth) if not self._stable(level)]
        first = max(unstable, default=-1) + 1
        if self.first_resolved > self.scheme.first_resolved:
            first = max(first, min(self.first_resolved - 1, self.depth))
        if self.scheme.growth > 1:
            return first  # deeper levels vary more, so a run should end as early as it can
        levels = range(first, max(first, self.depth - 2) + 1)
        efforts = {level: self._effort(level) for level in levels}
        return next(n for n in efforts if efforts[n] <= _EFFORT_TIE * min(efforts.values()))

    @property
    def _largest_variance(self) -> float:
        variances = (sampled.fine.moments.variance for sampled in self._levels)
        return max(filter(math.isfinite, variances))

    def _effort(self, coarsest: int) -> float:
        # A level's few samples may have missed a rare event, which is no reason to start there.
        fine, steps = self._levels[coarsest].fine, self.scheme.steps
        variance = fine.likely_variance if fine.moments.variance else 0.0
        variances = [variance or (fine.span and self._largest_variance)]
        variances += [
            sampled.difference.likely_variance for sampled in self._levels[coarsest + 1 :]
        ]
        least = self.remote_rare_size / WIDE_SPAN  # every level must search for such an event
        return sum(
            math.hypot(least, math.sqrt(variance if math.isfinite(variance) else math.inf))
            * math.sqrt(steps(level, level > coarsest))
            for level, variance in enumerate(variances, coarsest)
        )

    def _sample(self, level: int, coupled: bool, stretch: float, paths: int = 0) -> list[Outcome]:
        paths = paths or affordable_paths(self.scheme.steps(level, False), _STEPS, _MOST_PATHS)
        draw = trial_draw(paths, "pilot", level, streams=(("main",), ("bridge",)))
        return self.source.outcomes(level, coupled, draw, stretch)

    def _sample_level(self, level: int) -> LevelSample:
        plain, stretched = (self._sample(level, level > 0, s) for s in (1.0, STRETCH))
        return LevelSample.of(plain, stretched, self.scheme.states)

    def _stable(self, level: int) -> bool:
        """Whether a level's paths stay about where the deepest level's do. Stiff ones blow up."""
        sampled, deepest = self._levels[level], self._levels[-1]
        return (
            not sampled.failures
            and sampled.finite_tails >= deepest.finite_tails
            and bool((sampled.widths <= _UNSTABLE_WIDTH * deepest.widths).all())
        )

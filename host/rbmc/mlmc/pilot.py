"""A small run in double precision that looks at a problem before the real one starts.

Each level is sampled twice: as it is, and with every normal doubled, which reaches about six
standard deviations. The streams are fixed, so the tables do not depend on the seed, and none of
these samples enters the estimate.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.expressions.functions import X
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import HOST_STEP_COST, Start, not_finite
from rbmc.schemes.randomness import Lattices, Randomness
from rbmc.schemes.scheme import Outcome, Scheme, differences
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw
from rbmc_model.lfsr import stream_for

_STRETCH = 2.0
_TAIL = 1e-3  # the share of stretched samples beyond a range, at each end
_USUAL_DEPTH, _GREATEST_DEPTH = 6, 12
_HIGH_KURTOSIS = 100
_MOST_POINTS, _FEWEST_POINTS, _LATTICE_STEPS = 1 << 12, 1 << 7, 1 << 15
_TRIAL_LATTICES = 8
_PATHS_PER_RARE_SIZE = 8  # in units of the rmse: about what the scheduler will ask for


def _draw(level: int, samples: int) -> Draw:
    return Draw(samples, *(stream_for("pilot", level, purpose) for purpose in ("main", "bridge")))


def _extent(lows: FloatArray, highs: FloatArray) -> tuple[float, float]:
    if not (np.isfinite(lows).all() and np.isfinite(highs).all()):
        return -math.inf, math.inf
    return float(np.quantile(lows, _TAIL)), float(np.quantile(highs, 1 - _TAIL))


def _interquartile_range(values: FloatArray) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) * 3 // 4]) - float(ordered[len(ordered) // 4])


def _reach(outcome: Outcome) -> dict[sympy.Symbol, tuple[float, float]]:
    reach = {symbol: _extent(values, values) for symbol, values in outcome.statistics.items()}
    if outcome.path is not None:
        reach[X] = _extent(outcome.path.min(axis=0), outcome.path.max(axis=0))
    return reach


@dataclass(frozen=True)
class Summary:
    """Of the fine payoff on a level, or of the difference."""

    moments: Moments
    span: float  # of the stretched samples

    @classmethod
    def of(cls, plain: FloatArray, stretched: FloatArray) -> "Summary":
        stretched = np.append(stretched[np.isfinite(stretched)], plain[0])
        low, high = _extent(stretched, stretched)
        return cls(Moments.of(plain), high - low or float(np.ptp(stretched)))

    @property
    def rare_size(self) -> float:
        """How large an event may be that a few thousand samples miss; zero if none is in sight."""
        moments = self.moments
        usual = moments.kurtosis < _HIGH_KURTOSIS and self.span < 100 * math.sqrt(moments.variance)
        return 0.0 if usual else self.span


@dataclass(frozen=True)
class _Look:
    fine: Summary
    difference: Summary
    reach: dict[sympy.Symbol, tuple[float, float]]
    state_spread: float  # the interquartile range of the paths' ends
    failures: int  # plain samples that are not finite
    finite_tails: bool

    @property
    def width(self) -> float:
        low, high = self.reach.get(X, (0.0, 0.0))
        return high - low


class Pilot:
    def __init__(self, scheme: Scheme, coarsest: int | None = None) -> None:
        """It looks at least as deep as `coarsest`."""
        self.scheme = scheme
        least_depth = max(_USUAL_DEPTH, coarsest or 0)
        self._looks = [self._look(level) for level in range(min(least_depth, scheme.finest) + 1)]
        while not self._resolved() and self.depth < min(_GREATEST_DEPTH, scheme.finest):
            self._looks.append(self._look(self.depth + 1))
        deepest = self._looks[-1]
        if deepest.failures:
            raise not_finite(deepest.failures, deepest.fine.moments.samples, self.depth)
        if not math.isfinite(deepest.fine.moments.variance):
            raise InputError("expectation: its variance overflows; scale the functional down")
        self._remote_size = 0.0 if deepest.fine.span else self._find_remote_events()

    @property
    def depth(self) -> int:
        return len(self._looks) - 1

    @property
    def payoff(self) -> Moments:
        return self._looks[-1].fine.moments

    @property
    def deviation(self) -> float:
        return math.sqrt(self.payoff.variance)

    @property
    def usual_rmse(self) -> float:
        """For a user who names none: about a thousandth of the payoff's deviation."""
        rare = self.rare_size(self.depth, coupled=False) / 100
        return float(f"{(max(self.deviation, rare) or abs(self.payoff.mean) or 1) / 1000:.0e}")

    @property
    def state_spread(self) -> float:
        return self._looks[-1].state_spread

    def difference(self, level: int) -> Moments:
        return self._looks[level].difference.moments

    def first_level_below(self, variance: float) -> int:
        """Beyond the pilot's depth, where the differences should vary less, by their last decay."""
        earlier, last = (self.difference(max(self.depth - n, 0)).variance for n in (2, 0))
        decay = min(max(math.sqrt(earlier / last), 1.0), 4.0) if last else 1.0
        level = self.depth + 1
        while level <= self.scheme.finest and last / decay ** (level - self.depth) >= variance:
            level += 1
        return level

    def reach(self, statistic: sympy.Symbol, coarsest: int) -> tuple[float, float]:
        """The range of a statistic, or of X itself, on all levels from `coarsest`."""
        lows, highs = zip(*(look.reach[statistic] for look in self._looks[coarsest:]), strict=True)
        return min(lows), max(highs)

    def finite_from(self, coarsest: int) -> bool:
        return all(look.finite_tails for look in self._looks[coarsest:])

    def rare_size(self, level: int, coupled: bool) -> float:
        look = self._looks[min(level, self.depth)]
        if not coupled:
            return look.fine.rare_size or self._remote_size
        size = look.difference.rare_size
        if level > self.depth and size:
            decay = min(1.0, size / (self._looks[-2].difference.span or size))
            size *= max(0.5, decay) ** (level - self.depth)
        return size

    def cheapest_start(self, stratify_for: float | None = None) -> Start:
        """The work to reach an error goes as the square of the sum of sqrt(variance * cost).

        Given the rmse to `stratify_for`, the start may be stratified.
        """
        unstable = [level for level in range(self.depth) if not self._stable(level)]
        first = max(unstable, default=-1) + 1
        levels = range(first, max(first, self.depth - 2) + 1)
        efforts = {Start(level): self._effort(Start(level)) for level in levels}
        # Stratifying a scheme's only level would leave the chosen engine nothing to do. And
        # with so few paths, a functional that is undefined in the tails might pass unnoticed.
        if stratify_for and first < self.scheme.finest and self.finite_from(first):
            lattices = (Start(n, min(_MOST_POINTS, _LATTICE_STEPS >> n)) for n in levels)
            efforts |= {
                start: math.hypot(self._effort(start), self._search_effort(start, stratify_for))
                for start in lattices
                if start.points >= _FEWEST_POINTS
            }
        return next(start for start in efforts if efforts[start] <= 1.1 * min(efforts.values()))

    @property
    def _largest_variance(self) -> float:
        variances = (look.fine.moments.variance for look in self._looks)
        return max(filter(math.isfinite, variances))

    def _effort(self, start: Start) -> float:
        (coarsest, points), steps = start, self.scheme.steps
        # The few samples of a look may have missed a rare event, which is no reason to start there.
        fine = self._looks[coarsest].fine
        variance = fine.moments.variance or (fine.span and self._largest_variance)
        work = variance * steps(coarsest, False)
        if points > 1:
            lattices = Lattices(_draw(coarsest, _TRIAL_LATTICES * points), points=points)
            payoffs = self.scheme.sample(coarsest, False, lattices)[0].payoff
            variance = Moments.of(payoffs.reshape(-1, points).mean(axis=1)).variance
            work = variance * points * steps(coarsest, False) * HOST_STEP_COST
        return math.sqrt(work if math.isfinite(work) else math.inf) + sum(
            math.sqrt(self.difference(level).variance * steps(level, True))
            for level in range(coarsest + 1, self.depth + 1)
        )

    def _search_effort(self, start: Start, rmse: float) -> float:
        """Rare events take as many paths with lattices as without, and those run on the host."""
        paths = _PATHS_PER_RARE_SIZE * self.rare_size(start.level, coupled=False) / rmse
        return rmse * math.sqrt(paths * self.scheme.steps(start.level, False) * HOST_STEP_COST)

    def _sample(self, level: int, coupled: bool, stretch: float) -> list[Outcome]:
        samples = max(256, min(4096, (1 << 16) // self.scheme.steps(level, False)))
        return self.scheme.sample(level, coupled, Randomness(_draw(level, samples), stretch))

    def _look(self, level: int) -> _Look:
        plain, stretched = (self._sample(level, level > 0, s) for s in (1.0, _STRETCH))
        return _Look(
            Summary.of(plain[0].payoff, stretched[0].payoff),
            Summary.of(differences(plain), differences(stretched)),
            _reach(stretched[0]),
            0.0 if plain[0].path is None else _interquartile_range(plain[0].path[-1]),
            int(np.count_nonzero(~np.isfinite(plain[0].payoff))),
            bool(np.isfinite(stretched[0].payoff).all()),
        )

    def _stable(self, level: int) -> bool:
        """Whether a level's paths stay about where the deepest level's do. Stiff ones blow up."""
        look, deepest = self._looks[level], self._looks[-1]
        return (
            not look.failures
            and look.finite_tails >= deepest.finite_tails
            and look.width <= 3 * deepest.width
        )

    def _resolved(self) -> bool:
        last = self._looks[-3:]
        settled = last[-1].width <= 3 * last[0].width and math.isfinite(last[-1].width)
        return settled and all(self._stable(self.depth - back) for back in range(len(last)))

    def _find_remote_events(self) -> float:
        """The size of events that even the stretched samples missed, if any can be found."""
        for stretch in (2 * _STRETCH, 4 * _STRETCH, 16 * _STRETCH):
            sizes = np.abs(self._sample(self.depth, False, stretch)[0].payoff - self.payoff.mean)
            if (seen := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
                return float(seen.min())
        return 0.0

"""Picks the level on which a run starts, from its pilot."""

import math

from rbmc.schemes.probing.level_sample import RARE_RANGE
from rbmc.schemes.probing.pilot import Pilot

_TIE = 1.1  # within this factor of the least effort, the coarser level is taken


def effort(pilot: Pilot, coarsest: int) -> float:
    """Sums sqrt(variance * cost) over the pilot's levels. A run's work goes as its square."""
    fine = pilot.levels[coarsest].fine
    if fine.moments.variance:
        first = fine.effective_variance
    else:  # its few samples may have missed a rare event, which is no reason to start there
        first = pilot.largest_variance if fine.stretched_range else 0.0
    finer = (sampled.difference.effective_variance for sampled in pilot.levels[coarsest + 1 :])
    # Every level needs samples to rule out an unreached event, as if it had this deviation.
    least = pilot.event_sizes.unreached / RARE_RANGE
    return sum(
        math.hypot(least, math.sqrt(variance if math.isfinite(variance) else math.inf))
        * math.sqrt(pilot.scheme.steps(level, level > coarsest))
        for level, variance in enumerate([first, *finer], coarsest)
    )


def coarsest_level(pilot: Pilot) -> int:
    """Returns the cheapest start among the levels from which all are stable."""
    first = max(
        (level + 1 for level in range(pilot.depth) if not pilot.is_stable(level)), default=0
    )
    if pilot.first_resolved > pilot.scheme.first_resolved:
        first = max(first, min(pilot.first_resolved - 1, pilot.depth))
    if measure := pilot.scheme.measure:
        first = max(first, min(measure.coarsest, pilot.depth))
    if pilot.scheme.growth > 1:
        return first  # deeper levels vary more, so a run should end as early as it can
    efforts = {n: effort(pilot, n) for n in range(first, max(first, pilot.depth - 2) + 1)}
    return next(n for n in efforts if efforts[n] <= _TIE * min(efforts.values()))

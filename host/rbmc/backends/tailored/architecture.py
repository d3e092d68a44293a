"""Chooses what a lane's path pipeline computes in a clock."""

from collections.abc import Iterator
from typing import NamedTuple

from rbmc.schemes.probing.coarsest_level import coarsest_level
from rbmc.schemes.probing.pilot import Pilot

# If dates force this many steps on level 0, and level 1 has less than this share of its variance
# times cost, the host can run all coupled levels beside the lanes.
_MANY_STEPS, _NEGLIGIBLE_WORK = 32, 1 / 100


class Architecture(NamedTuple):
    """What a path pipeline computes for a path at once."""

    coupled: bool  # a coarse step beside two fine ones; without it the lane has direct samples only
    unrolled: bool  # two fine steps, which share each table's RAM
    interval: int = 1  # the initiation interval; above one clock, products share multipliers


def _gains_from_coupling(pilot: Pilot) -> bool:
    """Whether a coarse path is worth its logic.

    A lane's rounding takes a path across a discontinuity as often as halving the step does. Its
    correction then has most of a coupled level's variance, and the lane saves nothing there.
    """
    scheme = pilot.scheme
    if scheme.finest == 0 or scheme.is_discontinuous:
        return False
    work = pilot.difference(1).variance * scheme.steps(1, True)
    is_negligible = work < _NEGLIGIBLE_WORK * pilot.payoff.variance * scheme.cells
    return not (is_negligible and scheme.cells >= _MANY_STEPS)


def architectures(pilot: Pilot) -> Iterator[Architecture]:
    """Yields the architecture that suits the problem best, and then those of less logic."""
    if _gains_from_coupling(pilot):
        yield Architecture(coupled=True, unrolled=True)
    if pilot.scheme.steps(coarsest_level(pilot), False) % 2 == 0:
        yield Architecture(coupled=False, unrolled=True)
    yield Architecture(coupled=False, unrolled=False)

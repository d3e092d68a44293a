"""Chooses what a lane's path pipeline computes in a clock."""

from collections.abc import Iterator
from typing import NamedTuple

from rbmc.schemes.probing.coarsest_level import coarsest_level
from rbmc.schemes.probing.pilot import Pilot

# Where dates give level 0 so many steps, and level 1 has this share of its work, the host keeps up
# with all coupled levels.
_MANY_STEPS, _NEGLIGIBLE_WORK = 32, 1 / 100


class Architecture(NamedTuple):
    """What a path pipeline computes for a path at once."""

    coupled: bool  # a coarse step beside two fine ones; without it the lane has direct samples only
    unrolled: bool  # two fine steps, which share each table's RAM
    interval: int = 1  # the clocks that it takes for that, so that its products share multipliers


def _gains_from_coupling(pilot: Pilot) -> bool:
    """Where payoffs jump, a lane's rounding parts fine and coarse paths as often as the step does.
    The correction of a coupled level then has most of its variance, and the lane saves nothing."""
    scheme = pilot.scheme
    if scheme.finest == 0 or scheme.has_jumps:
        return False
    work = pilot.difference(1).variance * scheme.steps(1, True)
    is_negligible = work < _NEGLIGIBLE_WORK * pilot.payoff.variance * scheme.cells
    return not (is_negligible and scheme.cells >= _MANY_STEPS)


def architectures(pilot: Pilot) -> Iterator[Architecture]:
    """Yields the architecture that suits the problem best, and then ever smaller ones."""
    if _gains_from_coupling(pilot):
        yield Architecture(coupled=True, unrolled=True)
    if pilot.scheme.steps(coarsest_level(pilot), False) % 2 == 0:
        yield Architecture(coupled=False, unrolled=True)
    yield Architecture(coupled=False, unrolled=False)

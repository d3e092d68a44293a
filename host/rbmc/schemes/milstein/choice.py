"""Picks the scheme for SDEs: Milstein's, which the stock lanes have, wherever that does well."""

import math
from collections.abc import Callable

import numpy as np

from rbmc.errors import InputError
from rbmc.mlmc.assessment import mean_of
from rbmc.mlmc.findings import Finding
from rbmc.mlmc.scheduler import BIAS_SHARE
from rbmc.problem.callback import Callback
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import MAXIMUM, MINIMUM, Functional
from rbmc.schemes.milstein.corridor import without_decided_barriers
from rbmc.schemes.milstein.monitors import Barrier, monitor_for
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc.schemes.milstein.warp import Warp
from rbmc.schemes.probing.boundaries import SLACK, Boundary
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.scheme import HIGHEST, LOWEST, Scheme
from rbmc.schemes.structured.grids import timeline_of

_HEAVY_TAILS = 64  # the reach of the paths, in interquartile ranges
_FINEST_ON_LANES = 14
_OFTEN = 0.02  # of the paths; of stretched ones, that is as far as 4.5 deviations
_GRAZING = 1e-9  # of the paths' spread: a step that passes a boundary by less only rounded
_SELDOM_PAID = 300  # the kurtosis of a payoff that about one path in so many earns
_CLOSE = 0.01  # of the same


def _milstein(law: Diffusion, functional: Functional | Callback) -> Scheme:
    if isinstance(functional, Functional):
        functional = without_decided_barriers(functional, law.x0).within(*law.walls)
    return MilsteinScheme(law, monitor_for(functional, law.x0))


def _time_fault(law: Diffusion, functional: Functional | Callback) -> Finding | None:
    statistics = functional.parts if isinstance(functional, Functional) else {}
    if law.autonomous and not any(part.of.has(TIME) for part in statistics.values()):
        return None
    if timeline_of(law.dynamics, statistics).plain:
        return Finding("it depends on t")
    return Finding("it depends on t in a way that even steps miss", unbounded=True)


def _boundary_fault(law: Diffusion, boundary: Boundary, pilot: Pilot) -> Finding | None:
    length = law.horizon / pilot.scheme.steps(pilot.depth, False)
    margin = boundary.layer(length) if boundary.pole else -_GRAZING * pilot.stable_sample.end_spread
    plain, stretched = (
        np.mean(
            boundary.side * (outcome[LOWEST if boundary.side > 0 else HIGHEST] - boundary.place)
            < margin
        )
        for outcome in pilot.outcomes
    )
    words = f"paths reach {'a pole' if boundary.pole else 'a boundary'} at x = {boundary.place:g}"
    if not boundary.singular:
        return Finding(words) if plain else None
    if not boundary.pole and boundary.inflow and boundary.order > 0.5 - SLACK:
        return Finding(words) if plain > _OFTEN else None
    # Beyond such a boundary Milstein's term stays on, and revives a path or throws it far out.
    revives = boundary.order < 0.5 + SLACK and math.isfinite(law.walls[boundary.side < 0])
    wild = boundary.pole > 0 or (abs(boundary.order) > SLACK and boundary.order < 0.5 - SLACK)
    unsound = (revives or wild) and bool(plain or stretched > _OFTEN)
    return Finding(words, unbounded=unsound) if plain or stretched else None


def _extreme_fault(boundary: Boundary, pilot: Pilot) -> Finding | None:
    """Finds an extreme so near a boundary that a step's bridge may cross where no path does."""
    functional, side = pilot.scheme.functional, boundary.side
    symbol, nodes = (MINIMUM, LOWEST) if side > 0 else (MAXIMUM, HIGHEST)
    close = (
        side * (pilot.outcomes[0][nodes] - boundary.place) < _CLOSE * pilot.stable_sample.end_spread
    )
    if isinstance(functional, Functional) and symbol in functional.extremes and close.any():
        return Finding(f"it has an extreme close to a boundary at x = {boundary.place:g}")
    return None


def _path_faults(law: Diffusion, pilot: Pilot) -> list[Finding]:
    boundaries = [boundary for _, boundary in pilot.scheme.boundaries]
    faults = [_boundary_fault(law, boundary, pilot) for boundary in boundaries]
    faults += [_extreme_fault(boundary, pilot) for boundary in boundaries if boundary.singular]
    return sorted(filter(None, faults), key=lambda fault: not fault.unbounded)


def _depth_fault(pilot: Pilot, rmse: float | None) -> Finding | None:
    if not pilot.stabilised:
        return Finding("its explicit steps blow up")
    monitor = getattr(pilot.scheme, "monitor", None)
    walled = isinstance(monitor, Barrier) and math.isfinite(
        monitor.corridor.high - monitor.corridor.low
    )
    if walled and not pilot.payoff.kurtosis < _SELDOM_PAID:
        return Finding("its corridor is so narrow that the finer levels see few paths in it")
    last = mean_of(pilot.difference(pilot.depth))
    bias = (abs(last.value) + last.error) / 2 ** (_FINEST_ON_LANES - pilot.depth)
    too_biased = bias > BIAS_SHARE * (rmse or pilot.default_rmse)
    if too_biased or pilot.first_resolved > _FINEST_ON_LANES - 2:
        return Finding("it needs finer steps than the lanes have")
    return None


def _warped(plain: Pilot, law: Diffusion, functional: Functional | Callback) -> Scheme | None:
    low, high = reach = plain.stable_sample.reach[X]
    heavy = 0 < _HEAVY_TAILS * plain.stable_sample.end_spread < high - low < math.inf
    warp = Warp.fit(law, reach, plain.stable_sample.end_spread) if heavy else None
    if warp is None or isinstance(functional, Callback):
        return None
    warped = _milstein(warp.of_law(law), warp.of_functional(functional))
    warped.name += ", in asinh"
    return warped


def milstein_pilot(
    law: Diffusion,
    functional: Functional | Callback,
    pilot: Callable[[Scheme], Pilot],
    wanted: bool,
    rmse: float | None,
) -> Pilot | Finding:
    """The pilot on Milstein's scheme, or the finding that rules the scheme out.

    An unbounded finding makes the scheme unsound. Any other only makes it slow, and is ignored if
    the scheme is `wanted`.
    """

    def counts(fault: Finding | None) -> bool:
        return fault is not None and (fault.unbounded or not wanted)

    if (fault := _time_fault(law, functional)) and counts(fault):
        return fault
    try:
        chosen = pilot(_milstein(law, functional))
        if (faults := _path_faults(law, chosen)) and counts(faults[0]):
            return faults[0]
        if warped := _warped(chosen, law, functional):
            chosen = pilot(warped)
    except InputError:
        return Finding("its explicit steps give values that are not finite", unbounded=True)
    return chosen if wanted else _depth_fault(chosen, rmse) or chosen

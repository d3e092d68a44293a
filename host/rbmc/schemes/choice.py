"""Picks the scheme for a problem, and gives it its pilot."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from rbmc.errors import InputError
from rbmc.problem.callback import Callback
from rbmc.problem.coordinates import with_fixed_boundaries
from rbmc.problem.definition import Problem, declared_dates, outputs_of, resolve, tuning_of
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.schemes.events.scheme import EventScheme
from rbmc.schemes.events.trial import fitted
from rbmc.schemes.gaussian import a_priori
from rbmc.schemes.gaussian.choice import gaussian_schemes
from rbmc.schemes.milstein.choice import milstein_pilot
from rbmc.schemes.probing.moving_boundaries import moving_boundary
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.quantities.arrays import sensitivities_of
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.planning import BACKWARDS, Planner
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.scheme import IN_DISTANCES, LARGE, StructuredScheme

_RELEASED_SENSITIVITIES = 64


class Request(NamedTuple):
    """What the options and the checkpoint say about the scheme."""

    extra_bits: int = 0
    levels: range | None = None  # of a fixed plan
    fixed: bool = False  # whether any fixed plan will be run
    prefers_stock: bool = (
        False  # whether to take a released scheme if it is sound, though not the best
    )
    name: str = ""  # of the scheme, if a run has begun with it
    rmse: float | None = None  # of a lone output
    sensitivities: tuple[str, ...] = ()
    bundled: bool = False  # whether even a lone output gets a bundle, which other numbers can reuse


def _gaussian(
    law: Eigensystem, functional: Functional | Callback, request: Request, all_bits: bool = False
) -> Scheme:
    schemes = gaussian_schemes(law, functional, request.extra_bits, request.levels, all_bits)
    named = next((scheme for scheme in schemes if scheme.name == request.name), None)
    if request.name and not (named or all_bits):
        return _gaussian(law, functional, request, all_bits=True)
    released = (scheme for scheme in schemes if scheme.on_stock_lanes and request.prefers_stock)
    return named or next(released, schemes[0])


def _gaussian_pilot(
    law: Eigensystem,
    functional: Functional | Callback,
    request: Request,
    pilot: Callable[[Scheme], Pilot],
) -> Pilot:
    """Pilots the scheme for a Gaussian process, with full normals if the payoff has rare events.

    Normals of few bits come neither close to zero nor far out, so many levels of a series would
    pass before the first of them met such an event.
    """
    first = pilot(_gaussian(law, functional, request))
    if (
        request.prefers_stock
        or request.name
        or not (first.scheme.on_stock_lanes and first.event_sizes.unreached)
    ):
        return first
    return pilot(_gaussian(law, functional, request, all_bits=True))


def paper_plan(problem: Problem, eps: float) -> list[int]:
    """Returns the samples on levels 0, 1, ... that the paper prescribes for the error eps."""
    law, functional = resolve(problem)
    if not isinstance(law, Eigensystem):
        raise InputError("schedule: the paper's schedule is for Gaussian processes; leave it out")
    if eps > a_priori.LARGEST_EPS:
        raise InputError(f"rmse: the paper's schedule needs at most {a_priori.LARGEST_EPS:.3f}")
    needed = a_priori.finest_level(eps, law.decay)
    request = Request(levels=range(2), prefers_stock=True)
    if needed > (finest := _gaussian(law, functional, request).finest):
        raise InputError(
            f"rmse: the paper's schedule needs level {needed}, and this problem has none beyond "
            f"{finest}; give a larger rmse, or use the adaptive schedule"
        )
    return [0, *a_priori.samples(eps, law.decay)]


def may_go_backwards(problem: Problem, request: Request) -> bool:
    """Returns whether nothing binds a run to the differences of release 9888650."""
    if request.name and request.sensitivities:
        return BACKWARDS in request.name
    asked = request.sensitivities
    entries = [name for each, _ in sensitivities_of(problem, asked).values() for name in each]
    is_released = entries == list(dict.fromkeys(asked)) and len(asked) <= _RELEASED_SENSITIVITIES
    return not (request.fixed and is_released) or request.bundled


def pilots_for(
    problem: Problem, request: Request, sampler: Callable[[Scheme], OutcomeSource]
) -> dict[Quantity, Pilot]:
    """Picks the scheme that suits the problem, and runs a pilot for each quantity on `sampler`."""

    def pilot(scheme: Scheme, source: OutcomeSource | None = None) -> Pilot:
        if request.levels and request.levels[-1] > scheme.finest:
            raise InputError(
                f"samples: this problem has no level beyond {scheme.finest}; give fewer"
            )
        coarsest = request.levels[0] if request.levels else 0
        return Pilot(scheme, source or sampler(scheme), coarsest, until_resolved=not request.fixed)

    first, *others = outputs_of(problem)

    def pilots(changed: Problem | None = None) -> dict[Quantity, Pilot]:
        def members(at_point: Problem, outputs: Sequence[str], one_level: bool) -> Members:
            levels = request.levels if one_level else range(2)
            return Members(at_point, outputs, request.extra_bits, levels, sampler, bool(changed))

        is_plain = not (others or problem.sweeps or tuning_of(problem).measure)
        if request.sensitivities or request.bundled or not is_plain:
            planner = Planner(members, sampler, pilot, may_go_backwards(problem, request))
            return planner.pilots(problem, request.sensitivities)
        return {Quantity(first): _lone_pilot(changed or problem, request, sampler, pilot)}

    # The user's states stay unless paths come close to a boundary that others would hold still.
    changed = with_fixed_boundaries(problem)
    if changed is None:
        return pilots()
    with suppress(InputError):  # paths have crossed it
        if not request.name.endswith(IN_DISTANCES):
            plain = pilots()
            if not any(map(moving_boundary, firsts_of_points(plain))):
                return plain
    return pilots(changed)


def firsts_of_points(pilots: Mapping[Quantity, Pilot]) -> Iterable[Pilot]:
    """Returns the first pilot on each set of paths, of which a sweep may have several."""
    return {quantity.point: pilots[quantity] for quantity in reversed(list(pilots))}.values()


def _lone_pilot(
    problem: Problem,
    request: Request,
    sampler: Callable[[Scheme], OutcomeSource],
    pilot: Callable[[Scheme], Pilot],
) -> Pilot:
    law, functional = resolve(problem)
    if isinstance(law, Eigensystem):
        return _gaussian_pilot(law, functional, request, pilot)
    dates = declared_dates(problem) if isinstance(functional, Callback) else []
    one_level = request.levels in (None, range(1))
    if isinstance(law, Dynamics) and law.events:
        return pilot(fitted(EventScheme(law, functional, one_level, dates), sampler))
    if isinstance(law, Dynamics):
        reason = "its boundary moves" if law.in_distances else "it is a system"
    elif dates or not (isinstance(functional, Callback) or functional.classic):
        reason = "it has dates, or an extreme of something other than x"
    elif request.name == StructuredScheme.name:
        reason = "the run began with another scheme"
    else:
        wanted = request.prefers_stock or bool(request.name)
        choice = milstein_pilot(law, functional, pilot, wanted, request.rmse)
        if isinstance(choice, Pilot):
            return choice
        reason = choice.words
    dynamics = law if isinstance(law, Dynamics) else law.dynamics
    may_be_large = LARGE in request.name if request.name else not request.fixed
    scheme = StructuredScheme(dynamics, functional, one_level, dates, may_be_large=may_be_large)
    scheme.reason = reason
    return pilot(scheme)

"""Runs a problem's pilots, in numpy or in machine code."""

from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.reference import ReferenceSampler
from rbmc.problem.definition import Problem
from rbmc.schemes.choice import Request, may_go_backwards, pilots_for
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.quantities.quantity import Quantity


def pilots_of(problem: Problem, request: Request) -> dict[Quantity, Pilot]:
    """Picks the problem's scheme, and returns a pilot for each quantity.

    A fixed plan's digits are promised to stay. The last bits of the pilot's ranges decide exact
    ties in a lane's tables, so a fixed plan's pilot runs in numpy.
    """
    is_released = request.fixed and not may_go_backwards(problem, request)
    return pilots_for(problem, request, ReferenceSampler if is_released else sampler_for)


def piloted(problem: Problem, request: Request) -> Pilot:
    """Returns the pilot of the problem's first output."""
    return next(iter(pilots_of(problem, request).values()))

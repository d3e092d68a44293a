"""Sets a problem up on a tailored lane: a given one, or one that is made for it now."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rbmc.backends.backend import Backend
from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.floating import Float64
from rbmc.backends.piloting import piloted
from rbmc.backends.tailored.architecture import Architecture, architectures
from rbmc.backends.tailored.description import Description
from rbmc.errors import DoesNotFit, InputError
from rbmc.problem.callback import Callback
from rbmc.problem.definition import Problem, outputs_of, resolve, scope_of, sweeps_of
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.structured.scheme import StructuredScheme

if TYPE_CHECKING:
    from rbmc.backends.tailored.tailoring import Tailor

SCHEME = StructuredScheme.name  # the one that tailored lanes run
_INTERVALS = (2, 3, 4, 6, 8, 12, 16)


def check_tailorable(problem: Problem, sensitivities: Sequence[str] = ()) -> None:
    """Raises DoesNotFit for the kinds of problem that no tailored lane holds."""
    if isinstance(resolve(problem)[0], Eigensystem):
        raise DoesNotFit("a Gaussian process runs only on stock lanes")
    if any(isinstance(output, Callback) for output in outputs_of(problem).values()):
        raise DoesNotFit("the functional is a Python function")
    if sweeps_of(problem).of_process(scope_of(problem)):
        raise DoesNotFit("a sweep changes its process")
    if sensitivities:
        raise DoesNotFit("few bits cannot resolve a sensitivity")


def refusal(reason: DoesNotFit, lane: str) -> InputError:
    """The error for a user who asked for that `lane`, or without its name for a new one."""
    subject = f"{lane} does not" if lane else "no tailored lane can"
    return InputError(f"tailored: {subject} hold the problem, as {reason}")


def _tailor(pilot: Pilot, architecture: Architecture | None) -> "Tailor":
    from rbmc.backends.tailored.tailoring import Tailor  # other runs start sooner without it

    return Tailor(pilot, architecture)


def _adaptive_pilot(problem: Problem) -> Pilot:
    """A description does not depend on a run's options, so it needs an adaptive run's pilot."""
    return piloted(problem, Request(name=SCHEME))


def descriptions_for(problem: Problem, bits: int) -> Iterator[Description]:
    """Yields the description that `--tailored auto` makes, and then those of ever smaller lanes."""
    try:
        check_tailorable(problem)
        pilot = _adaptive_pilot(problem)
        for architecture in architectures(pilot):
            tailor = _tailor(pilot, architecture)
            description = tailor.program(tailor.description(bits), coarsest=0).description
            yield description
        for interval in _INTERVALS:
            yield replace(description, architecture=architecture._replace(interval=interval))
    except DoesNotFit as reason:
        raise refusal(reason, "") from None


def check_holds(description: Description, problem: Problem) -> None:
    """Raises InputError unless the described lane holds the problem."""
    try:
        check_tailorable(problem)
        _tailor(_adaptive_pilot(problem), description.architecture).program(description, 0)
    except DoesNotFit as reason:
        raise refusal(reason, "that lane") from None


def tailored_program(
    problem: Problem, given: Description | None, fixed: bool, pilot: Pilot, coarsest: int, bits: int
) -> Backend:
    """Unless the plan is fixed, it has only the levels on which its correction is small. If none
    is left, the back end is double precision."""
    from rbmc.backends.tailored.precision import on_precise_levels

    adaptive = _adaptive_pilot(problem) if fixed else pilot
    tailor = _tailor(adaptive, given.architecture if given else next(architectures(adaptive)))
    program = tailor.program(given or tailor.description(bits), coarsest)
    if not program.settings:
        raise DoesNotFit(f"its lanes have no level from {coarsest} on")
    if not fixed:
        program = on_precise_levels(program, sampler_for(pilot.scheme))
    return program if program.settings else Float64()

"""Tunes a problem for a run, and places it: first its outputs' expansions, and then its measure."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import Deadline
from rbmc.api.importance import tilted
from rbmc.api.options import Options
from rbmc.api.placement import Placement, Placer
from rbmc.api.preparation import request_of
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome
from rbmc.api.tolerances import errors_by_entry, tolerances
from rbmc.backends.tailored.choice import check_tailorable
from rbmc.errors import DeviceError, DoesNotFit, InputError
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import Adaptive
from rbmc.problem.definition import Problem, contracts_of, estimands_of, key_of, tuned
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

if TYPE_CHECKING:
    from rbmc.api.expansion import Errors, Expander
    from rbmc.engines.attached import Attached

_PRELIMINARY_SEED = 1 << 64


def with_rules(problem: Problem, options: Options) -> Problem:
    """Returns the problem with a rule for each output that has early exercise."""
    if not contracts_of(problem):
        return problem
    from rbmc.api import exercise  # scipy is slow to import

    return exercise.with_rules(problem, options)


def refuse_summaries(problem: Problem, capability: str) -> None:
    """Raises InputError if an output needs preliminary runs for each value of its numbers."""
    for name, estimand in estimands_of(problem).items():
        if estimand.summaries:
            raise InputError(
                f"{key_of(problem, name)}: is no plain mean, and {capability} needs one, as a "
                "quantile or a function of means is linearised for the problem's own numbers; "
                "sweep the number instead"
            )


def expander_of(problem: Problem, options: Options, deadline: Deadline) -> "Expander | None":
    """Returns what linearises the problem's outputs, if any need that."""
    if options.sensitivities:
        refuse_summaries(problem, "a sensitivity")
    if options.sensitivities or not estimands_of(problem):
        return None
    from rbmc.api.expansion import Expander

    arrays = arrays_of(problem, ())
    asked = tolerances(options.rmse, arrays)

    def requested(pilots: Mapping[Quantity, Pilot]) -> dict[Quantity, float]:
        errors = errors_by_entry(asked, arrays, pilots)
        if not options.plan:
            return errors
        return {q: pilots[q].deviation / math.sqrt(options.plan[0]) or errors[q] for q in errors}

    rough = Options(seed=_PRELIMINARY_SEED, workers=options.workers, max_time=options.max_time)

    def sample(tuned_problem: Problem, errors: "Errors") -> RunOutcome:
        placer, placement = placed(tuned_problem, rough, Keeper())
        schedules = {q: Adaptive(error) for q, error in errors(placement.pilots).items()}
        run = Run(placer.problem, placer, placement, schedules, Observer(), deadline)
        return run.complete(Keeper(), is_preliminary=True)

    return Expander(problem, requested, sample)


def tuned_for(problem: Problem, options: Options) -> Problem:
    """Returns the problem as an adaptive run with these options tunes it."""
    problem = with_rules(problem, options)
    if expander := expander_of(problem, options, Deadline(options.max_time)):
        problem = expander.settled()
    return tilted(problem, Placer(problem, Request()).pilots, options.least_absolute_rmse)


def _is_tailorable(problem: Problem) -> bool:
    try:
        check_tailorable(problem)
    except DoesNotFit:
        return False
    return True


def placed(
    problem: Problem, options: Options, keeper: Keeper, attached: "Attached | None" = None
) -> tuple[Placer, Placement]:
    """Places the problem under the measure that suits it. Lanes that hold it only under the other
    one run it so."""
    request, notes = keeper.continuing(request_of(options)), list[str]()

    def place(problem: Problem) -> tuple[Placer, Placement]:
        placer = Placer(problem, request)
        return placer, placer.place(options, attached, keeper.description)

    if keeper.tuning:
        return place(tuned(problem, keeper.tuning))
    try:
        placer, placement = place(problem)
    except (InputError, DeviceError):
        if (options.tailored is None and not options.on_boards) or not _is_tailorable(problem):
            raise
        if (other := tilted(problem, Placer(problem, Request()).pilots)) is problem:
            raise
        return place(other)
    if options.plan:  # whose digits are released
        return placer, placement
    other = tilted(problem, placement.pilots, options.least_absolute_rmse, notes.append)
    if other is not problem:
        with suppress(InputError, DeviceError):
            return place(other)
        notes.append("few paths may carry the mean, but these lanes have no importance sampling")
    noted = replace(placement.options, notes=(*placement.options.notes, *notes))
    return placer, placement._replace(options=noted)

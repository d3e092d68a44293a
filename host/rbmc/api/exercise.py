"""Gives each output with early exercise its rule."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rbmc.api.options import AUTO, Options
from rbmc.api.readings import absolute
from rbmc.api.tolerances import tolerances
from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.reference import advance
from rbmc.errors import InputError
from rbmc.problem.coordinates import dynamics_of
from rbmc.problem.definition import (
    Problem,
    contracts_of,
    key_of,
    rule_of,
    scope_of,
    sweeps_of,
    tuned,
    tuning_key,
    tuning_of,
)
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.outputs.tuning import Tuning
from rbmc.problem.shifting import at_points
from rbmc.schemes.exercise.rules import best_rule
from rbmc.schemes.exercise.transitions import Transitions
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity, names_in

_DEFAULT_SHARE = 1 / 2000  # of a usual payoff, which is about a run's default error
_REGION_PATHS, _REGION_STATES = 4096, 400


def _check_sensitivities(problem: Problem, options: Options) -> None:
    scope = scope_of(problem)
    if options.sensitivities and sweeps_of(problem).of_process(scope):
        raise InputError("sensitivity: early exercise has none beside a sweep of the process")
    for names in map(names_in, options.sensitivities):
        if names[1:] and not {*names} <= {*scope.states, "x0"} - scope.parameters.keys():
            raise InputError(
                f"sensitivity: {','.join(names)} would need the change of the exercise rule, which "
                "is held fixed; second derivatives are only by initial values"
            )


def _error(asked: float | None, value: float, usual_payoff: float) -> float:
    return absolute(asked, value) if asked else _DEFAULT_SHARE * usual_payoff


def with_rules(problem: Problem, options: Options) -> Problem:
    _check_sensitivities(problem, options)
    asked: Mapping[Quantity, float] = tolerances(
        options.rmse, arrays_of(problem, options.sensitivities)
    )
    if options.on_boards or options.tailored not in (None, AUTO):
        asked = {}  # as for a build, whose lanes hold the basis of that rule
    rules = {}
    for at_point in at_points(problem).values():
        for name, contract in contracts_of(at_point).items():
            dynamics = dynamics_of(at_point)
            assert dynamics is not None
            paths = Transitions(contract, dynamics, sampler_for, advance)
            error = partial(_error, asked.get(Quantity(name.partition("[")[0])))
            rule = best_rule(paths, len(contract.kinks), key_of(problem, name), error)
            rules[tuning_key(at_point, name)] = rule
    return tuned(problem, tuning_of(problem)._replace(rules=rules))


class ExerciseRegion(NamedTuple):
    """Where the holder of a one-factor contract exercises."""

    dates: list[float]
    states: list[float]
    exercises: list[list[bool]]  # as [date, state]


def exercise_region(problem: Problem) -> ExerciseRegion | None:
    """Returns the region of a tuned problem's first contract, if its paths have a single state."""
    name, contract = next(iter(contracts_of(problem).items()), ("", None))
    if not (contract and len(contract.states) == 1 and (rule := rule_of(problem, name))):
        return None
    dynamics = dynamics_of(tuned(problem, Tuning()))
    assert dynamics is not None
    paths = Transitions(contract, dynamics, sampler_for, advance)
    states, ranges = paths.start(_REGION_PATHS), []
    for date in range(len(contract.dates)):
        reached = paths.view(date, states := paths.reach(date, states)).variables[-1]
        ranges.append((np.nanmin(reached), np.nanmax(reached)))
    lows, highs = np.array(ranges).T[:, :, None]
    grid, dates = np.linspace(lows.min(), highs.max(), _REGION_STATES), np.array(contract.dates)
    expressions = [contract.payoff, *(contract.variables[n] for n in rule.variables)]
    payoff, *variables = (
        numerical(u, TIME, *contract.states)(dates[:, None], grid) for u in expressions
    )
    margin = rule.margin(np.arange(len(dates))[:, None], payoff, variables)
    exercises = (payoff > 0) & (margin >= 0) & (lows <= grid) & (grid <= highs)
    return ExerciseRegion(dates.tolist(), grid.tolist(), exercises.tolist())

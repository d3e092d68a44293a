"""Gives each output with early exercise its rule."""

from collections.abc import Mapping
from functools import partial

from rbmc.api.options import Options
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
    scope_of,
    sweeps_of,
    tuned,
    tuning_key,
    tuning_of,
)
from rbmc.problem.shifting import at_points
from rbmc.schemes.exercise.rules import best_rule
from rbmc.schemes.exercise.transitions import Transitions
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity, names_in

_DEFAULT_SHARE = 1 / 2000  # of a usual payoff, which is about a run's default error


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

"""Gives a problem's numbers by name, and the same problem with other values for them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from rbmc.errors import InputError
from rbmc.problem import hints
from rbmc.problem.definition import Problem, resolve, scope_of
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.processes import System
from rbmc.problem.tables.correlation import pairs_of, with_pair

_WHOLE = ("dimension",)


def _numbers(problem: Problem) -> dict[str, float]:
    """Returns a problem's numbers by name.

    A parameter hides whatever else has its name, as with --set.
    """
    scope, process, law = scope_of(problem), problem.process, resolve(problem)[0]
    keys = (field.name for field in dataclasses.fields(process) if field.name not in _WHOLE)
    values = {key: scope.values.get(f"process.{key}") for key in keys}
    numbers = {key: float(v) for key, v in values.items() if v is not None and v.is_Number}
    numbers["T"] = scope.horizon
    if isinstance(law, Dynamics) and isinstance(process, System):
        numbers |= zip(law.names, law.starts.values(), strict=True)
        for pair, value in pairs_of(process.correlation).items():
            number = scope.number(f"process.correlation.{'.'.join(pair)}", value)
            numbers |= dict.fromkeys((".".join(pair), ".".join(pair[::-1])), number)
    return numbers | scope.parameters


def number_named(problem: Problem, name: str) -> float:
    if (number := (numbers := _numbers(problem)).get(normalise(name))) is None:
        remedy = hints.unknown_override(name, numbers, ())
        listed = "" if remedy.startswith("there are") else f" There are {', '.join(numbers)}"
        raise InputError(f"sensitivity: the problem has no number '{name:.60}'; {remedy}{listed}")
    return number


def _replaced(table: Mapping[str, Any], name: str, value: float) -> dict[str, Any]:
    return {key: value if normalise(key) == name else old for key, old in table.items()}


def shifted(problem: Problem, values: Mapping[str, float]) -> Problem:
    """Returns the problem with these values, or raises InputError if they make it wrong."""
    process: Any = problem.process
    parameters, scope = problem.parameters, scope_of(problem)
    for name, value in ((normalise(name), value) for name, value in values.items()):
        if name in ("T", "horizon") and "T" in scope.parameters:
            parameters = _replaced(parameters, "T", value)
            process = dataclasses.replace(process, horizon="T")
        elif name in scope.parameters:
            parameters = _replaced(parameters, name, value)
        elif name in scope.states:
            process = dataclasses.replace(process, initial=_replaced(process.initial, name, value))
        elif "." in name:
            correlation = with_pair(process.correlation, name, value)
            process = dataclasses.replace(process, correlation=correlation)
        else:
            process = dataclasses.replace(process, **{"horizon" if name == "T" else name: value})
    return dataclasses.replace(problem, process=process, parameters=parameters)


def may_depend(problem: Problem, key: str, name: str) -> bool:
    """Returns whether the name can matter to the expectation under that key."""
    scope, name = scope_of(problem), normalise(name)
    if name not in scope.parameters or name == "T":
        return True
    # A Python function has the declared dates among its nodes, which does not change its mean.
    keys = [entry for entry in scope.texts if entry.startswith(("process.", "events."))]
    keys += (f"events.{event}.on" for event in problem.events)
    return name in scope.used_parameters(key, *keys)

"""Gives a problem's numbers by name, and the same problem with other values for them."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.tangents import Direction
from rbmc.problem import hints
from rbmc.problem.definition import Problem, resolve, scope_of, substituted, sweeps_of
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.scope import Substitution
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.processes import System
from rbmc.problem.sweeps import Point
from rbmc.problem.tables.correlation import pair_name

HORIZON = "T"
_WHOLE = ("dimension",)
_ENTRY = re.compile(r"(\w+)((?:\[\d+\])+)")  # of a curve, as in vol[2][0]


def numbers_of(problem: Problem) -> dict[str, Any]:
    """Returns a problem's numbers, and the values of its curves, by name.

    A parameter hides whatever else has its name, as with --set.
    """
    scope, process, law = scope_of(problem), problem.process, resolve(problem)[0]
    keys = (field.name for field in dataclasses.fields(process) if field.name not in _WHOLE)
    values = {key: scope.values.get(f"process.{key}") for key in keys}
    numbers = {key: float(v) for key, v in values.items() if v is not None and v.is_Number}
    numbers[HORIZON] = scope.horizon
    if isinstance(law, Dynamics) and isinstance(process, System):
        numbers |= zip(law.names, law.starts.values(), strict=True)
        numbers |= {pair_name(pair): value for pair, value in scope.correlations.items()}
    return numbers | scope.curve_values | scope.parameters


def direction_of(problem: Problem, spelling: str) -> Direction:
    """Returns the number that a name such as K, W2.W1 or vol[2][0] stands for."""
    name = normalise(spelling)
    if entry := _ENTRY.fullmatch(name):
        return Direction(entry[1], tuple(map(int, re.findall(r"\d+", entry[2]))))
    if name == "horizon" and name not in scope_of(problem).parameters:
        return Direction(HORIZON)
    return Direction(pair_name(name) if "." in name else name)


def number_named(problem: Problem, spelling: str, key: str = "sensitivity") -> Any:
    """Returns a number, or all values of a curve."""
    (name, index), numbers = direction_of(problem, spelling), numbers_of(problem)
    if name not in numbers:
        remedy = hints.unknown_override(spelling, numbers, ())
        listed = "" if remedy.startswith("there are") else f" There are {', '.join(numbers):.400}"
        raise InputError(f"{key}: the problem has no number '{spelling:.60}'; {remedy}{listed}")
    shape = np.shape(numbers[name])
    if index and not (len(index) == len(shape) and np.less(index, shape).all()):
        raise InputError(f"{key}: {name} has no entry {list(index)}, as its shape is {shape}")
    return float(numbers[name][index]) if index else numbers[name]


def by_variable(problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns new values under the names of `numbers_of`, with each curve as a whole."""
    whole: dict[str, Any] = {}
    for spelling, value in values.items():
        name, index = direction_of(problem, spelling)
        if index:
            whole[name] = np.array(whole.get(name, scope_of(problem).curve_values[name]))
            whole[name][index] = value
        else:
            whole[name] = value
    return whole


def shifted(
    problem: Problem, values: Mapping[str, Any], then: Substitution = lambda name, value: value
) -> Problem:
    """Returns the problem with these values, or raises InputError if they make it wrong. All its
    numbers `then` pass through that substitution."""
    whole, process = (
        vars(problem).get("_values", {}) | by_variable(problem, values),
        problem.process,
    )
    if HORIZON in whole:
        horizon = HORIZON if HORIZON in scope_of(problem).parameters else whole[HORIZON]
        process = dataclasses.replace(process, horizon=horizon)

    def substitute(name: str, value: Any) -> Any:
        return then(name, whole.get(name, value))

    return substituted(problem, substitute, process=process, _values=whole)


def at_points(problem: Problem) -> dict[Point, Problem]:
    """Returns the problem itself, and that for each point of the sweeps that change its paths."""
    sweeps = sweeps_of(problem)
    points = filter(None, sweeps.points(sweeps.of_process(scope_of(problem))))
    return {(): problem} | {point: shifted(problem, dict(point)) for point in points}


def may_depend(problem: Problem, key: str, name: str) -> bool:
    """Returns whether the name can matter to the expectation under that key."""
    scope, name = scope_of(problem), normalise(name)
    if name not in scope.parameters or name == "T":
        return True
    # A Python function has the declared dates among its nodes, which does not change its mean.
    return name in scope.used_parameters(key, *scope.keys_read(("process.", "events.")))

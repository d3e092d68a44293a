"""Reads a system's dynamics from the text of its Itô equations."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.evaluate import Evaluator
from rbmc.problem.expressions.functions import TIME, Where
from rbmc.problem.expressions.habits import DIFFERENTIALS
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.tokens import names_in, normalise
from rbmc.problem.tables.correlation import read_correlation
from rbmc.problem.variables import Variables

MAX_STATES = MAX_NOISES = 64

_DT = sympy.Symbol("dt")
_NOISE = re.compile(r"d[A-Z][^\W_]*")
_SOON = 1e-9  # of the horizon: at 0 itself a coefficient may be singular, as 1 / sqrt(t) is

_Terms = dict[sympy.Expr, sympy.Expr]  # the factor of each differential, and of 1


def _table(key: str, table: object, example: str) -> Mapping[Any, Any]:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"{key}: must be a table, headed [{key}], with entries such as {example}")
    return table


def variables_of(equations: object, scope: Scope) -> Variables:
    """Declares the states, and finds the noises in the order of their first use."""
    table = _table("process.equations", equations, 'dS = "r * S * dt + sigma * S * dW"')
    if len(table) > MAX_STATES:
        raise InputError(f"process.equations: has {len(table)} states; the limit is {MAX_STATES}")
    states, texts = {}, {}
    for spelling, text in table.items():
        key, differential = f"process.equations.{spelling}", normalise(str(spelling))
        if not (differential.startswith("d") and differential[1:].isidentifier()):
            raise InputError(f"{key}: an equation's key is d and its state's name, as dS is for S")
        name = scope.declare(differential[1:], key, "it is a state, and this must be a constant")
        states[name], texts[key] = sympy.Symbol(f"state {name}"), text
        if normalise(str(text)) != differential:  # dW = "dW" makes a noise a state too
            remedy = f"it is the change of the state {name}; write that equation in its place"
            scope.declare(differential, key, remedy)
    scope.states = tuple(states)

    noises = {}
    for key, text in (texts | scope.definition_texts).items():
        with blame(key):
            for name in names_in(text) if isinstance(text, str) else ():
                if _NOISE.fullmatch(name) and not scope.declares(name):
                    noises[name] = sympy.Symbol(name)
    if len(noises) > MAX_NOISES:
        raise InputError(f"process.equations: has {len(noises)} noises; the limit is {MAX_NOISES}")
    return Variables(states, scope.variables({_DT.name: _DT, **noises}), gaussian=False)


def _terms(part: sympy.Expr, differentials: set[sympy.Symbol]) -> _Terms:
    """Splits an expression by its differentials.

    Nothing is multiplied out, so each coefficient keeps its form.
    """
    if not (present := part.free_symbols & differentials):
        return {sympy.S.One: part}
    if part.is_Symbol:
        return {part: sympy.S.One}
    inner = [_terms(argument, differentials) for argument in part.args]
    varying = [terms for terms in inner if terms.keys() != {1}]
    if part.is_Add:
        summands = defaultdict(list)
        for terms in inner:
            for differential, factor in terms.items():
                summands[differential].append(factor)
        return {differential: sympy.Add(*factors) for differential, factors in summands.items()}
    if part.is_Mul and len(varying) == 1:
        common = [terms[1] for terms in inner if terms is not varying[0]]
        return {d: sympy.Mul(*common, factor) for d, factor in varying[0].items()}
    if isinstance(part, Where) and inner[0].keys() == {1}:
        _, a, b = inner
        return {d: Where(part.args[0], a.get(d, 0), b.get(d, 0)) for d in a | b}
    if part.is_Mul or (part.is_Pow and part.exp == 2):
        both = (min(str(d) for d in terms if d != 1) for terms in (varying * 2)[:2])
        raise InputError(
            f"has a term with two differentials, {' and '.join(both)}; {DIFFERENTIALS}"
        )
    raise InputError(
        f"is not linear in {min(map(str, present))}; {DIFFERENTIALS}. A noise has the variance dt "
        "already"
    )


def _equation(
    key: str, text: object, name: str, start: float, variables: Variables, scope: Scope
) -> Equation:
    vocabulary = scope.vocabulary({**variables.on_path, **variables.others})
    expression = scope.read(key, text, vocabulary)
    with blame(key):
        terms = _terms(expression, set(variables.others.values()))
        if terms.get(sympy.S.One, 0) != 0:
            declared = [n for n in names_in(str(text)) if _NOISE.fullmatch(n) and scope.declares(n)]
            cause = f". {declared[0]} is declared, so it is no noise" if declared else ""
            raise InputError(f"has a term with neither dt nor a noise; {DIFFERENTIALS}{cause}")
    drift, *loadings = (terms.get(d, sympy.S.Zero) for d in variables.others.values())
    nonzero = {number: loading for number, loading in enumerate(loadings) if loading != 0}
    return Equation(variables.states[name], start, drift, nonzero)


def _starts(initial: object, states: Mapping[str, sympy.Symbol], scope: Scope) -> dict[str, float]:
    starts = {}
    for spelling, value in _table("process.initial", initial, f"{next(iter(states))} = 1").items():
        key, name = f"process.initial.{spelling}", normalise(str(spelling))
        if name not in states:
            raise InputError(
                f"{key}: {name} has no equation; add d{name} to [process.equations], or name one "
                f"of the states: {', '.join(states)}"
            )
        if name in starts:
            raise InputError(f"{key}: is given twice; remove one")
        starts[name] = scope.traced_number(key, value)
    for name in states:
        if name not in starts:
            raise InputError(f"process.initial: {name} has no initial value; add {name} = ...")
    return starts


def _check_finite(key: str, equation: Equation, dynamics: Dynamics, noises: list[str]) -> None:
    point = {TIME: _SOON * dynamics.horizon, **dynamics.starts}
    values = Evaluator(equation.coefficients, *point)(*np.array([*map(float, point.values())]))
    differentials = [_DT.name, *(noises[number] for number in equation.loadings)]
    for differential, value in zip(differentials, values, strict=True):
        if not math.isfinite(value):
            raise InputError(
                f"{key}: the factor of {differential} is not finite at the initial values; "
                "change either"
            )


def read_dynamics(
    equations: Mapping[str, Any],
    initial: object,
    correlation: object,
    variables: Variables,
    scope: Scope,
) -> Dynamics:
    """Parses and checks a system's equations, initial values and correlations."""
    starts, (_, *noises) = _starts(initial, variables.states, scope), variables.others
    parsed = {}
    for name, (spelling, text) in zip(variables.states, equations.items(), strict=True):
        key = f"process.equations.{spelling}"
        parsed[key] = _equation(key, text, name, starts[name], variables, scope)
    matrix = read_correlation(correlation, [noise[1:] for noise in noises], scope)
    # Even a system without noise has one, as an SDE whose diffusion is zero has.
    matrix = matrix if noises else np.eye(1)
    dynamics = Dynamics(tuple(parsed.values()), matrix, scope.horizon, tuple(variables.states))
    for key, equation in parsed.items():
        _check_finite(key, equation, dynamics, noises)
    return dynamics

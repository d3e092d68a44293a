"""Writes notes on a problem that is valid, but probably not the one that its writer meant."""

import re
from collections.abc import Iterator, Mapping

from rbmc.problem.expressions import habits
from rbmc.problem.expressions.misreadings import misreadings
from rbmc.problem.expressions.scope import Scope
from rbmc.problem.expressions.tokens import names_in, normalise
from rbmc.problem.hints import key_meant_by

_COEFFICIENTS = ("process.drift", "process.diffusion")
_COUNT = re.compile(r"d(?:[NJP]\d*t?|(?:Jump|Poisson|Count)\w*)")


def on_problem(scope: Scope, events: Mapping[str, Mapping[str, object]]) -> Iterator[str]:
    """Yields the notes on a problem, once `scope` has read all of its expressions."""
    yield from scope.notes
    for key, text in scope.texts.items():
        yield from (f"{key}: {misreading}" for misreading in misreadings(text))
    for key in _COEFFICIENTS:
        yield from _frozen_variables(scope, key)
    yield from _misplaced_keys(scope)
    yield from _noises_like_counts(scope)
    states = scope.states or ("x",)
    stops = any(event.get("stop") for event in events.values())  # then even t depends on it
    for key in () if stops else scope.texts:
        if key.startswith(("expectation", "outputs.")) and scope.used_names(key).isdisjoint(states):
            yield (
                f"{key}: does not depend on the process, which is called {', '.join(states)}; "
                f"its value at the horizon is final({states[0]})"
            )


def on_overrides(scope: Scope, replaced: Mapping[str, object]) -> Iterator[str]:
    """Yields the notes on --set. `replaced` has the former value under each overridden key."""
    used = scope.used_parameters()
    for key, former in replaced.items():
        table, _, name = key.partition(".")
        if table == "parameters" and normalise(name) not in used:
            yield f"--set {name}: changes nothing, as neither process nor expectation uses {name}"
        elif table == "parameters":
            namesake = _namesake(scope, name := normalise(name))
            if namesake and former == _number(scope, namesake) != scope.parameters[name]:
                yield _unlinked(scope, name, namesake)
        elif table == "process" and isinstance(former, str) and normalise(former) in used:
            yield (
                f"--set {name.removeprefix('initial.')}: leaves the parameter {former} as it is, "
                f"which is used elsewhere; --set {former} changes both"
            )


def _frozen_variables(scope: Scope, key: str) -> Iterator[str]:
    """Yields notes on the parameters of a coefficient that are named like what varies."""
    if key not in scope.texts:
        return
    names, start = names_in(scope.texts[key]), normalise(scope.texts.get("process.x0", ""))
    for name in sorted(scope.used_parameters(key)):
        frozen = f"{key}: {name} is a parameter, with the constant value {scope.parameters[name]:g}"
        state = habits.STATE.fullmatch(name)
        like_state = state["time"] in ("", "t") if state else name == start and "0" not in name
        if habits.TIME_STEP.fullmatch(name) or habits.NOISE_STEP.fullmatch(name):
            yield f"{frozen}; {habits.COEFFICIENTS}"
        elif like_state and name in names and "x" not in scope.used_names(key):
            yield f"{frozen}; the process itself is called x"


def _noises_like_counts(scope: Scope) -> Iterator[str]:
    used = scope.used_names(*(key for key in scope.texts if key.startswith("process.equations.")))
    for name in sorted(filter(_COUNT.fullmatch, used)):
        if not scope.declares(name):
            yield f"process.equations: {name} is a Brownian noise; a jump is an event with a rate"


def _misplaced_keys(scope: Scope) -> Iterator[str]:
    used = scope.used_parameters()
    for name, value in scope.parameters.items():
        if not (namesake := _namesake(scope, name)):
            continue
        differs = _number(scope, namesake) not in (None, value)
        if name not in used:
            suspect = differs or name == namesake
        else:  # S0 may well scale a process that starts at 0, and a bond outlive the horizon
            default_horizon = namesake == "horizon" and scope.horizon == 1
            suspect = differs and (name == namesake or default_horizon)
        if suspect:
            yield _unlinked(scope, name, namesake)


def _namesake(scope: Scope, name: str) -> str | None:
    """Returns the key of the process that a parameter is named after, if that does
    not follow it."""
    meant = key_meant_by(name)
    key = f"process.{meant}"
    return meant if key in scope.values and name not in scope.used_parameters(key) else None


def _number(scope: Scope, namesake: str) -> float | None:
    key = f"process.{namesake}"
    is_number = scope.values[key].is_Number and key not in _COEFFICIENTS
    return float(scope.values[key]) if is_number else None


def _unlinked(scope: Scope, name: str, namesake: str) -> str:
    fact = f"parameters.{name}: does not set the process's {namesake}"
    if (actual := _number(scope, namesake)) is None:
        return f"{fact}; only the key in [process] does"
    return f'{fact}, which is {actual:g}; if it should, write {namesake} = "{name}" in [process]'

"""Says what must be equal for two problems to be the same."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbmc.problem.definition import Problem, resolve, scope_of, sweeps_of
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.processes import System


def _canonical(value: Any) -> float | str:
    if callable(value):
        return "a Python function"
    text = "".join(normalise(str(value)).split())
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text


def _entries(heading: str, table: Mapping[str, Any]) -> dict[str, float | str]:
    return {f"{heading}.{normalise(name)}": _canonical(value) for name, value in table.items()}


def _digest(*arrays: ArrayLike) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        values = np.asarray(array, "<f8") + 0.0  # -0.0 becomes 0.0
        digest.update(repr(values.shape).encode() + values.tobytes())
    return f"values with the digest {digest.hexdigest()[:16]}"


def _event_parts(problem: Problem, dynamics: Dynamics) -> dict[str, float | str]:
    parts: dict[str, float | str] = {"the order of the events": ", ".join(map(str, problem.events))}
    for name, entry in problem.events.items():
        for key, value in entry.items():
            if key in ("draw", "set"):
                parts |= _entries(f"events.{name}.{key}", value)
            elif key != "on":
                parts[f"events.{name}.{key}"] = _canonical(value)
    return parts | {f"{event.key}.on": _digest(event.dates) for event in dynamics.events}


def identity_parts(problem: Problem) -> dict[str, float | str]:
    """Returns a problem's parts by their keys in the file.

    Curves, dates and correlations count by their values alone.
    """
    process, law, scope = problem.process, resolve(problem)[0], scope_of(problem)
    keys = {field.name: getattr(process, field.name) for field in dataclasses.fields(process)}
    parts: dict[str, float | str] = {"process.kind": process.kind}
    if isinstance(law, Dynamics) and isinstance(process, System):
        for table in ("equations", "initial"):
            parts |= _entries(f"process.{table}", keys.pop(table))
        del keys["correlation"]
        parts["the order of the states"] = ", ".join(law.names)
        parts["process.correlation"] = _digest(law.correlation)
    parts |= _entries("process", {key: value for key, value in keys.items() if value is not None})
    if isinstance(problem.expectation, Mapping):
        parts |= _entries("expectations", problem.expectation)
        parts["the order of the outputs"] = ", ".join(problem.expectation)
    else:
        parts["expectation"] = _canonical(problem.expectation)
    parts |= _entries("parameters", problem.parameters)
    parts |= _entries("definitions", problem.definitions)
    for name, entry in problem.controls.items():
        parts |= _entries(f"controls.{name}", entry)
    if isinstance(law, Dynamics) and law.events:
        parts |= _event_parts(problem, law)
    parts |= {f"sweeps.{name}": _digest(each) for name, each in sweeps_of(problem).values.items()}
    for name, curve in scope.curves.items():
        parts[f"curves.{name}"] = _digest(*curve.body.points, curve.body.coefficients)
    return parts | {f"dates.{name}": _digest(dates) for name, dates in scope.dates.items()}

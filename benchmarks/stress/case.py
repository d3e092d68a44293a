"""What a family draws: a problem, with its true value."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Table = Mapping[str, Any]


class Unsuitable(Exception):
    """This draw is degenerate, or too costly for any solver. The family is asked for another."""


class Payoff(NamedTuple):
    text: str
    value: float
    deviation: float  # roughly; it only sets the requested rmse
    rare: bool = False  # then the requested rmse is a fraction of the value


class Sensitivity(NamedTuple):
    """A derivative of the output `value`."""

    name: str  # as --sensitivity takes it
    value: float
    rmse: float
    outputs: Table  # all of them, if there are several


@dataclass(frozen=True)
class Extras:
    """The tables that only some problems have, and the files that they name."""

    definitions: Table = field(default_factory=dict)
    dates: Table = field(default_factory=dict)
    curves: Table = field(default_factory=dict)
    events: Table = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)  # the text of each name

    def __or__(self, other: "Extras") -> "Extras":
        return Extras(**{key: {**table, **vars(other)[key]} for key, table in vars(self).items()})


@dataclass(frozen=True)
class Case:
    payoff: Payoff
    process: Table
    parameters: Table = field(default_factory=dict)
    steps: float = 1  # that any solver must take on a path, roughly; many loosen the rmse
    extras: Extras = field(default_factory=Extras)
    sensitivity: Sensitivity | None = None
    as_function: bool = False  # then the payoff is given in Python, and the file has none

    @property
    def steps_in_time(self) -> bool:
        return self.process["kind"] in ("sde", "system")

    @property
    def states(self) -> list[str]:
        return list(self.process.get("initial", "x"))

    @property
    def truth(self) -> float:
        """The true value of what the case is judged by."""
        return (self.sensitivity or self.payoff).value

    @property
    def toml(self) -> str:
        nested = {key: part for key, part in self.process.items() if isinstance(part, Mapping)}
        outputs = self.sensitivity.outputs if self.sensitivity else {}
        tables = {
            "expectations": outputs,
            "process": {key: part for key, part in self.process.items() if key not in nested},
            **{f"process.{key}": part for key, part in nested.items()},
            "definitions": self.extras.definitions,
            "dates": self.extras.dates,
            "curves": self.extras.curves,
            "events": self.extras.events,
            "parameters": self.parameters,
        }
        head = _entries({} if outputs else {"expectation": self.payoff.text})
        if self.as_function:
            head = f'# as a Python function of the nodes: {head}expectation = "0"\n'
        return head + "".join(
            f"\n[{name}]\n{_entries(table)}" for name, table in tables.items() if table
        )


def sde(drift: str, diffusion: str, x0: float, horizon: float) -> Table:
    return {"kind": "sde", "drift": drift, "diffusion": diffusion, "x0": x0, "horizon": horizon}


def system(
    changes: Mapping[str, str], initial: Table, horizon: float, correlation: Table | None = None
) -> Table:
    """`changes` has the right side of each state's equation."""
    return {
        "kind": "system",
        "horizon": horizon,
        "equations": {f"d{state}": change for state, change in changes.items()},
        "initial": initial,
        "correlation": correlation or {},
    }


def _entries(table: Table) -> str:
    text = "".join(f"{key} = {_value(value)}\n" for key, value in table.items())
    return text.replace("+ -", "- ").replace("- -", "+ ")


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(part)}" for key, part in value.items()) + " }"
    return json.dumps(value)

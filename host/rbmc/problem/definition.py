"""Defines `Problem`, which says what is to be estimated."""

from __future__ import annotations  # so that help() shows the types by their names

import copy
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbmc.errors import InputError, printable
from rbmc.presentation import brief, flattened, html_table
from rbmc.problem import notes
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.curve_notes import on_curves
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.event_table import copied_events, dates_of_events, named_dates, read_events
from rbmc.problem.expressions.day_counts import DayCounter
from rbmc.problem.expressions.scope import Scope, Substitution, blame
from rbmc.problem.expressions.size import TOO_DEEP
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.functional import Functional
from rbmc.problem.output_table import OutputTable
from rbmc.problem.outputs.controls import copied_controls
from rbmc.problem.outputs.estimand import Estimand, Expansion
from rbmc.problem.outputs.exercise import Exercise
from rbmc.problem.outputs.rules import Rule
from rbmc.problem.outputs.tuning import Law, Outputs, Tuning, Written
from rbmc.problem.processes import KINDS, Process
from rbmc.problem.statistic_table import StatisticTable
from rbmc.problem.statistics import OnDates
from rbmc.problem.sweeps import Sweeps, check_entries, copied_sweeps, entry_name
from rbmc.problem.tables.curves import read_curve
from rbmc.problem.tables.dates import Calendar, read_dates
from rbmc.problem.tables.sources import as_mapping, as_table, self_contained

Expectation = str | Callable[[Paths], ArrayLike]

LONE_OUTPUT, MAX_OUTPUTS = "value", 256
MAX_ENTRIES = {"definitions": 2048, "curves": 256, "dates": 256}
MAX_DATES_TIMES_NOISES = 1 << 19  # the variates of one path on the coarsest level


def copied_table(heading: str, table: object, folder: Path = Path()) -> dict[str, Any]:
    """Returns a copy of definitions, curves or dates that needs no files. Those are in `folder`."""
    if not isinstance(table := {} if table is None else table, Mapping):
        raise InputError(f"{heading}: must be a table of names, headed [{heading}]")
    if len(table) > (limit := MAX_ENTRIES[heading]):
        raise InputError(f"{heading}: has {len(table):,} entries; the limit is {limit:,}")
    copies = {}
    for name, entry in table.items():
        with blame(f"{heading}.{name}"):
            copies[name] = self_contained(as_table(entry, heading), folder)
    return copies


def _named(expectation: object, scope: Scope) -> Mapping[str, Any]:
    if not isinstance(expectation, Mapping):
        return {LONE_OUTPUT: expectation}
    if not 0 < len(expectation) <= MAX_OUTPUTS:
        raise InputError(f"outputs: must have 1 to {MAX_OUTPUTS} entries, not {len(expectation)}")
    for name in expectation:
        if not (isinstance(name, str) and re.fullmatch(r"[\w.+-]+( [\w.+-]+)*", name)):
            raise InputError(f"outputs.{name!s:.60}: a name has letters, digits, _, ., + and -")
        if scope.declares(normalise(name)):
            raise InputError(f"outputs.{name}: {name} is declared twice; rename one")
    return expectation


def _dates_read(functionals: Iterable[Functional]) -> set[float]:
    statistics = (part for functional in functionals for part in functional.others.values())
    return set().union(*{part.dates for part in statistics if isinstance(part, OnDates)})


def _check_dates(functionals: list[Functional], dynamics: Dynamics) -> None:
    dates, noises = len(_dates_read(functionals)), len(dynamics.correlation)
    if dates * noises > MAX_DATES_TIMES_NOISES:
        raise InputError(
            f"expectation: has {dates:,} dates for {noises} noises; the limit on their product is "
            f"{MAX_DATES_TIMES_NOISES:,}"
        )


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise InputError(f"an expression {TOO_DEEP}") from None
    except OverflowError:
        raise InputError("process: its scale is beyond floating point; use other units") from None


@dataclass(frozen=True, repr=False)
class Problem:
    """A problem asks for E[expectation] over the paths of `process`.

    `expectation` is an expression, or a function from `Paths` to one number for each path, or
    several of those by their names. `definitions`, `curves`, `dates`, `events`, `sweeps` and
    `controls` are the tables of a problem file, with lists, arrays, or pandas' series and frames.
    Raises InputError if any part is wrong.
    """

    expectation: Expectation | Mapping[str, Expectation]
    process: Process
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    definitions: Mapping[str, float | str] = field(default_factory=dict)
    curves: Mapping[str, Any] = field(default_factory=dict)
    dates: Mapping[str, Any] = field(default_factory=dict)
    events: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sweeps: Mapping[str, Any] = field(default_factory=dict)
    controls: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.process, Process):
            classes = ", ".join(f"rbmc.{process.__name__}" for process in KINDS.values())
            raise InputError(f"process: must be one of {classes}")
        vars(self)["parameters"] = as_mapping(self.parameters)
        if not isinstance(self.parameters, Mapping):
            raise InputError('parameters: must map names to values, as in {"K": 100}')
        if isinstance(self.expectation, Mapping):
            vars(self)["expectation"] = dict(self.expectation)
        with _within_limits():
            tables = {name: copied_table(name, getattr(self, name)) for name in MAX_ENTRIES}
            vars(self).update(tables, events=copied_events(self.events))
            vars(self).update(parameters=dict(self.parameters), sweeps=copied_sweeps(self.sweeps))
            vars(self).update(controls=copied_controls(self.controls), _tuning=Tuning())
            vars(self)["_sweeps"] = Sweeps.read(self.sweeps, self.parameters, self.process)
        self._read(lambda name, value: value)
        vars(self)["_notes"] = tuple(notes.on_problem(scope_of(self), self.events))

    def _read(self, substitute: Substitution) -> None:
        with _within_limits():
            tables = {name: getattr(self, name) for name in MAX_ENTRIES}
            day_counter = DayCounter(self.process.today, self.process.day_count)
            parameters = {**sweeps_of(self).new, **self.parameters}
            scope = Scope(parameters, self.process.horizon, day_counter, substitute, **tables)
            vars(self).update(_scope=scope, _written=self._resolve(scope))
            self._tune(tuning_of(self))

    def _tune(self, tuning: Tuning) -> None:
        law, written = vars(self)["_written"]
        resolved = tuning.applied(law, written, partial(tuning_key, self))
        vars(self).update(_tuning=tuning, _resolved=resolved)

    @np.errstate(all="ignore")  # the laws check what they compute
    def _resolve(self, scope: Scope) -> tuple[Law, dict[str, Written]]:
        variables, calendar = self.process._variables(scope), Calendar(scope)
        curves = {n: read_curve(f"curves.{n}", entry, scope) for n, entry in self.curves.items()}
        for name, pieces in curves.items():
            scope.add_curve(name, pieces)
        of_events = named_dates(self.events)
        for name, entry in self.dates.items():
            skips = normalise(name) in of_events
            scope.dates[normalise(name)] = read_dates(
                f"dates.{name}", entry, calendar, scope, skips
            )
        event_dates = dates_of_events(self.events, calendar, scope)
        stops = any(self.events[name].get("stop") for name in event_dates)
        statistics = StatisticTable(variables, calendar, scope, stops)
        table = OutputTable(statistics, variables, scope)

        def read_definitions() -> None:
            if self.definitions:
                anywhere = {**variables.on_path, **variables.others}
                scope.read_definitions(
                    scope.vocabulary(anywhere, table.functions, variables.on_path)
                )

        read_definitions()
        law = self.process._law(scope, variables)
        dynamics = law.dynamics if isinstance(law, Diffusion) else law
        events = read_events(self.events, event_dates, variables, scope)
        if events and isinstance(dynamics, Dynamics):
            law = dynamics = replace(dynamics, events=events)
        starts, clocks = (
            (dynamics.starts, dynamics.clocks) if isinstance(dynamics, Dynamics) else ({}, {})
        )
        certain = {} if any(event.is_watched or 0 in event.dates for event in events) else starts
        named = _named(self.expectation, scope)

        def read_output(name: str) -> Written:
            if callable(given := named[name]):
                return Callback(given)
            return table.output(key_of(self, name), given, self.controls, certain, clocks)

        outputs = self._swept(
            {name: read_output(name) for name in named}, scope, read_definitions, read_output
        )
        if {Callback, Exercise} <= set(map(type, outputs.values())):
            raise InputError("outputs: run a Python function apart from early exercise")
        read = scope.used_names(*(key_of(self, name) for name in named)) & of_events
        for name in (name for name in self.dates if normalise(name) in read):
            read_dates(f"dates.{name}", self.dates[name], calendar, scope)  # statistics skip none
        if isinstance(dynamics, Dynamics):
            each = (f.statistics if isinstance(f, Estimand) else f for f in outputs.values())
            _check_dates([f for f in each if isinstance(f, Functional)], dynamics)
        scope.notes += on_curves(scope, starts | statistics.final_symbols(starts), variables.states)
        return law, outputs

    def _swept(
        self,
        outputs: Mapping[str, Written],
        scope: Scope,
        read_definitions: Callable[[], None],
        read_output: Callable[[str], Written],
    ) -> dict[str, Written]:
        """Reads each output again for every value of the sweeps that leave the paths alone."""
        sweeps, entries = sweeps_of(self), dict[str, Written]()
        axes = {name: sweeps.of_output(scope, key_of(self, name)) for name in outputs}
        of_process = sweeps.of_process(scope)
        for name in sweeps.values.keys() - {*of_process}.union(*axes.values()):
            raise InputError(f"sweeps.{name}: nothing depends on {name}; use it, or leave it out")
        sizes = (
            math.prod(len(sweeps.values[n]) for n in of_process + each) for each in axes.values()
        )
        check_entries(sum(sizes))
        # A sensitivity by a swept parameter shifts all its values.
        origins = vars(self).setdefault("_origins", scope.parameters)
        for name, names in axes.items():
            shifts = {n: scope.substitute(n, origins[n]) - origins[n] for n in names}
            for point in sweeps.points(names):
                if point:
                    scope.rebind({n: value + shifts[n] for n, value in point})
                    read_definitions()
                with blame(entry_name("sweeps", point)) if point else nullcontext():
                    entries[entry_name(name, point)] = read_output(name) if point else outputs[name]
        return entries

    def __repr__(self) -> str:
        names = [("parameters", ", ".join(map(str, self.parameters)))] * bool(self.parameters)
        outputs = flattened(
            self.expectation
            if isinstance(self.expectation, Mapping)
            else {"expectation": self.expectation}
        )
        return brief("Problem", [("process", self.process.kind), *names, *outputs])

    def _repr_html_(self) -> str:
        process = {key.name: getattr(self.process, key.name) for key in fields(self.process)}
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return html_table(flattened(parts | {"process": {"kind": self.process.kind, **process}}))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = tuple(getattr(self, part.name) for part in fields(self))
        return Problem, parts, (notes_of(self), tuning_of(self))

    def __setstate__(self, state: tuple[tuple[str, ...], Tuning] | dict[str, Any]) -> None:
        notes, tuning = (state["_notes"], Tuning()) if isinstance(state, dict) else state
        vars(self)["_notes"] = notes  # the parts do not tell of overrides
        self._tune(tuning)

    def __copy__(self) -> Problem:
        other = object.__new__(Problem)
        vars(other).update(vars(self))
        return other


def substituted(problem: Problem, substitute: Substitution, **changes: Any) -> Problem:
    """Returns the problem with these `changes` to its fields, and other numbers."""
    other = copy.copy(problem)
    vars(other).update(changes)
    other._read(substitute)
    return other


def check_is_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise InputError(
            f"problem: must be a Problem, not a {kind}; rbmc.load reads one from a file"
        )


def tuned(problem: Problem, tuning: Tuning) -> Problem:
    other = copy.copy(problem)
    other._tune(tuning)
    return other


def with_payoffs(problem: Problem, payoffs: Outputs) -> Problem:
    """Returns the problem with these as its only outputs, and without its sweeps."""
    other = copy.copy(problem)
    written = vars(problem)["_written"][0], payoffs
    vars(other).update(_written=written, sweeps={}, _sweeps=Sweeps({}, {}))
    other._tune(Tuning())
    return other


def tuning_of(problem: Problem) -> Tuning:
    return vars(problem)["_tuning"]


def estimands_of(problem: Problem) -> dict[str, Estimand]:
    written = vars(problem)["_written"][1]
    return {name: output for name, output in written.items() if isinstance(output, Estimand)}


def contracts_of(problem: Problem) -> dict[str, Exercise]:
    written = vars(problem)["_written"][1]
    return {name: output for name, output in written.items() if isinstance(output, Exercise)}


def tuning_key(problem: Problem, output: str) -> str:
    """Returns the name of an output's entry, with the values of the sweeps of the process."""
    is_swept = sweeps_of(problem).of_process(scope_of(problem))
    return entry_name(output, tuple(vars(problem).get("_values", {}).items()) if is_swept else ())


def expansion_of(problem: Problem, output: str) -> Expansion | None:
    return tuning_of(problem).expansions.get(tuning_key(problem, output))


def rule_of(problem: Problem, output: str) -> Rule | None:
    return tuning_of(problem).rules.get(tuning_key(problem, output))


def resolve(problem: Problem) -> tuple[Law, Functional | Callback]:
    """Returns the law of the process and the first output, parsed and with the
    parameters put in."""
    law, outputs = vars(problem)["_resolved"]
    return law, next(iter(outputs.values()))


def outputs_of(problem: Problem) -> Outputs:
    return vars(problem)["_resolved"][1]


def sweeps_of(problem: Problem) -> Sweeps:
    return vars(problem)["_sweeps"]


def output_names(problem: Problem) -> list[str]:
    """Returns the outputs as they are written. `outputs_of` has each entry of a swept one."""
    return list(problem.expectation) if isinstance(problem.expectation, Mapping) else [LONE_OUTPUT]


def key_of(problem: Problem, output: str) -> str:
    """Returns the key in the problem file of an output, or of one of its entries."""
    is_named = isinstance(problem.expectation, Mapping)
    return f"outputs.{output.partition('[')[0]}" if is_named else "expectation"


def declared_dates(problem: Problem) -> list[float]:
    """Returns all dates of [dates], which a Python function finds among its nodes."""
    return [date for dates in scope_of(problem).dates.values() for date in dates]


def dates_of(problem: Problem) -> list[float]:
    """Returns the declared dates, and those on which any output reads the path."""
    functionals = (f for f in outputs_of(problem).values() if isinstance(f, Functional))
    return [*declared_dates(problem), *_dates_read(functionals)]


def scope_of(problem: Problem) -> Scope:
    return vars(problem)["_scope"]


def notes_of(problem: Problem) -> tuple[str, ...]:
    """Returns notes on what was taken as it stands, but was probably meant otherwise."""
    return tuple(map(printable, dict.fromkeys(vars(problem)["_notes"])))


def note_overrides(problem: Problem, replaced: Mapping[str, object]) -> None:
    """Adds the notes on --set. `replaced` has the former value under each overridden key."""
    vars(problem)["_notes"] += tuple(notes.on_overrides(scope_of(problem), replaced))

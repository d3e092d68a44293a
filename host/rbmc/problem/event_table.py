"""Reads the table [events]."""

import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

import sympy

from rbmc.errors import InputError, suggestion
from rbmc.problem.event import Distribution, Event
from rbmc.problem.expressions.day_counts import is_time
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import Where
from rbmc.problem.expressions.parameter import is_constant
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.expressions.vocabulary import Dates
from rbmc.problem.rounded_times import read_on
from rbmc.problem.tables.dates import Calendar, read_dates
from rbmc.problem.tables.sources import as_table, self_contained
from rbmc.problem.variables import Variables

MAX_EVENTS = 64

_KEYS = ("on", "rate", "when", "draw", "set", "stop")
_FORMS = {
    Distribution.NORMAL: "normal(mean, deviation)",
    Distribution.UNIFORM: "uniform(low, high)",
    Distribution.EXPONENTIAL: "exponential(mean)",
}
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)

_Entry = Mapping[str, Any]
_Names = dict[str, sympy.Expr]


def _checked(entry: object, key: str, folder: Path) -> dict[str, Any]:
    if not isinstance(entry, Mapping):
        raise InputError(f"{key}: must be a table; head each event [events.NAME]")
    copy = {str(part).casefold(): value for part, value in entry.items()}
    for part in copy:
        if part not in _KEYS:
            raise InputError(f"{key}.{part:.60}: unknown key; {suggestion(part, _KEYS)}")
    for part, example in (("draw", 'draw.J = "normal(0, 1)"'), ("set", 'set.x = "x - 1"')):
        if not isinstance(copy.get(part, {}), Mapping):
            raise InputError(f"{key}.{part}: must be a table of names, as in {example}")
    if not isinstance(copy.get("stop", False), bool):
        raise InputError(f"{key}.stop: must be true or false; a condition goes in `when`")
    if "on" in copy and "rate" in copy:
        raise InputError(f"{key}: has both dates and a rate; make it two events")
    if copy.keys().isdisjoint(("on", "rate", "when")):
        raise InputError(f"{key}: never happens; add on = dates, rate = ... or when = a condition")
    if not (copy.get("set") or "stop" in copy):
        raise InputError(f'{key}: does nothing; add set.x = "..." for a state x, or stop = true')
    if "on" in copy:
        with blame(f"{key}.on"):
            copy["on"] = self_contained(as_table(copy["on"], "dates"), folder)
    return {part: dict(value) if part in ("draw", "set") else value for part, value in copy.items()}


def copied_events(table: object, folder: Path = Path()) -> dict[str, Any]:
    """Checks the form of the events, and returns a copy that needs no files from `folder`."""
    if not isinstance(table := {} if table is None else table, Mapping):
        raise InputError("events: must be a table of names; head each event [events.NAME]")
    if len(table) > MAX_EVENTS:
        raise InputError(f"events: has {len(table):,} entries; the limit is {MAX_EVENTS}")
    return {name: _checked(entry, f"events.{name}", folder) for name, entry in table.items()}


def named_dates(table: Mapping[str, _Entry]) -> set[str]:
    """Returns the names in [dates] that events may use."""
    given = (entry.get("on") for entry in table.values())
    return {normalise(on).strip() for on in given if isinstance(on, str)}


def _dates(key: str, on: object, calendar: Calendar, scope: Scope) -> Dates:
    if isinstance(on, str) and (name := normalise(on).strip()) in scope.dates:
        scope.refer(key, name)
        return scope.dates[name]
    if isinstance(on, list | Mapping):
        return read_dates(key, on, calendar, scope, for_events=True)
    if on == 0 or not isinstance(on, int | float | str) or (isinstance(on, str) and is_time(on)):
        return read_dates(key, [on], calendar, scope, for_events=True)
    count = scope.number(key, on)
    with blame(key):
        if count < 0.5 or abs(count - round(count)) > 1e-9:
            raise InputError(f"a number counts even dates; for one date write [{count:g}]")
        return calendar.even(round(count))


def _closes_early(text: str) -> bool:
    return min(accumulate((letter == "(") - (letter == ")") for letter in text), default=0) < 0


def _arguments(text: str) -> Iterator[str]:
    """Splits a text at the commas outside all brackets."""
    depth = start = 0
    for place, letter in enumerate(text):
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def _draw(
    key: str, text: object, standard: sympy.Symbol, names: _Names, scope: Scope
) -> tuple[Distribution, sympy.Expr]:
    """Returns the law of the `standard` variate, and the draw as an expression in that."""
    call = _CALL.fullmatch(normalise(text)) if isinstance(text, str) else None
    if not call or call[1].casefold() not in _FORMS or _closes_early(call[2]):
        raise InputError(
            f"{key}: must be one of {', '.join(_FORMS.values())}, in quotes; any function of a "
            "draw goes in `set`"
        )
    law, texts = Distribution(call[1].casefold()), list(_arguments(call[2]))
    if len(texts) != _FORMS[law].count(",") + 1:
        raise InputError(f"{key}: write {_FORMS[law]}")
    *first, last = (scope.read(key, text, scope.vocabulary(names)) for text in texts)
    offset = first[0] if first else 0
    scale = last - offset if law is Distribution.UNIFORM else last
    if is_constant(scale) and constant(scale) < 0:
        fault = {Distribution.UNIFORM: "a high end below its low one"}.get(law, "a negative scale")
        raise InputError(f"{key}: has {fault}; write {_FORMS[law]}")
    return law, offset + scale * standard


def _event(key: str, entry: _Entry, dates: Dates, variables: Variables, scope: Scope) -> Event:
    def read(part: str, text: object, names: _Names) -> sympy.Expr:
        expression = scope.read(f"{key}.{part}", text, scope.vocabulary(names)).xreplace(values)
        return read_on(dates, expression, scope.horizon) if dates else expression

    on_path: _Names = dict(variables.on_path)
    names, values = dict(on_path), dict[sympy.Expr, sympy.Expr]()
    draws: dict[sympy.Symbol, Distribution] = {}
    for spelling, text in entry.get("draw", {}).items():
        name, draw_key = normalise(str(spelling)), f"{key}.draw.{spelling}"
        if not name.isidentifier() or name in names or name == "T" or scope.declares(name):
            raise InputError(f"{draw_key}: a draw needs a name of its own; rename it")
        standard = sympy.Symbol(f"draw {len(draws)}")
        draws[standard], value = _draw(draw_key, text, standard, names, scope)
        names[name] = sympy.Symbol(f"drawn {name}")
        values[names[name]] = value.xreplace(values)
    rate = read("rate", entry["rate"], on_path) if "rate" in entry else None
    if rate is not None and is_constant(rate) and constant(rate) < 0:
        raise InputError(f"{key}.rate: is negative, {float(rate):g}")
    is_guard = "on" in entry or "rate" in entry
    condition = read("when", entry.get("when", 1), names if is_guard else on_path)
    if rate is not None and not condition.has(*draws):  # so that the grid resolves it
        rate, condition = Where(condition, rate, 0), sympy.S.One
    changes = {}
    for spelling, text in entry.get("set", {}).items():
        if (name := normalise(str(spelling))) not in variables.states:
            raise InputError(
                f"{key}.set.{spelling}: unknown state; {suggestion(name, variables.states)}. A "
                f'counter or a regime is a state of a system, with the equation d{name} = "0"'
            )
        changes[variables.states[name]] = read(f"set.{spelling}", text, names)
    return Event(key, dates, rate, condition, draws, changes, entry.get("stop", False))


def dates_of_events(
    table: Mapping[str, _Entry], calendar: Calendar, scope: Scope
) -> dict[str, Dates]:
    """Returns the dates, if any, of each event that may come within the horizon."""
    found = {
        name: _dates(f"events.{name}.on", entry["on"], calendar, scope) if "on" in entry else ()
        for name, entry in table.items()
    }
    return {name: dates for name, dates in found.items() if dates or "on" not in table[name]}


def read_events(
    table: Mapping[str, _Entry], dates: Mapping[str, Dates], variables: Variables, scope: Scope
) -> tuple[Event, ...]:
    """Parses all events, and returns those that `dates` names."""
    if table and variables.gaussian:
        raise InputError(
            'events: need kind = "sde" or "system"; a Brownian motion is an SDE with drift = 0 '
            "and diffusion = 1"
        )
    events = {
        name: _event(f"events.{name}", entry, dates.get(name, ()), variables, scope)
        for name, entry in table.items()
    }
    return tuple(events[name] for name in dates)

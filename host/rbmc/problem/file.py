"""Reads problems from TOML files, in whatever way an editor has saved them."""

import dataclasses
import re
import tomllib
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from rbmc.errors import InputError, suggestion
from rbmc.presentation import in_python_terms
from rbmc.problem import hints
from rbmc.problem.definition import MAX_ENTRIES, Problem, copied_table, note_overrides
from rbmc.problem.event_table import copied_events
from rbmc.problem.expressions.scope import blame
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.processes import KINDS, Process, spelling
from rbmc.problem.sweeps import is_new
from rbmc.problem.tables.correlation import with_pair
from rbmc.problem.tables.sources import as_matrix, self_contained
from rbmc.problem.text import lines_of

_TYPOGRAPHY = str.maketrans({"−": "-", "“": '"', "”": '"', "\u00a0": " "})
# TOML 1.0 wants quotes around a key that is not ASCII.
_BARE_KEY = re.compile(r"(^[ \t]*|[{,][ \t]*)([\w-]++)(?=[ \t]*=[^=])", re.MULTILINE)
# tomllib's memory grows with the square of the number of parts in a dotted key.
_ENDLESS_KEY = re.compile(
    r"""(?: ^[ \t\[]*+ | [{,][ \t]*+ )
        (?: (?: [\w-]++ | "(?:[^"\\\n]|\\.)*+" | '[^'\n]*+' ) [ \t]*+ \. [ \t]*+ ){100}""",
    re.MULTILINE | re.VERBOSE,
)
_OUTPUTS = ("expectation", "outputs", "expectations")
_OTHER_TABLES = ("events", "sweeps", "controls")
_TABLES = ("equations", "initial", "correlation")  # within [process]
_TOO_DEEP = "is nested too deeply for a problem file"


def _quoted(key: re.Match[str]) -> str:
    return key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"'


def read_toml(path: Path) -> dict[str, Any]:
    lines = [line.translate(_TYPOGRAPHY) for line in lines_of(path)]
    text = "\n".join(lines)
    if _ENDLESS_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(_BARE_KEY.sub(_quoted, text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = (lines[int(place[1]) - 1] if place else lines[-1]).strip()
        raise InputError(f"{error!s:.100}, in '{line:.60}'; {hints.broken_line(line)}") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InputError("holds a number that is too large") from None


def _table(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key}: must be a table, headed [{key}]")
    return value


def _known_keys(table: Mapping[str, Any], prefix: str, known: Collection[str]) -> dict[str, Any]:
    entries = {}
    for key, value in table.items():
        if (name := spelling(key).replace("-", "_")) in entries:
            raise InputError(f"{prefix}{key}: is given twice; remove one")
        if name not in known:
            raise InputError(f"{prefix}{key:.60}: unknown key; {hints.unknown_key(key, known)}")
        entries[name] = value
    return entries


def _require(entries: Mapping[str, Any], key: str, remedy: str) -> None:
    if key.rpartition(".")[2] not in entries:
        raise InputError(f"{key}: is missing; add {remedy}")


def _process_type(table: Mapping[str, Any]) -> type[Process]:
    kind = next((value for key, value in table.items() if spelling(key) == "kind"), None)
    if not isinstance(kind, str):
        fault = "is missing" if kind is None else "must be in quotes"
        raise InputError(f"process.kind: {fault}; {suggestion('', KINDS)}")
    if spelling(kind) not in KINDS:
        raise InputError(f"process.kind: unknown kind '{kind:.60}'; {hints.unknown_kind(kind)}")
    return KINDS[spelling(kind)]


def _override(
    overrides: Mapping[str, float | str],
    parameters: dict[str, Any],
    process: dict[str, Any],
    keys: Collection[str],
) -> dict[str, Any]:
    """Changes `parameters` and `process`. Gives the former value under each key."""
    initial = _table(process.get("initial", {}), "process.initial")
    places = {
        "T": ("process", process, "horizon"),
        **{key: ("process", process, key) for key in keys},
        **{normalise(key): ("process.initial", initial, key) for key in initial},
        **{normalise(key): ("parameters", parameters, key) for key in parameters},
    }
    replaced = {}
    for name, value in overrides.items():
        if "." in name and initial:
            with blame(f"--set {name}"):
                process["correlation"] = with_pair(process.get("correlation", {}), name, value)
            continue
        if normalise(name) not in places:
            remedy = hints.unknown_override(name, [*parameters, *initial], keys)
            raise InputError(f"--set {name}: no such parameter; {remedy}")
        heading, entries, key = places[normalise(name)]
        replaced[f"{heading}.{key}"], entries[key] = entries.get(key), value
    return replaced


def _flat(sweeps: Mapping[str, Any]) -> dict[str, Any]:
    """Joins the keys of a pair such as W1.W2, which TOML reads as a table within a table."""
    flat: dict[str, Any] = {}
    for name, entry in sweeps.items():
        is_pair = isinstance(entry, dict) and all(
            isinstance(e, list | dict) for e in entry.values()
        )
        flat |= {f"{name}.{n}": e for n, e in entry.items()} if is_pair and entry else {name: entry}
    return flat


def _problem(
    document: dict[str, Any],
    overrides: Mapping[str, float | str],
    further_sweeps: Mapping[str, Any],
    folder: Path,
) -> Problem:
    top = _known_keys(
        document, "", (*_OUTPUTS, "process", "parameters", *MAX_ENTRIES, *_OTHER_TABLES)
    )
    _require(top, "process", "a [process] table")
    table = _table(top["process"], "process")
    process_type = _process_type(table)
    in_order = sorted(dataclasses.fields(process_type), key=lambda field: bool(field.kw_only))
    fields = {field.name: field for field in in_order}
    process = _known_keys(table, "process.", ["kind", *fields])
    del process["kind"]
    given = [key for key in _OUTPUTS if key in top]
    if given[1:]:
        raise InputError(f"{given[0]}: stands beside [{given[1]}]; move it there, with a name")
    if isinstance(top.get("expectation"), dict):
        raise InputError("expectation: is a table; that of several outputs is [outputs]")
    for heading in set(given) - {"expectation"}:
        top["expectation"] = _table(top[heading], heading)
    _require(top, "expectation", 'expectation = "..." at the top of the file')

    parameters = _table(top.get("parameters", {}), "parameters")
    sweeps = _flat(_table(top.get("sweeps", {}), "sweeps"))
    for name in overrides.keys() & sweeps.keys():  # --set picks one value
        if is_new(name, [*parameters, *process.get("initial", ()), *fields]):
            parameters = {name: overrides[name], **parameters}
        del sweeps[name]
    replaced = _override(overrides, parameters, process, [k for k in fields if k not in _TABLES])
    for name, field in fields.items():
        if field.default is field.default_factory is dataclasses.MISSING:
            remedy = (
                f"a [process.{name}] table" if name in _TABLES else f"{name} = ... to [process]"
            )
            _require(process, f"process.{name}", remedy)
    if "correlation" in process:
        with blame("process.correlation"):
            process["correlation"] = self_contained(as_matrix(process["correlation"]), folder)
    tables = {name: copied_table(name, top.get(name), folder) for name in MAX_ENTRIES}
    tables["events"] = copied_events(top.get("events"), folder)
    tables["sweeps"] = sweeps | dict(further_sweeps)
    tables["controls"] = top.get("controls", {})
    try:
        problem = Problem(top["expectation"], process_type(**process), parameters, **tables)
    except InputError as error:
        if given != ["expectations"]:
            raise
        raise InputError(re.sub("^outputs", "expectations", str(error))) from None
    note_overrides(problem, replaced)
    return problem


def read_problem(
    path: str | PathLike[str], overrides: Mapping[str, float | str], sweeps: Mapping[str, Any]
) -> Problem:
    with blame(str(path)):
        try:
            return _problem(read_toml(Path(path)), overrides, sweeps, Path(path).parent)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None


@in_python_terms()
def load(
    path: str | PathLike[str],
    overrides: Mapping[str, float | str] | None = None,
    sweeps: Mapping[str, Any] | None = None,
) -> Problem:
    """Reads a problem file. `overrides` replaces parameters, initial values or process keys, and
    `sweeps` adds to the table [sweeps].

    The CSV files that it names are relative to it.
    """
    return read_problem(path, overrides or {}, sweeps or {})

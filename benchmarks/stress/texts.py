"""Edits the expressions of a case as text, so that nothing of rbmc enters a true value."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .case import Case

Edit = Callable[[str], str]

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")
_CALL = re.compile(r"(?<![\w.])([^\W\d]\w*)\(")
_NOT_EXPRESSIONS = ("kind", "expansion", "interpolation", "file")


def names_in(text: str) -> set[str]:
    return set(_NAME.findall(text))


def substituted(text: str, meanings: Mapping[str, str]) -> str:
    """Replaces all these names at once."""
    return _NAME.sub(lambda name: meanings.get(name[0], name[0]), text)


def with_calls(text: str, write: Callable[[str, list[str]], str | None]) -> str:
    """Replaces each call for which `write` has a text, from its name and its edited arguments."""
    if not (call := _CALL.search(text)):
        return text
    arguments, start, depth = [], call.end(), 1
    for place in range(start, len(text)):
        depth += {"(": 1, ")": -1}.get(text[place], 0)
        if not depth or (depth == 1 and text[place] == ","):
            arguments.append(with_calls(text[start:place].strip(), write))
            start = place + 1
        if not depth:
            break
    written = write(call[1], arguments) or f"{call[1]}({', '.join(arguments)})"
    return text[: call.start()] + written + with_calls(text[start:], write)


def _edited(value: Any, edit: Edit) -> Any:
    if isinstance(value, Mapping):
        return {k: v if k in _NOT_EXPRESSIONS else _edited(v, edit) for k, v in value.items()}
    if isinstance(value, list):
        return [_edited(part, edit) for part in value]
    return edit(value) if isinstance(value, str) else value


def with_payoffs(case: Case, edit: Edit) -> Case:
    """Edits the outputs and the definitions."""
    wanted = case.sensitivity
    return replace(
        case,
        payoff=case.payoff._replace(text=edit(case.payoff.text)),
        extras=replace(case.extras, definitions=_edited(case.extras.definitions, edit)),
        sensitivity=wanted and wanted._replace(outputs=_edited(wanted.outputs, edit)),
    )


def with_texts(case: Case, edit: Edit) -> Case:
    """Edits every expression."""
    case = with_payoffs(case, edit)
    curves, dates = _edited(case.extras.curves, edit), _edited(case.extras.dates, edit)
    return replace(
        case,
        process=_edited(case.process, edit),
        parameters=_edited(case.parameters, edit),
        extras=replace(case.extras, curves=curves, dates=dates),
    )

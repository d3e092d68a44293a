"""Replaces the dates and tenors in the text of an expression by their times.

5M may also mean a product or five million, so a bare tenor is read only where nothing but a time
can stand.
"""

import re
from collections.abc import Callable, Collection

from rbmc.errors import InputError
from rbmc.problem.expressions.day_counts import TENOR, DayCounter, is_time
from rbmc.problem.expressions.tokens import MAX_LENGTH, names_in, normalise

_ISO = r"(?:19|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}"
_SLASHED = r"[0-9]{1,2}/[0-9]{1,2}/(?:19|2[01])[0-9]{2}|(?:19|2[01])[0-9]{2}/[0-9]{1,2}/[0-9]{1,2}"
_CANDIDATE = re.compile(
    rf"""(?P<quote>["'])(?P<quoted>[^"']{{1,60}})(?P=quote)"""
    rf"|(?<![\w.])(?:(?P<iso>{_ISO})|(?P<slashed>{_SLASHED})|(?P<tenor>{TENOR.pattern}))(?![\w.])",
    re.IGNORECASE,
)


def _argument(text: str, position: int) -> tuple[str, int]:
    """Returns the function within whose brackets a position lies, and which argument that is."""
    depth = commas = 0
    for index in reversed(range(position)):
        depth += (text[index] == ")") - (text[index] == "(")
        commas += text[index] == "," and not depth
        if depth < 0:
            return "".join(re.findall(r"\w+$", text[max(index - 80, 0) : index].rstrip())), commas
    return "", 0


def _takes_time(text: str, start: int, end: int, curves: Collection[str]) -> bool:
    """Returns whether a part is compared with t, or is the time of `at` or a curve's first."""
    before, after = text[:start].rstrip(), text[end:].lstrip()
    if re.search(r"\bt ?[<>]=?$", before[-8:]) or re.match(r"[<>]=? ?t\b", after):
        return True
    if not (before.endswith(("(", ",")) and after.startswith((",", ")"))):
        return False
    function, place = _argument(text, start)
    return (function.casefold(), place) == ("at", 1) or (function in curves and place == 0)


def with_times(
    text: str, day_counter: DayCounter, is_declared: Callable[[str], bool], curves: Collection[str]
) -> str:
    """Returns the text with numbers of years in place of its dates and tenors."""
    if len(text) > MAX_LENGTH:
        return text
    normal = normalise(text)

    def replacement(found: re.Match[str]) -> str:
        written = found["quoted"] or found[0].rstrip()
        if found["tenor"] or (found["slashed"] and not day_counter.today):
            is_product = any(map(is_declared, names_in(written)))
            if is_product or not _takes_time(normal, *found.span(), curves):
                return found[0]
        if not is_time(written):
            if found["iso"]:
                raise InputError(f"there is no date {written}; for a difference, put in spaces")
            return found[0]
        return f"({day_counter.years(written)!r})"

    replaced = _CANDIDATE.sub(replacement, normal)
    return text if replaced == normal else replaced

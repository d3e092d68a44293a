"""What can go wrong, by whose turn it is to act."""

import re
import shlex
import sys
from collections.abc import Iterable
from difflib import get_close_matches

# Above the likeness of theta and beta, and up to that of two swapped letters in four.
_LIKENESS_OF_A_SLIP = 0.75


def printable(text: object) -> str:
    """Escapes every character that would steer a terminal, or reorder the text around it."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


class InputError(ValueError):
    """The problem or an option is wrong. The message names the key and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class DeviceError(RuntimeError):
    """A device, its link or a tool failed."""

    def __str__(self) -> str:
        return printable_lines(super().__str__())  # a tool's output has several


class DoesNotFit(Exception):
    """A back end cannot hold the problem, so another is tried. The message says why."""


def misspelling(word: str, known: Iterable[str]) -> str | None:
    """Finds the name of which `word` is a typo. sigma2 is none of sigma, nor gbm of fbm."""

    def outline(name: str) -> tuple[str, list[str]]:
        return name[:1], re.findall(r"[0-9_]", name)

    word = word.casefold()
    alike = {
        folded: name
        for name in known
        if outline(folded := name.casefold()) == outline(word) and abs(len(folded) - len(word)) < 2
    }
    matches = get_close_matches(word, alike, n=1, cutoff=_LIKENESS_OF_A_SLIP)
    return alike[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Words the remedy for an unknown `word`: its nearest match, or else all that is known."""
    known = sorted(known)
    by_folded_case = {name.casefold(): name for name in known}
    if matches := get_close_matches(word.casefold(), by_folded_case, n=1):
        return f"did you mean '{by_folded_case[matches[0]]}'?"
    return f"use one of {', '.join(known)}"


def install_line(extra: str) -> str:
    """Returns the command that installs an extra of this very rbmc, with this Python's pip."""
    return f'{shlex.quote(sys.executable)} -m pip install "rbmc[{extra}]"'


def missing_extra(error: ImportError, purpose: str, extra: str) -> DeviceError:
    return DeviceError(f"{purpose} needs the package {error.name}; run: {install_line(extra)}")

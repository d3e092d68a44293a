"""Splits the text of an expression into tokens."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from rbmc.errors import InputError

MAX_LENGTH = 20_000

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"),
        **dict.fromkeys("×·⋅∗", "*"),
        "÷": "/",
        "≤": "<=",
        "≥": ">=",
    }
)
_SUPERSCRIPTS = re.compile("[⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NESTING = {**dict.fromkeys("([{", 1), **dict.fromkeys(")]}", -1)}
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<symbol>\*\*|<=|>=|==|!=|\S)
    )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "symbol" or "end"
    text: str
    start: int

    def touches(self, following: "Token") -> bool:
        return self.start + len(self.text) == following.start


def normalise(text: str) -> str:
    """Gives one spelling for characters that look alike, such as the micro sign and mu."""
    text = _SUPERSCRIPTS.sub(lambda power: f"^{power.group()}", text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


def tokenise(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"is {len(text):,} characters long; the limit is {MAX_LENGTH:,}")
    text = normalise(text)
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        tokens.append(Token(kind, match.group(kind), match.start(kind)))
    return [*tokens, Token("end", "", len(text))]


def names_in(text: str, functions: bool = False) -> list[str]:
    """Returns the names in the order of their first use, with those of `functions`
    only on request."""
    pairs = ((token, after) for token, after in pairwise(tokenise(text)) if token.kind == "name")
    return list(dict.fromkeys(name.text for name, after in pairs if functions or after.text != "("))


def bracketed(tokens: Sequence[Token], opening: int) -> Sequence[Token]:
    """Returns what stands within the bracket at `opening`; nothing if there is no bracket."""
    depth = 0
    for position in range(opening, len(tokens)):
        depth += _NESTING.get(tokens[position].text, 0)
        if depth <= 0:
            return tokens[opening + 1 : position]
    return tokens[opening + 1 : -1]


def separators(tokens: Sequence[Token], opening: int) -> list[int]:
    """Returns the positions of the commas between the arguments in the bracket at `opening`."""
    depth, positions = 0, []
    for position, token in enumerate(bracketed(tokens, opening), opening + 1):
        depth += _NESTING.get(token.text, 0)
        if token.text == "," and not depth:
            positions.append(position)
    return positions


def opening_of(tokens: Sequence[Token], closing: int) -> int:
    """Returns the position of the bracket that the one at `closing` closes."""
    depth = 0
    for position in range(closing, 0, -1):
        depth += _NESTING.get(tokens[position].text, 0)
        if not depth:
            return position
    return 0

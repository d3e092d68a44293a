"""Finds texts that parse, but probably not as their writer meant."""

import re
from collections.abc import Iterator, Sequence

from rbmc.problem.expressions.habits import POSITIVE_PART
from rbmc.problem.expressions.tokens import Token, opening_of, tokenise

_SIGNS = ("+", "-")
_RAISED_SIGN = re.compile("⁺|₊|⁻(?![⁰¹²³⁴⁵⁶⁷⁸⁹])")
# These two match the tokens, with one space between them.
_BARE_EXPONENT = re.compile(r"(?<!\S)e (?:\^|\*\*) (?:- [\w.]+ [*/] |[\w.]+ \* [tT]\b)")
_BARE_ROOT = re.compile(r"(?:\^|\*\*) (?:- )?1 / [0-9]")


def _marks_a_part(tokens: Sequence[Token], position: int) -> bool:
    """Returns whether this is the sign of (u)+ or u^+, which took what follows as its operand."""
    before, sign, after = tokens[position - 1 : position + 2]
    if sign.text not in _SIGNS:
        return False
    if before.text == "^":
        return sign.text == "+" or after.text in _SIGNS
    if before.text != ")" or not before.touches(sign):
        return False
    opening = opening_of(tokens, position - 1)
    is_call = opening > 0 and tokens[opening - 1].kind == "name"
    return after.text in _SIGNS or (sign.text == "+" and not is_call and not sign.touches(after))


def misreadings(text: str) -> Iterator[str]:
    tokens = tokenise(text)
    spaced = " ".join(token.text for token in tokens)
    if _RAISED_SIGN.search(text):
        yield f"a raised or lowered sign is read as a plain one; {POSITIVE_PART}"
    elif any(_marks_a_part(tokens, position) for position in range(1, len(tokens) - 1)):
        yield f"the sign in (u)+ or u^+ is read as belonging to what follows it; {POSITIVE_PART}"
    if _BARE_EXPONENT.search(spaced):
        yield "e^a * b is read as (e^a) * b; for a longer exponent write exp(a * b)"
    if _BARE_ROOT.search(spaced):
        yield "u^1/2 is read as (u^1) / 2; for a root write u^(1/2)"
    if "LOG (" in spaced:
        yield "LOG is the natural logarithm; a spreadsheet's is log(u) / log(10)"

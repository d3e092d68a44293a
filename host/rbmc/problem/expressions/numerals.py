"""Gives remedies for numbers with commas or percent signs, in expressions and in a file's lines."""

import re

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")
_DECIMAL_COMMA = re.compile(r"(?:[0-9]+|[0-9]{1,3}(?:\.[0-9]{3})+),[0-9]+(?:[eE][-+]?[0-9]+)?")

NO_SEPARATORS = "write numbers with a decimal point, and no thousands separator"


def without_commas(numeral: str) -> str:
    """Gives every reading of a numeral, as 1,000 is a thousand in London and one in Paris."""
    readings = []
    if _THOUSANDS.fullmatch(numeral):
        readings.append(f"a thousands separator; write {numeral.replace(',', '')}")
    if _DECIMAL_COMMA.fullmatch(numeral):
        readings.append(f"a decimal comma; write {numeral.replace('.', '').replace(',', '.')}")
    return f"that may be {'. Or it is '.join(readings)}" if readings else NO_SEPARATORS


def without_percent(numeral: str) -> str:
    return f"for {numeral}% write {float(numeral.replace(',', '.')) / 100:.12g}"

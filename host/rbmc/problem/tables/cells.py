"""Reads numbers as spreadsheets write them: with a decimal point or comma, in
groups, or in percent."""

import math
import re

from rbmc.problem.expressions.day_counts import is_time


def _numeral(mark: str, grouping: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<sign>[-+]?) (?=[{mark}]?[0-9])
        (?P<whole>[1-9][0-9]{{0,2}} (?:[{grouping}\ '’][0-9]{{3}})+ | [0-9]*+)
        (?:[{mark}] (?P<fraction>[0-9]*+))? (?:[eE] (?P<exponent>[-+]?[0-9]{{1,4}}))?
        \ ?(?P<percent>%?)""",
        re.VERBOSE,
    )


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_FAILED_NUMBER = re.compile(
    r"""\W*[0-9]\S* (?:\ \S{1,3})?       # a slip in a number, a date or a tenor
      | \w+\ [0-9]*[.,][0-9]+            # about 0.5
      | \#?n/?a | nan | null | -?inf | \#\w\S*[!?]""",
    re.VERBOSE | re.IGNORECASE,
)


def readings(cell: str) -> dict[str, float]:
    """Returns a cell's value by each decimal mark with which it is a number."""
    values = {}
    for mark, numeral in _NUMERALS.items():
        if match := numeral.fullmatch(cell):
            whole = re.sub("[^0-9]", "", match["whole"])
            # Moving the point gives 7% the very bits of 0.07, which a division would not.
            exponent = int(match["exponent"] or 0) - 2 * bool(match["percent"])
            value = float(f"{match['sign']}0{whole}.{match['fraction'] or 0}e{exponent}")
            if math.isfinite(value):
                values[mark] = value
    return values


def is_number(cell: str) -> bool:
    return any(numeral.fullmatch(cell) for numeral in _NUMERALS.values())


def is_value(cell: str) -> bool:
    """Returns whether a cell is a number, a date or a tenor."""
    return is_number(cell) or is_time(cell)


def is_meant_as_number(cell: str) -> bool:
    return is_value(cell) or bool(_FAILED_NUMBER.fullmatch(cell))

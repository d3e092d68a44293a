"""Fixings, which are the values at single dates, as read from a trace of the paths.

In a step graph each fixing is a state that every step has to carry, so n of them on n dates take
n^2 operations. The trace takes n.
"""

from collections.abc import Mapping

import sympy

from rbmc.problem.statistics import OnDates, Statistic
from rbmc.schemes.scheme import Outcome
from rbmc.schemes.structured.accumulators import nearest_nodes
from rbmc.schemes.structured.step import at
from rbmc_model.formats import FloatArray

_MOST_CARRIED_DATES = 128  # up to about here, machine code makes up for the square


def many_fixings(statistics: Mapping[sympy.Symbol, Statistic]) -> dict[sympy.Symbol, OnDates]:
    """Returns the fixings if they have so many dates that a trace is faster, and else none."""
    fixings = {
        symbol: part
        for symbol, part in statistics.items()
        if isinstance(part, OnDates) and len(part.dates) == 1 and not part.previous
    }
    return fixings if len({part.dates for part in fixings.values()}) > _MOST_CARRIED_DATES else {}


def fixings_on(
    fixings: Mapping[sympy.Symbol, OnDates],
    nodes: FloatArray,
    paths: Mapping[sympy.Symbol, FloatArray],
) -> Outcome:
    """Reads the fixings from each state's `paths`, which lie as [node, path]."""
    rows = nearest_nodes([part.dates[0] for part in fixings.values()], nodes)
    return {
        symbol: at(part.of, {state: paths[state][row] for state in part.of.free_symbols})
        for (symbol, part), row in zip(fixings.items(), rows, strict=True)
    }

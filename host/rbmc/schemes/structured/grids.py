"""The nodes in time of a problem's level 0."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy

from rbmc.problem.breakpoints import compound_parts
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.statistics import Extreme, Integral, OnDates, Statistic
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray, IntArray

Statistics = Mapping[sympy.Symbol, Statistic]


def watched(statistics: Statistics) -> list[sympy.Expr]:
    """Lists the expressions that these statistics read all along a path."""
    return [part.of for part in statistics.values() if isinstance(part, Integral | Extreme)]


def _at_fixed_states(expressions: list[sympy.Expr], dynamics: Dynamics) -> Iterator[sympy.Expr]:
    """Yields parts such as sin(x + 100 t) with the states held, so that they are functions of t."""
    starts = {state: sympy.Float(float(start) or 1) for state, start in dynamics.starts.items()}
    for part in compound_parts(expressions):
        if part.has(TIME) and part.free_symbols != {TIME}:
            yield part.xreplace(starts)


def timeline_of(
    dynamics: Dynamics, statistics: Statistics, dates: Sequence[float] = ()
) -> Timeline:
    dated = [part for part in statistics.values() if isinstance(part, OnDates)]
    expressions = [*dynamics.coefficients, *watched(statistics)]
    expressions += (event.rate for event in dynamics.events if event.rate is not None)
    expressions += (event.condition for event in dynamics.events if event.is_watched)
    dates = [*dates, *(date for event in dynamics.events for date in event.dates)]
    return Timeline(
        [*expressions, *_at_fixed_states(expressions, dynamics)],
        dynamics.horizon,
        [*dates, *(date for part in dated for date in part.dates)],
    )


def divided(nodes: FloatArray, parts: IntArray | int) -> FloatArray:
    """Divides each cell into so many equal parts."""
    places = np.append(0, np.cumsum(np.broadcast_to(parts, len(nodes) - 1)))
    return np.interp(np.arange(places[-1] + 1), places, nodes)


def matched(dates: FloatArray, others: FloatArray) -> FloatArray:
    """Picks a date for each of the others, twice where two coincide, or none if that fails."""
    if len(dates) == len(others):
        return dates
    middles = (dates[:-1] + dates[1:]) / 2
    nearest = np.searchsorted(middles, others * (dates[-1] / others[-1]))
    return dates[nearest] if len(np.unique(nearest)) == len(dates) else np.empty(0)


def balanced(nodes: FloatArray) -> FloatArray:
    """Splits the cells that are far wider than their mean, as every level only halves them."""
    widths = np.diff(nodes)
    return divided(nodes, np.maximum(np.floor(widths / widths.mean()), 1).astype(int))

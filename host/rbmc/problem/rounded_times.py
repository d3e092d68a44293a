"""Lets a comparison with t, or a stepped curve, take a time within rounding of a date as that date.

A date is computed and a threshold is typed, so 2 T / 3 and 0.666666666666667 differ, and the side
on which they do would decide a whole payment.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import sympy

from rbmc.problem.breakpoints import compound_parts, jumps
from rbmc.problem.expressions.constants import ROUNDING, number
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import FUNCTIONS, TIME, NonNegative, Positive, Where
from rbmc_model.formats import FloatArray

_BEFORE = sympy.Symbol("the date before")
_ZERO = np.zeros(1)


@np.errstate(all="ignore")
def read_on(
    dates: Sequence[float],
    g: sympy.Expr,
    horizon: float,
    previous: Mapping[sympy.Symbol, sympy.Expr] | None = None,
) -> sympy.Expr:
    """Returns g with each jump that is within rounding of a date moved to its proper side."""
    if not any(jumps(part) or part.func is Where for part in compound_parts([g])):
        return g
    earlier = {symbol: h.xreplace({TIME: _BEFORE}) for symbol, h in (previous or {}).items()}
    times, before = np.array(dates), np.array([0, *dates[:-1]])

    def margin(argument: sympy.Expr, points: FloatArray = _ZERO) -> sympy.Expr:
        """Returns how far rounding moves an argument that meets a point on a date, or else 0."""
        in_time = argument.xreplace(earlier)
        if not in_time.free_symbols or in_time.free_symbols - {TIME, _BEFORE}:
            return sympy.S.Zero
        function, rounding = numerical(in_time, TIME, _BEFORE), ROUNDING * horizon
        low, here, high = (
            function(times + n * rounding, before - n * rounding) for n in (-1, 0, 1)
        )
        # The lesser change, as the argument may jump or be undefined on one side.
        reach = np.fmin(np.abs(here - low), np.abs(high - here))
        meets = np.searchsorted(points, here - reach) < np.searchsorted(
            points, here + reach, "right"
        )
        return number(2 * float(reach[meets & np.isfinite(reach)].max(initial=0)))

    @cache
    def rebuilt(part: sympy.Expr) -> sympy.Expr:
        arguments = tuple(map(rebuilt, part.args))
        if part.func in (Positive, NonNegative, FUNCTIONS["sign"], Where):
            if (slack := margin(first := arguments[0])) != 0:
                above, below = Positive(first - slack), Positive(-first - slack)
                if part.func is Where:
                    return Where(above + below, *arguments[1:])
                return {Positive: above, NonNegative: NonNegative(first + slack)}.get(
                    part.func, above - below
                )
        elif jumps(part):
            pairs = zip(arguments, part.body.points, strict=True)
            arguments = tuple(argument + margin(argument, points) for argument, points in pairs)
        return part if arguments == part.args else part.func(*arguments)

    return rebuilt(g)

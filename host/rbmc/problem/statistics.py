"""Defines what a functional may ask of a path. Each `of` is an expression in the states and t."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy


@dataclass(frozen=True)
class Final:
    """This is a state's value at the horizon, or where the path stops."""

    of: sympy.Symbol  # a state, or t


@dataclass(frozen=True)
class Integral:
    """This is an integral along the path."""

    of: sympy.Expr


@dataclass(frozen=True)
class Extreme:
    """This is a minimum or a maximum in continuous time."""

    of: sympy.Expr
    side: int  # -1 for the minimum, 1 for the maximum


@dataclass(frozen=True)
class OnDates:
    """This is a sum, a minimum or a maximum over some dates."""

    of: sympy.Expr
    side: int  # -1 for the minimum, 1 for the maximum, 0 for the sum
    dates: tuple[float, ...]  # ascending
    # Further symbols in `of`: the values of these on the date before, or at time 0.
    previous: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict, hash=False)
    # Whether a path that has stopped before the one date gives its value at the stop, or nothing.
    outlasts_stop: bool = False


Statistic = Final | Integral | Extreme | OnDates

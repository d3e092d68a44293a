"""Holds an event, parsed and with the parameters put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import sympy


class Distribution(StrEnum):
    """These are the standard laws of a draw."""

    NORMAL = "normal"
    UNIFORM = "uniform"  # on (0, 1)
    EXPONENTIAL = "exponential"  # of mean 1


@dataclass(frozen=True, eq=False)
class Event:
    """An event comes on dates, at a rate, or with neither as its condition becomes true.

    Its expressions are in the states, t and the symbols of its draws.
    """

    key: str  # in the problem file
    dates: tuple[float, ...]  # ascending
    rate: sympy.Expr | None
    condition: sympy.Expr  # holds where it is not zero; beside dates or a rate, it is a guard
    draws: Mapping[sympy.Symbol, Distribution]
    changes: Mapping[sympy.Symbol, sympy.Expr]  # the new values of some states
    stops: bool

    @property
    def is_watched(self) -> bool:
        """Whether it comes as its condition becomes true."""
        return not self.dates and self.rate is None

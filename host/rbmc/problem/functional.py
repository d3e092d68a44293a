"""Defines a functional: an expression in a few statistics of the path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from rbmc.problem.expressions.evaluate import Evaluator, constant, value_of
from rbmc.problem.expressions.functions import FUNCTIONS, TIME, X
from rbmc.problem.expressions.parameter import split_constant
from rbmc.problem.statistics import Extreme, Final, Integral, Statistic

FINAL, MINIMUM, MAXIMUM = sympy.symbols("final minimum maximum")
CLASSIC: Mapping[sympy.Symbol, Statistic] = {
    FINAL: Final(X),
    MINIMUM: Extreme(X, -1),
    MAXIMUM: Extreme(X, 1),
}
_NEGLIGIBLE = 1e-300


class Threshold(NamedTuple):
    """A threshold is a number with which a statistic is compared."""

    statistic: sympy.Symbol
    value: float
    direction: int  # 1 if the comparison holds above the value, -1 if below


def threshold_of(step: sympy.Expr) -> Threshold | None:
    """Returns what a comparison tests, if that is one statistic against a number."""
    offset, rest = split_constant(step.args[0], sympy.Add)
    slope, statistic = split_constant(rest, sympy.Mul)
    if not statistic.is_Symbol:
        return None
    return Threshold(statistic, constant(-offset / slope), 1 if constant(slope) > 0 else -1)


@dataclass(frozen=True)
class Functional:
    """A functional is the expression `outer` in symbols, each of which stands for a statistic."""

    outer: sympy.Expr
    integrands: Mapping[sympy.Symbol, sympy.Expr]  # in x and t, for each integral in `outer`
    # Those on dates, the extremes of anything but x, and all of a system.
    others: Mapping[sympy.Symbol, Statistic] = field(default_factory=dict)

    @property
    def classic(self) -> bool:
        """Returns whether it has only the end, the extremes and integrals of a scalar path."""
        return not self.others

    def within(self, low: float, high: float) -> "Functional":
        """Returns the functional for a process that stays in [low, high], while its
        steps may overshoot."""

        def clipped(x: sympy.Expr) -> sympy.Expr:
            x = FUNCTIONS["max"](x, low) if math.isfinite(low) else x
            return FUNCTIONS["min"](x, high) if math.isfinite(high) else x

        # The outer expression keeps its form wherever it is defined anyway.
        partial = [power for power in self.outer.atoms(sympy.Pow) if not power.exp.is_Integer]
        partial += self.outer.atoms(*(FUNCTIONS[name] for name in ("log", "asin", "acos")))
        states = {symbol: clipped(symbol) for symbol in (FINAL, MINIMUM, MAXIMUM, X)}
        return Functional(
            self.outer.xreplace({part: part.xreplace(states) for part in partial}),
            {symbol: g.xreplace(states) for symbol, g in self.integrands.items()},
            self.others,
        )

    def with_outer(self, outer: sympy.Expr) -> "Functional":
        """Returns another functional of some of the same statistics."""
        used = (outer := sympy.sympify(outer)).free_symbols
        integrands = {symbol: g for symbol, g in self.integrands.items() if symbol in used}
        return Functional(outer, integrands, {s: p for s, p in self.others.items() if s in used})

    @property
    def drawn(self) -> "Functional":
        """The same functional, for a caller that needs its whole law. A scheme keeps only the mean
        where it replaces a barrier by its chance to hold, or reads an integrand at a random
        time. This prevents both."""
        extremes = (symbol for symbol, part in self.parts.items() if isinstance(part, Extreme))
        squares = (symbol**2 for symbol in self.integrands)
        return self.with_outer(self.outer + _NEGLIGIBLE * (sum(extremes) + sum(squares)))

    @cached_property
    def statistics(self) -> tuple[sympy.Symbol, ...]:
        return tuple(sorted(self.outer.free_symbols, key=str))

    @cached_property
    def extremes(self) -> tuple[sympy.Symbol, ...]:
        return tuple(symbol for symbol in self.statistics if symbol in (MINIMUM, MAXIMUM))

    @cached_property
    def parts(self) -> dict[sympy.Symbol, Statistic]:
        """Returns what each of the statistics is."""
        known = {**CLASSIC, **self.others}
        return {s: known.get(s) or Integral(self.integrands[s]) for s in self.statistics}

    def integrands_at(self, x: Any, time: Any) -> dict[sympy.Symbol, Any]:
        evaluate = Evaluator(list(self.integrands.values()), X, TIME)
        return dict(zip(self.integrands, evaluate(x, time), strict=True))

    def of(self, statistics: Mapping[Any, Any]) -> Any:
        return value_of(self.outer, statistics)

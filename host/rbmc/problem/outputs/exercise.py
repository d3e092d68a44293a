"""The output exercise(g, D). A rule for it is an ordinary event on those dates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy

from rbmc.problem.breakpoints import compound_parts
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.event import Event
from rbmc.problem.expressions.functions import FUNCTIONS, STEPS, TIME, NonNegative, Positive
from rbmc.problem.functional import Functional
from rbmc.problem.outputs.rules import Rule
from rbmc.problem.statistics import Final, OnDates

_MAX, _MIN = FUNCTIONS["max"], FUNCTIONS["min"]
_MOST_KINKS = 6


def _operands(part: sympy.Expr, function: Any) -> list[sympy.Expr]:
    """Undoes the nesting of max(a, b, c)."""
    return (
        [u for a in part.args for u in _operands(a, function)] if part.func is function else [part]
    )


def _kinks(part: sympy.Expr, states: set[sympy.Symbol]) -> Iterator[sympy.Expr]:
    """Yields expressions that are zero where a function has a kink or a jump."""
    if part.func in (*STEPS, FUNCTIONS["abs"], FUNCTIONS["sign"]):
        yield part.args[0]
    elif part.func in (_MAX, _MIN):
        operands = _operands(part, part.func)
        varying = [u for u in operands if u.has(*states)]
        if fixed := [u for u in operands if not u.has(*states)]:
            yield reduce(part.func, varying) - reduce(part.func, fixed)
        if varying[2:]:  # only the two foremost matter
            other = _MIN if part.func is _MAX else _MAX
            best, second = part.func(*varying[:2]), other(*varying[:2])
            for u in varying[2:]:
                best, second = part.func(best, u), part.func(second, other(best, u))
            yield best - second
        elif varying[1:]:
            yield varying[0] - varying[1]


@dataclass(frozen=True)
class Exercise:
    """The right to take the `payoff`, an expression in the states and t, once on some date."""

    payoff: sympy.Expr
    dates: tuple[float, ...]
    states: tuple[sympy.Symbol, ...] = ()

    @cached_property
    def kinks(self) -> list[sympy.Expr]:
        """Lists the kinks from the outermost on. A smooth payoff has one where it is zero."""
        parts = [part for part in compound_parts([self.payoff])[::-1] if part.has(*self.states)]
        nested = {
            a
            for part in parts
            if part.func in (_MAX, _MIN)
            for a in part.args
            if a.func is part.func
        }
        found = (u for part in parts if part not in nested for u in _kinks(part, {*self.states}))
        return list(found)[:_MOST_KINKS] or [self.payoff]

    @property
    def variables(self) -> list[sympy.Expr]:
        """Lists all that a rule may read."""
        return [*self.kinks, *self.states]

    @property
    def on_all_dates(self) -> Functional:
        """A functional that stands in for it until there is a rule."""
        symbol = sympy.Symbol("on all dates")
        return Functional(symbol, {}, {symbol: OnDates(self.payoff, 1, self.dates)})

    def recording(
        self, dynamics: Dynamics, when: sympy.Expr, records: Mapping[sympy.Symbol, sympy.Expr]
    ) -> tuple[Dynamics, Functional]:
        """Adds states that an event sets on the dates. The functional is the first one's end."""
        first, added = next(iter(records)), (Equation(s, 0.0, sympy.S.Zero, {}) for s in records)
        events = (*dynamics.events, Event(first.name, self.dates, None, when, {}, records, False))
        changed = replace(dynamics, equations=(*dynamics.equations, *added), events=events)
        end = sympy.Symbol(f"final {first.name}")
        return changed, Functional(end, {}, {end: Final(first)})

    def under(self, rule: Rule, dynamics: Dynamics) -> tuple[Dynamics, Functional]:
        """Returns the paths on which the holder follows the rule, and what that pays.

        The event ends this contract alone, as other outputs may read the rest of the path.
        """
        middles = np.convolve(self.dates, [0.5, 0.5], "valid") if self.dates[1:] else np.empty(0)

        def body(time: Any, payoff: Any, *variables: Any) -> Any:
            return rule.margin(np.searchsorted(middles, time), payoff, variables)

        function = type("margin", (sympy.Function,), {"body": staticmethod(body)})
        margin = function(TIME, self.payoff, *(self.variables[n] for n in rule.variables))
        paid, ended = (sympy.Symbol(f"{n} {len(dynamics.equations)}") for n in ("paid", "ended"))
        when = Positive(0.5 - ended) * Positive(self.payoff) * NonNegative(margin)
        return self.recording(dynamics, when, {paid: self.payoff, ended: sympy.S.One})

"""Collects the statistics that a problem's expressions ask for. Equal ones share a symbol."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions import habits
from rbmc.problem.expressions.constants import folded, number, substituted
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import TIME, Where, X
from rbmc.problem.expressions.parameter import is_constant, split_constant
from rbmc.problem.expressions.scope import Scope
from rbmc.problem.expressions.vocabulary import Dates
from rbmc.problem.functional import CLASSIC, Functional
from rbmc.problem.rounded_times import read_on
from rbmc.problem.statistics import Extreme, Final, Integral, OnDates, Statistic
from rbmc.problem.tables.dates import Calendar
from rbmc.problem.variables import Variables

MAX_STATISTICS = 2048

_EXTREMES = {-1: "minimum", 1: "maximum"}
Clocks = Mapping[sympy.Symbol, sympy.Expr]  # states that are expressions in t
When = Dates | float  # the dates of a name in [dates], or a number


class StatisticTable:
    """This gives the parser its functions of a path, and each different statistic a symbol."""

    def __init__(
        self, variables: Variables, calendar: Calendar, scope: Scope, stops: bool = False
    ) -> None:
        """If an event `stops` paths, the time of a final value is random, and sums end early."""
        self._stops = stops
        self._variables, self._calendar, self._scope = variables, calendar, scope
        self._symbols: dict[Statistic, sympy.Symbol] = {part: s for s, part in CLASSIC.items()}
        self._counts = Counter[str]()
        self._earlier: dict[sympy.Expr, sympy.Symbol] = {}
        self.functions: Mapping[str, Callable[..., sympy.Expr]] = {
            "final": self._final,
            "integral": self._integral,
            "average": self._average,
            "norm": lambda g: sympy.sqrt(self._integral(g**2)),
            **{name: partial(self._extreme, side) for side, name in _EXTREMES.items()},
            "at": self._at,
            "sum": lambda g, when: self._on_dates(g, 0, self.dates("sum", when)),
            "previous": self._previous,
        }

    def settled(
        self, payoff: sympy.Expr, starts: Mapping[sympy.Symbol, float], clocks: Clocks
    ) -> sympy.Expr:
        """Puts in what is known of the statistics. `starts` has the states' values at time 0, if
        those are known."""
        return self._with_final_clocks(self._with_starts(payoff, starts), clocks)

    def functional(self, outer: sympy.Expr, used: set[sympy.Symbol], clocks: Clocks) -> Functional:
        """Returns the functional `outer`, with all statistics that are `used`."""
        parts = {
            symbol: self._with_clocks(part, clocks) if isinstance(part, OnDates) else part
            for part, symbol in self._symbols.items()
            if symbol in used
        }
        scalar = X in self._variables.states.values()
        integrands = {s: p.of for s, p in parts.items() if scalar and isinstance(p, Integral)}
        others = {s: part for s, part in parts.items() if s not in CLASSIC and s not in integrands}
        return Functional(outer, integrands, others)

    def final_symbols(self, by_state: Mapping[sympy.Symbol, float]) -> dict[sympy.Symbol, float]:
        """Returns the states' numbers under the symbols of their final values."""
        finals = {state: self._symbols.get(Final(state)) for state in by_state}
        return {symbol: by_state[state] for state, symbol in finals.items() if symbol is not None}

    def _with_starts(self, outer: sympy.Expr, starts: Mapping[sympy.Symbol, float]) -> sympy.Expr:
        """Makes at(g, 0) a number, so that minimum(x) > 0.8 * at(x, 0) is a plain barrier."""
        point = {state: number(start) for state, start in starts.items()}
        known = {
            symbol: folded(statistic.of, point)
            for statistic, symbol in self._symbols.items()
            if isinstance(statistic, OnDates) and statistic.dates == (0,) and not statistic.previous
        }
        if not (known and starts):
            return outer
        return self._scope.gauge.checked(folded(outer, known))

    def _with_final_clocks(self, outer: sympy.Expr, clocks: Clocks) -> sympy.Expr:
        """Reads the clocks as time if they meet a jump at the horizon, as their steps round."""
        ends = {self._symbols[Final(s)]: g for s, g in clocks.items() if Final(s) in self._symbols}
        timed, horizon = outer.xreplace(ends), self._scope.horizon
        if not ends or (read := read_on([horizon], timed, horizon)) == timed:
            return outer
        return folded(read, {TIME: number(horizon)})

    def _with_clocks(self, statistic: OnDates, clocks: Clocks) -> OnDates:
        """Does the same on a statistic's dates."""
        if not clocks:
            return statistic
        previous = {symbol: h.xreplace(clocks) for symbol, h in statistic.previous.items()}
        timed = replace(statistic, of=statistic.of.xreplace(clocks), previous=previous)
        return statistic if (read := self._read(timed)) == timed else read

    def _read(self, statistic: OnDates) -> OnDates:
        dates, horizon = statistic.dates, self._scope.horizon
        previous = {s: read_on((0, *dates), h, horizon) for s, h in statistic.previous.items()}
        return replace(
            statistic, of=read_on(dates, statistic.of, horizon, previous), previous=previous
        )

    def _symbol(self, stem: str, statistic: Statistic) -> sympy.Symbol:
        if statistic not in self._symbols:
            if self._counts.total() == MAX_STATISTICS:
                raise InputError(
                    f"has more than {MAX_STATISTICS:,} different statistics, the limit; "
                    "sum(g, dates) is one for many dates"
                )
            self._symbols[statistic] = sympy.Symbol(f"{stem}{self._counts[stem]}")
            self._counts[stem] += 1
        return self._symbols[statistic]

    def _final(self, g: sympy.Expr) -> sympy.Expr:
        g = read_on([self._scope.horizon], g, self._scope.horizon)
        states = [state for state in self._variables.states.values() if state in g.free_symbols]
        ends = {state: self._symbol("final", Final(state)) for state in states}
        # Folding rounds otherwise, which would change the digits of fixed plans without these.
        put_in = folded if g.has(Where, *self._scope.curves.values()) else substituted
        is_random = self._stops and g.has(TIME)
        end = self._symbol("final", Final(TIME)) if is_random else number(self._scope.horizon)
        return put_in(g, {**ends, TIME: end})

    def _integral(self, g: sympy.Expr) -> sympy.Expr:
        return self._symbol("integral", Integral(g))

    def _average(self, g: sympy.Expr, when: When | None = None) -> sympy.Expr:
        if when is None:
            volume = self._scope.horizon ** -max(self._variables.dimension, 1)
            return self._integral(g) * number(volume)
        dates = self.dates("average", when)
        return self._on_dates(g, 0, dates) * number(1 / len(dates))

    def _extreme(self, side: int, g: sympy.Expr, when: When | None = None) -> sympy.Expr:
        name = _EXTREMES[side]
        if when is not None:
            return self._on_dates(g, side, self.dates(name, when))
        if self._variables.gaussian and g != X:
            raise InputError(
                f"for a Gaussian process, {name} takes x itself. Only an increasing function of x "
                f"alone can move outside, as in log({name}(x)); the largest abs(x) is "
                "max(maximum(x), -minimum(x))"
            )
        if is_constant(g):
            return g
        # So that minimum(x / 100) and minimum(x) are one statistic, and not two that may disagree.
        offset, rest = split_constant(g, sympy.Add)
        slope, rest = split_constant(rest, sympy.Mul)
        side = side if constant(slope) > 0 else -side
        return offset + slope * self._symbol(_EXTREMES[side], Extreme(rest, side))

    def _at(self, g: sympy.Expr, when: When) -> sympy.Expr:
        self._refuse_gaussian()
        if isinstance(when, tuple):
            raise InputError("at takes one time; for several, see sum(g, D) and average(g, D)")
        date = self._calendar.date(when)
        if not self._stops:
            return self._on_dates(g, 0, (date,))
        if date == self._scope.horizon or not g.free_symbols:
            return self._final(g)
        return self._symbol("dated", self._read(OnDates(g, 0, (date,), outlasts_stop=True)))

    def _previous(self, h: sympy.Expr) -> sympy.Expr:
        fresh = sympy.Symbol(f"previous{len(self._earlier)}")
        return h if is_constant(h) else self._earlier.setdefault(h, fresh)

    def _refuse_gaussian(self) -> None:
        if self._variables.gaussian:
            raise InputError(habits.NO_DATES)

    def dates(self, name: str, when: When) -> Dates:
        if not isinstance(when, tuple) and (when < 0.5 or abs(when - round(when)) > 1e-9):
            raise InputError(f"{name}(g, {when:g}) has no dates; {habits.SECOND_ARGUMENTS[name]}")
        self._refuse_gaussian()
        return when if isinstance(when, tuple) else self._calendar.even(round(when))

    def _on_dates(self, g: sympy.Expr, side: int, dates: Dates) -> sympy.Expr:
        present = g.free_symbols
        previous = {symbol: h for h, symbol in self._earlier.items() if symbol in present}
        if len(dates) == 1 and not (previous or self._stops):
            if dates[0] == self._scope.horizon:
                return self._final(g)
            g = read_on(dates, g, self._scope.horizon)
            g, side = self._scope.gauge.checked(folded(g, {TIME: number(dates[0])})), 0
        if not (g.free_symbols or self._stops):
            return g if side else g * len(dates)
        return self._symbol("dated", self._read(OnDates(g, side, dates, previous)))

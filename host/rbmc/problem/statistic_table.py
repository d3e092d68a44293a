"""Collects the statistics that a problem's expressions ask for. Equal ones share a symbol."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions import habits
from rbmc.problem.expressions.constants import folded, number, substituted
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import TIME, Where, X
from rbmc.problem.expressions.parameter import is_constant, split_constant
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.expressions.vocabulary import Dates
from rbmc.problem.functional import CLASSIC, Functional
from rbmc.problem.outputs.controls import Control
from rbmc.problem.outputs.estimand import Estimand
from rbmc.problem.outputs.exercise import Exercise
from rbmc.problem.outputs.summaries import SUMMARIES, Mean
from rbmc.problem.rounded_times import read_on
from rbmc.problem.statistics import Extreme, Final, Integral, OnDates, Statistic
from rbmc.problem.tables.dates import Calendar
from rbmc.problem.variables import Variables

MAX_STATISTICS = 2048

_EXTREMES = {-1: "minimum", 1: "maximum"}
_Clocks = Mapping[sympy.Symbol, sympy.Expr]  # states that are expressions in t
_When = Dates | float  # the dates of a name in [dates], or a number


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
        self._summaries: dict[Mean, sympy.Symbol] = {}
        self._contracts: dict[sympy.Expr, Exercise] = {}
        self._earlier: dict[sympy.Expr, sympy.Symbol] = {}
        self.functions: Mapping[str, Callable[..., sympy.Expr]] = {
            "final": self._final,
            "integral": self._integral,
            "average": self._average,
            "norm": lambda g: sympy.sqrt(self._integral(g**2)),
            **{name: partial(self._extreme, side) for side, name in _EXTREMES.items()},
            "at": self._at,
            "sum": lambda g, when: self._on_dates(g, 0, self._dates("sum", when)),
            "previous": self._previous,
            "exercise": self._exercise,
            **{name: partial(self._summary, name) for name in SUMMARIES},
        }

    def output(
        self,
        key: str,
        text: object,
        controls: Mapping[str, Mapping[str, object]],
        starts: Mapping[sympy.Symbol, float],
        clocks: _Clocks,
    ) -> Functional | Estimand | Exercise:
        """Parses one output. `starts` has the states' values at time 0, if those are known."""
        path_names = self._scope.variables(self._variables.on_path)
        vocabulary = self._scope.vocabulary({}, self.functions, path_names)

        def settled(key: str, payoff: sympy.Expr) -> sympy.Expr:
            with blame(key):
                return self._with_final_clocks(self._with_starts(payoff, starts), clocks)

        def control(key: str, entry: Mapping[str, object]) -> Control:
            payoff, summaries = self._split(
                key, self._scope.read(f"{key}.of", entry["of"], vocabulary)
            )
            if summaries:
                raise InputError(f"{key}.of: must be a payoff of one path")
            return Control(
                key, settled(key, payoff), self._scope.number(f"{key}.mean", entry["mean"])
            )

        if (outer := self._scope.read(key, text, vocabulary)) in self._contracts:
            return self._contracts[outer]
        outer, summaries = self._split(key, outer)
        outer = settled(key, outer)
        summaries = {s: replace(each, of=settled(key, each.of)) for s, each in summaries.items()}
        known = [control(f"controls.{name}", entry) for name, entry in controls.items()]
        if not (summaries or known):
            return self._functional(outer, outer.free_symbols, clocks)
        payoffs = [each.of for each in summaries.values()] + [each.of for each in known]
        used = outer.free_symbols.union(*(payoff.free_symbols for payoff in payoffs))
        return Estimand(outer, summaries, known, self._functional(sympy.S.Zero, used, clocks))

    def _exercise(self, g: sympy.Expr, when: _When) -> sympy.Expr:
        dates, symbol = self._dates("exercise", when), sympy.Dummy("exercise")
        states = tuple(self._variables.states.values())
        self._contracts[symbol] = Exercise(read_on(dates, g, self._scope.horizon), dates, states)
        return symbol

    def _summary(self, name: str, u: sympy.Expr, *p: sympy.Expr) -> sympy.Expr:
        if u.has(*self._summaries.values()):
            raise InputError(
                f"has a mean or the like inside {name}(...); multiply it out, as "
                "mean((u - mean(u)) * v) is mean(u * v) - mean(u) * mean(v)"
            )
        if not all(is_constant(each) and 0 < constant(each) < 1 for each in p):
            raise InputError(f"{name}(u, p) needs a number p between 0 and 1, such as 0.99")
        summary = SUMMARIES[name](u, *(float(constant(each)) for each in p))
        return self._summaries.setdefault(summary, sympy.Symbol(f"summary{len(self._summaries)}"))

    def _split(self, key: str, outer: sympy.Expr) -> tuple[sympy.Expr, dict[sympy.Symbol, Mean]]:
        """Returns an output and its summaries. A weighted sum of means becomes a plain payoff."""
        used = outer.free_symbols
        summaries = {symbol: each for each, symbol in self._summaries.items() if symbol in used}
        if used.union(*(each.of.free_symbols for each in summaries.values())) & {*self._contracts}:
            raise InputError(
                f"{key}: exercise(g, D) must be a whole output; move any factor into g, and give "
                "anything else an output of its own"
            )
        if summaries and used - summaries.keys():
            raise InputError(
                f"{key}: has a statistic of the path beside a mean or the like; put it inside, as "
                "in mean(final(x))"
            )
        are_means = summaries and all(type(each) is Mean for each in summaries.values())
        is_polynomial = are_means and outer.is_polynomial(*summaries) is True
        if is_polynomial and all(is_constant(derivative(outer, symbol)) for symbol in summaries):
            return outer.xreplace({symbol: each.of for symbol, each in summaries.items()}), {}
        return outer, summaries

    def _functional(
        self, outer: sympy.Expr, used: set[sympy.Symbol], clocks: _Clocks
    ) -> Functional:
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

    def _with_final_clocks(self, outer: sympy.Expr, clocks: _Clocks) -> sympy.Expr:
        """Reads the clocks as time if they meet a jump at the horizon, as their steps round."""
        ends = {self._symbols[Final(s)]: g for s, g in clocks.items() if Final(s) in self._symbols}
        timed, horizon = outer.xreplace(ends), self._scope.horizon
        if not ends or (read := read_on([horizon], timed, horizon)) == timed:
            return outer
        return folded(read, {TIME: number(horizon)})

    def _with_clocks(self, statistic: OnDates, clocks: _Clocks) -> OnDates:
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

    def _average(self, g: sympy.Expr, when: _When | None = None) -> sympy.Expr:
        if when is None:
            volume = self._scope.horizon ** -max(self._variables.dimension, 1)
            return self._integral(g) * number(volume)
        dates = self._dates("average", when)
        return self._on_dates(g, 0, dates) * number(1 / len(dates))

    def _extreme(self, side: int, g: sympy.Expr, when: _When | None = None) -> sympy.Expr:
        name = _EXTREMES[side]
        if when is not None:
            return self._on_dates(g, side, self._dates(name, when))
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

    def _at(self, g: sympy.Expr, when: _When) -> sympy.Expr:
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

    def _dates(self, name: str, when: _When) -> Dates:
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

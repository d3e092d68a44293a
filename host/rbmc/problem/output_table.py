"""Parses a problem's outputs: payoffs, functions of their distributions, and early exercise."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.parameter import is_constant
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.functional import Functional
from rbmc.problem.outputs.controls import Control
from rbmc.problem.outputs.estimand import Estimand
from rbmc.problem.outputs.exercise import Exercise
from rbmc.problem.outputs.summaries import SUMMARIES, Mean
from rbmc.problem.rounded_times import read_on
from rbmc.problem.statistic_table import Clocks, StatisticTable, When
from rbmc.problem.variables import Variables


class OutputTable:
    """This gives the parser the functions over all paths, beside the `statistics` of one."""

    def __init__(self, statistics: StatisticTable, variables: Variables, scope: Scope) -> None:
        self._statistics, self._variables, self._scope = statistics, variables, scope
        self._summaries: dict[Mean, sympy.Symbol] = {}
        self._contracts: dict[sympy.Expr, Exercise] = {}
        self.functions: Mapping[str, Callable[..., sympy.Expr]] = {
            **statistics.functions,
            **{name: partial(self._summary, name) for name in SUMMARIES},
            "exercise": self._exercise,
        }

    def output(
        self,
        key: str,
        text: object,
        controls: Mapping[str, Mapping[str, object]],
        starts: Mapping[sympy.Symbol, float],
        clocks: Clocks,
    ) -> Functional | Estimand | Exercise:
        """Parses one output. `starts` has the states' values at time 0, if those are known."""
        scope, statistics = self._scope, self._statistics
        vocabulary = scope.vocabulary({}, self.functions, scope.variables(self._variables.on_path))

        def settled(key: str, payoff: sympy.Expr) -> sympy.Expr:
            with blame(key):
                return statistics.settled(payoff, starts, clocks)

        def control(key: str, entry: Mapping[str, object]) -> Control:
            payoff, summaries = self._split(key, scope.read(f"{key}.of", entry["of"], vocabulary))
            if summaries:
                raise InputError(f"{key}.of: must be a payoff of one path")
            return Control(key, settled(key, payoff), scope.number(f"{key}.mean", entry["mean"]))

        if (outer := scope.read(key, text, vocabulary)) in self._contracts:
            return self._contracts[outer]
        outer, summaries = self._split(key, outer)
        outer = settled(key, outer)
        summaries = {s: replace(each, of=settled(key, each.of)) for s, each in summaries.items()}
        known = [control(f"controls.{name}", entry) for name, entry in controls.items()]
        if not (summaries or known):
            return statistics.functional(outer, outer.free_symbols, clocks)
        payoffs = [each.of for each in summaries.values()] + [each.of for each in known]
        used = outer.free_symbols.union(*(payoff.free_symbols for payoff in payoffs))
        return Estimand(outer, summaries, known, statistics.functional(sympy.S.Zero, used, clocks))

    def _exercise(self, g: sympy.Expr, when: When) -> sympy.Expr:
        dates, symbol = self._statistics.dates("exercise", when), sympy.Dummy("exercise")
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

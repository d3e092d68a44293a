"""Within a step, whatever depends on t alone is taken at its mean over the step."""

import numpy as np
import sympy

from rbmc.problem.expressions.evaluate import Evaluator, numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray

_ROUNDING = 1e-12


class Averages:
    """Replaces the parts of expressions that depend on t alone by symbols, and gives their
    means."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._symbols: dict[tuple[sympy.Expr, bool], sympy.Symbol] = {}

    def _symbol(self, part: sympy.Expr, of_square: bool) -> sympy.Expr:
        if not part.has(TIME):
            return part
        fresh = sympy.Symbol(f"mean {len(self._symbols)}")
        return self._symbols.setdefault((part, of_square), fresh)

    def frozen(self, expression: sympy.Expr) -> sympy.Expr:
        if expression.free_symbols <= {TIME} or not expression.has(TIME):
            return self._symbol(expression, False)
        if expression.is_Add or expression.is_Mul:
            timely, rest = _timely_and_rest(expression)
            return expression.func(self._symbol(timely, False), *map(self.frozen, rest))
        return expression.func(*map(self.frozen, expression.args))

    def frozen_loading(self, loading: sympy.Expr) -> sympy.Expr:
        """Does so for a noise's coefficient, whose factor in t keeps its mean square."""
        if loading.free_symbols <= {TIME}:
            return self._symbol(loading, True)
        if not loading.is_Mul:
            return self.frozen(loading)
        timely, rest = _timely_and_rest(loading)
        return sympy.Mul(self._symbol(timely, True), *map(self.frozen, rest))

    @np.errstate(all="ignore")
    def on(self, nodes: FloatArray) -> dict[sympy.Symbol, FloatArray]:
        """Returns each symbol's value on each step."""
        if not self._symbols:
            return {}
        rule, lengths, curves = self._timeline.quadrature(nodes), _lengths(nodes), {}
        for (part, of_square), symbol in self._symbols.items():
            (values,) = Evaluator([part], TIME, traced=True)(rule.times)
            curves[symbol] = mean = rule.integrals(values) / lengths
            if of_square:
                curves[symbol] = np.copysign(np.sqrt(rule.integrals(values**2) / lengths), mean)
        return curves

    def varying(self, nodes: FloatArray) -> set[sympy.Symbol]:
        """Returns the symbols whose parts change within a step."""
        rule, found = self._timeline.quadrature(nodes), set()
        for (part, _), symbol in self._symbols.items():
            values = numerical(part, TIME)(rule.times)
            means = rule.integrals(values) / _lengths(nodes)
            deviation = rule.integrals(np.abs(values - means[rule.cells, None])).sum()
            if not deviation <= _ROUNDING * rule.integrals(np.abs(values)).sum():
                found.add(symbol)
        return found


def _lengths(nodes: FloatArray) -> FloatArray:
    """Returns the steps' lengths as divisors: infinity for a step between dates that coincide."""
    return np.where(np.diff(nodes) > 0, np.diff(nodes), np.inf)


def _timely_and_rest(expression: sympy.Expr) -> tuple[sympy.Expr, list[sympy.Expr]]:
    timely = [argument for argument in expression.args if argument.free_symbols <= {TIME}]
    return expression.func(*timely), [a for a in expression.args if a not in timely]

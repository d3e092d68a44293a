"""Statistics that read a path at the nodes: integrals, and sums and extremes on dates."""

import operator
from collections.abc import Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from rbmc.graph.nodes import State, Value, running, where
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.statistics import OnDates
from rbmc.schemes.grid import FURTHER
from rbmc.schemes.structured.step import Point, SystemStep, at
from rbmc_model.formats import FloatArray


def _origin(step: SystemStep) -> Point:
    return {TIME: np.float64(0)} | {s: np.float64(f.start) for s, f in step.factors.items()}


def integral(integrand: sympy.Expr, step: SystemStep, nodes: FloatArray) -> Value:
    """Integrates by trapezoids. The integrand has the step's averages in place of t."""
    halves = np.diff(nodes) / 2
    if not integrand.free_symbols & set(step.factors):
        return float(np.sum(2 * halves * at(integrand, step.start)))
    if integrand.free_symbols - set(step.factors):
        return running(
            operator.add, 0, (at(integrand, step.start) + at(integrand, step.end)) * halves
        )
    first = np.nan_to_num(at(integrand, _origin(step)), posinf=0, neginf=0)  # it may be integrable
    weights = halves + np.append(halves[1:], 0)
    return running(operator.add, first * halves[0], at(integrand, step.end) * weights)


def nearest_nodes(dates: Sequence[float], nodes: FloatArray) -> NDArray[np.intp]:
    following = np.searchsorted(nodes, dates).clip(1, len(nodes) - 1)
    return following - (2 * np.array(dates) < nodes[following] + nodes[following - 1])


def on_dates(statistic: OnDates, step: SystemStep, nodes: FloatArray) -> Value:
    """Accumulates a sum or an extreme over the nodes that are the statistic's dates."""
    nearest = nearest_nodes(statistic.dates, nodes)
    times, due = nodes.copy(), np.zeros(len(nodes))
    times[nearest], due[nearest] = statistic.dates, 1
    origin, end = dict(_origin(step)), {**step.end, TIME: times[1:]}
    for symbol, expression in statistic.previous.items():
        origin[symbol] = at(expression, origin)
        before = State(origin[symbol])
        end[symbol] = before.becomes(where(due[1:], at(expression, end), before))
    side = statistic.side
    combine, empty = (FURTHER[side], -side * np.inf) if side else (operator.add, 0.0)
    if side and step.arithmetic.tabular and statistic.of in step.factors:
        # The variable that steps has the same extreme, and needs no table.
        variable = step.variables[statistic.of]
        accumulator = State(variable.start if due[0] else empty)
        accumulator.becomes(where(due[1:], combine(accumulator, variable.moved), accumulator))
        return step.factors[statistic.of].value(accumulator)
    accumulator = State(at(statistic.of, origin) if due[0] else empty)
    return accumulator.becomes(
        where(due[1:], combine(accumulator, at(statistic.of, end)), accumulator)
    )

"""Statistics that read a path at the nodes: integrals, and sums and extremes on dates."""

import operator
from collections.abc import Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from rbmc.graph.flags import all_of
from rbmc.graph.nodes import State, Value, choose, running, where
from rbmc.graph.tracing import real
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.statistics import OnDates
from rbmc.schemes.grid import FURTHER
from rbmc.schemes.structured.mixing import dot
from rbmc.schemes.structured.step import Point, SystemStep, at, or_zero
from rbmc_model.formats import FloatArray


def _origin(step: SystemStep) -> Point:
    return {TIME: np.float64(0)} | {s: np.positive(f.start) for s, f in step.factors.items()}


def integral(integrand: sympy.Expr, step: SystemStep, nodes: FloatArray) -> Value:
    """Integrates by trapezoids. The integrand has the step's averages in place of t."""
    halves = np.diff(nodes) / 2
    if step.has_events:
        ends = or_zero(at(integrand, step.start)) + at(integrand, step.end)  # as for `first` below
        return running(operator.add, 0, choose(step.moves, dot([(step.share, halves)]) * ends, 0))
    if not integrand.free_symbols & set(step.factors):
        return real(np.sum(2 * halves * at(integrand, step.start)))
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


def opening_steps(nodes: FloatArray) -> int:
    """Counts the steps of no length at time 0. Events at that time come on the last of them."""
    return int(np.count_nonzero(nodes == 0)) - 1


def on_dates(statistic: OnDates, step: SystemStep, nodes: FloatArray) -> Value:
    """Accumulates a sum or an extreme over the nodes that are the statistic's dates."""
    opening = opening_steps(nodes) * step.has_events
    nearest = np.maximum(nearest_nodes(statistic.dates, nodes), opening)
    times, due = nodes.copy(), np.zeros(len(nodes))
    times[nearest], due[nearest] = statistic.dates, 1
    origin, end = dict(_origin(step)), {**step.after_events, TIME: times[1:]}
    counts: Value = due[1:]
    if statistic.outlasts_stop and step.clock is not None:
        end[TIME] = step.clock.moved
    else:
        counts = all_of(step.reaches_end, counts)
    for symbol, expression in statistic.previous.items():
        origin[symbol] = at(expression, origin)
        kept, present = State(origin[symbol]), at(expression, end)
        end[symbol] = where(nodes[1:] == 0, present, kept) if opening else kept
        kept.becomes(where(due[1:], present, end[symbol]))
    side = statistic.side
    combine, empty = (FURTHER[side], -side * np.inf) if side else (operator.add, 0.0)
    if side and step.arithmetic.tabular and statistic.of in step.factors:
        # The variable that steps has the same extreme, and needs no table.
        variable = step.variables[statistic.of]
        accumulator = State(variable.start if due[0] else empty)
        accumulator.becomes(where(counts, combine(accumulator, variable.moved), accumulator))
        return step.factors[statistic.of].value(accumulator)
    accumulator = State(at(statistic.of, origin) if due[0] else empty)
    return accumulator.becomes(
        where(counts, combine(accumulator, at(statistic.of, end)), accumulator)
    )

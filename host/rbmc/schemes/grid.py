"""A functional of paths that are known only at the nodes of an even grid."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from rbmc.graph.nodes import State, Value, last, running
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.functional import FINAL, MAXIMUM, MINIMUM, Functional
from rbmc.problem.gaussian.eigensystem import Grid, trapezoids
from rbmc.schemes.scheme import PATH, PAYOFF, Outcome, Outputs, span_of
from rbmc_model.formats import FloatArray

FURTHER: dict[int, Callable[..., Value]] = {-1: np.minimum, 1: np.maximum}  # by side


def paying(functional: Functional, statistics: Outputs) -> Outputs:
    return {PAYOFF: functional.of(statistics), **statistics}


def on_grid(
    functional: Functional | Callback, x: State, horizon: float, steps: int, overshoot: Value = 0.0
) -> StepGraph:
    """Makes the graph that reads a functional off the nodes of x.

    `overshoot` is how far the path is expected to pass its extreme between the nodes.
    """
    if isinstance(functional, Callback):
        return StepGraph(steps, {FINAL: x, **span_of(x)}, {PATH: (x.moved,)})
    times, weights = trapezoids(horizon, steps)
    statistics: Outputs = {FINAL: x}
    at_end = functional.integrands_at(x, times[-1])
    for symbol, value in functional.integrands_at(x, times[:-1]).items():
        before = running(operator.add, 0, weights[:-1] * value)
        statistics[symbol] = before + weights[-1] * at_end[symbol]
    if functional.extremes:
        for symbol, side in ((MINIMUM, -1), (MAXIMUM, 1)):
            pick = FURTHER[side]
            before = running(pick, -side * np.inf, x + side * overshoot)
            statistics[symbol] = pick(before, x + side * last(overshoot))
    return StepGraph(steps, paying(functional, statistics) | span_of(x))


def calling(
    callback: Callback, start: float, horizon: float, level: int, rows: FloatArray
) -> Outcome:
    """Calls a Python function on the paths that `on_grid` traced."""
    values = np.vstack([np.full(rows.shape[1], start), rows])
    grid = partial(Grid, *trapezoids(horizon, len(rows)), values)
    return {PAYOFF: callback(Paths(grid), rows.shape[1])}

"""From Milstein steps to statistics in continuous time.

Between two grid points a path is taken to be a Brownian bridge with the step's diffusion
coefficient. A coarse step knows its bridge's midpoint from the two fine increments. That keeps
fine and coarse close, while the coarse payoff has the law of the level below (Giles 2008).
"""

import math
import operator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbmc.graph.nodes import State, Value, apply, last, multiply_add, running
from rbmc.graph.noise import Law
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.callback import Callback
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.functional import FINAL, MAXIMUM, Functional
from rbmc.schemes.grid import on_grid, paying
from rbmc.schemes.milstein.corridor import Corridor, barrier_of, digital_of
from rbmc.schemes.scheme import PAYOFF, Outputs, span_of
from rbmc.schemes.survival import TINY, survival

# The mean overshoot of a Brownian extreme, in a step's deviations (Broadie, Glasserman and Kou).
_OVERSHOOT = 0.5826


class MilsteinStep(NamedTuple):
    """A fine step, or a coarse one with two of them in it."""

    x: State
    diffusion: Value
    horizon: float
    steps: int
    deviation: float  # of a fine increment
    normals: list[Value]  # the fine increments, in deviations
    bridges: list[Value]  # a variate for each fine step, if the monitor draws them

    @property
    def length(self) -> float:
        return self.horizon / self.steps

    @property
    def spread(self) -> Value:
        """The standard deviation of the path's move in a fine step."""
        return self.diffusion * self.deviation

    @property
    def chord_mean(self) -> Value:
        return (self.x + self.x.moved) * 0.5

    @property
    def tilt(self) -> Value:
        """The standard Brownian bridge at the midpoint of a coarse step."""
        return (self.normals[0] - self.normals[1]) * 0.5

    def fine_bridges(self) -> list[tuple[Value, Value]]:
        """Returns the start and the end of a bridge for each fine step."""
        middle = [self.chord_mean + self.spread * self.tilt] if self.normals[1:] else []
        return list(pairwise([self.x, *middle, self.x.moved]))


class Monitor:
    """Turns steps into a payoff. This base reads only the nodes, which converges most slowly."""

    name = "grid"
    bridge_law: Law | None = None
    smooths_last_step = False

    def __init__(self, functional: Functional | Callback) -> None:
        self.functional = functional
        self.weak_order = 0.5 if isinstance(functional, Callback) else 1.0

    def graph(self, step: MilsteinStep) -> StepGraph:
        overshoot = abs(step.diffusion) * (_OVERSHOOT * math.sqrt(step.length))
        return on_grid(self.functional, step.x, step.horizon, step.steps, overshoot)


class EndValue(Monitor):
    """Reads a payoff of the path's last value."""

    name = "end value"
    functional: Functional

    def graph(self, step: MilsteinStep) -> StepGraph:
        outputs = paying(self.functional, {FINAL: step.x, **self.statistics(step)})
        return StepGraph(step.steps, outputs | span_of(step.x))

    def statistics(self, step: MilsteinStep) -> Outputs:
        return {}


class Integrals(EndValue):
    """Reads each integrand at the path's mean over each step."""

    name = "integrals"
    bridge_law = Law.NORMAL

    def statistics(self, step: MilsteinStep) -> Outputs:
        bulges = [step.deviation * (bridge / math.sqrt(12)) for bridge in step.bridges]
        bulge = (sum(bulges, step.deviation * step.tilt)) * 0.5 if bulges[1:] else bulges[0]
        mean = multiply_add(step.diffusion, bulge, step.chord_mean)
        times = (np.arange(step.steps) + 0.5) * step.length
        return {
            symbol: running(lambda total, g: multiply_add(g, step.length, total), 0, value)
            for symbol, value in self.functional.integrands_at(mean, times).items()
        }


class Extreme(EndValue):
    """Draws each bridge's minimum, or its maximum."""

    name = "extreme"
    bridge_law = Law.RAYLEIGH

    def statistics(self, step: MilsteinStep) -> Outputs:
        (symbol,) = self.functional.extremes
        side = 1.0 if symbol == MAXIMUM else -1.0
        reaches = (step.deviation * bridge for bridge in step.bridges)
        doubled = (
            side * (start + end) + np.sqrt((end - start) ** 2 + (step.diffusion * reach) ** 2)
            for (start, end), reach in zip(step.fine_bridges(), reaches, strict=True)
        )
        return {symbol: running(np.maximum, -np.inf, reduce(np.maximum, doubled)) * (side / 2)}


class Switch(Monitor):
    """Weighs the two payoffs of a corridor by their chances, in place of a jump between them."""

    def __init__(self, functional: Functional, corridor: Corridor) -> None:
        super().__init__(functional)
        self.corridor = corridor

    def chance(self, step: MilsteinStep) -> Value:
        raise NotImplementedError

    def graph(self, step: MilsteinStep) -> StepGraph:
        chance, end = self.chance(step), {FINAL: step.x}
        inside, outside = (value_of(part, end) for part in self.corridor[2:])
        payoff = chance * inside + (1 - chance) * outside
        return StepGraph(step.steps, {PAYOFF: payoff, **end, **span_of(step.x)})


class Barrier(Switch):
    """Multiplies up the chances that no step's bridge leaves the corridor."""

    name = "barrier"

    def chance(self, step: MilsteinStep) -> Value:
        walls, variance = self.corridor[:2], step.spread**2
        chances = (survival(*bridge, variance, *walls) for bridge in step.fine_bridges())
        return running(operator.mul, 1, reduce(operator.mul, chances))


class Digital(Switch):
    """Leaves the last fine step undrawn, as its chance to end inside is known."""

    name = "digital"
    smooths_last_step = True

    def chance(self, step: MilsteinStep) -> Value:
        deviation = np.maximum(abs(last(step.spread)), TINY)
        low, high = self.corridor[:2]
        above = apply("ndtr", (step.x - low) / deviation)
        return above - apply("ndtr", (step.x - high) / deviation) if high < math.inf else above


def monitor_for(functional: Functional | Callback, x0: float) -> Monitor:
    """Picks the monitor. A bridge's variates are exact only for one statistic at a time."""
    if isinstance(functional, Callback):
        return Monitor(functional)
    if barrier := barrier_of(functional, x0):
        return Barrier(functional, barrier)
    if digital := digital_of(functional):
        return Digital(functional, digital)
    if not functional.extremes:
        return Integrals(functional) if functional.integrands else EndValue(functional)
    if len(functional.extremes) == 1 and not functional.integrands:
        return Extreme(functional)
    return Monitor(functional)

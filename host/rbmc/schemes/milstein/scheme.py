"""The levels of an SDE: 2^level Milstein steps, and half as many on the summed increments.

Each word's low bits, which the gateware leaves unused, extend its q-bit cell to a full normal.
Only then do the levels telescope: a sum of two q-bit normals is not a q-bit normal.
"""

import math
from functools import cached_property, partial

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import State, Value, Variate, multiply_add
from rbmc.graph.noise import Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.callback import Callback
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.expressions.functions import X
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.grid import calling
from rbmc.schemes.milstein.monitors import MilsteinStep, Monitor
from rbmc.schemes.probing.boundaries import Boundary, boundaries_of
from rbmc.schemes.probing.resolution import resolving_level
from rbmc.schemes.scheme import Outcome, Scheme

FINEST = 16  # a batch's variates are drawn at once, and take some tens of MB there


def milstein_step(
    law: Diffusion,
    steps: int,
    normal: Value,
    deviation: float,
    curvature: Value = 1.0,
    arithmetic: Arithmetic = Arithmetic.DOUBLE,
) -> tuple[State, Value]:
    """Returns the state that the increment `deviation * normal` moves, and the diffusion there.

    `curvature` is 0 on a step that leaves out the term in the increment's square.
    """
    x, length = State(law.x0), law.horizon / steps
    times = np.arange(steps) * length
    if arithmetic.single and (rates := law.rates(times)) is not None:
        a, b, c = rates
        slope = multiply_add(c * curvature * deviation * deviation, normal, b * deviation)
        return x.becomes(multiply_add(x, multiply_add(slope, normal, a * length), x)), b * x
    a, b, c = law.step_coefficients(x, times)
    increment = deviation * normal
    slope = multiply_add(c if np.ndim(curvature) == 0 else c * curvature, increment, b)
    return x.becomes(multiply_add(slope, increment, multiply_add(a, length, x))), b


class MilsteinScheme(Scheme):
    """Milstein's scheme for one SDE on an even grid, as the stock lanes run it."""

    on_stock_lanes, unresolved = True, "the time scale of the dynamics"
    tiltable_streams = 1

    def __init__(
        self, law: Diffusion, monitor: Monitor, finest: int = FINEST, pinned: bool = False
    ) -> None:
        """If `pinned`, the last step takes no noise, which makes a single step a bridge."""
        self.law, self.monitor, self.finest = law, monitor, finest
        self.name, self.functional = f"Milstein, {monitor.name}", monitor.functional
        self.weak_order, self.regular_means = monitor.weak_order, law.affine
        self.dynamics, self.longest_step, self.halves_time_steps = law.dynamics, law.horizon, True
        if law.dynamics.has_jumping_noise:
            self.weak_order = min(self.weak_order, 0.5)
        self.quiet_end = pinned or monitor.smooths_last_step
        if isinstance(self.functional, Callback):
            self.payoff_of_trace = partial(calling, self.functional, law.x0, law.horizon)

    def resolving_level(self, outcome: Outcome) -> int:
        nodes = np.array([0, self.law.horizon])
        watched = self.functional.integrands if isinstance(self.functional, Functional) else {}
        ends = {X: np.clip(outcome[FINAL], *self.law.walls)}
        return resolving_level(self.law.dynamics, list(watched.values()), nodes, ends)

    @cached_property
    def boundaries(self) -> list[tuple[sympy.Symbol, Boundary]]:  # type: ignore[override]
        times, dynamics = (np.arange(8) + 0.5) * (self.law.horizon / 8), self.law.dynamics
        return [(X, boundary) for boundary in boundaries_of(dynamics.equations[0], dynamics, times)]

    def bits(self, level: int, most: int) -> int:
        return (most << level) * (2 if self.monitor.bridge_law else 1)

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        count = 1 << level
        noise = Noise(Stream(0, count), count, shape=Shape.INCREMENTS)
        law = self.monitor.bridge_law
        bridges = None if law is None else Noise(Stream(1, count), count, law)
        return [
            self.monitor.graph(self._step(noise, bridges, parts, arithmetic))
            for parts in (1, 2)[: 1 + coupled]
        ]

    def _step(
        self, noise: Noise, bridges: Noise | None, parts: int, arithmetic: Arithmetic
    ) -> MilsteinStep:
        """Makes a step that spans so many `parts` of the fine grid."""
        steps, deviation = noise.count // parts, math.sqrt(self.law.horizon / noise.count)
        normals: list[Value] = [Variate(noise, part, parts) for part in range(parts)]
        loud: Value = 1.0
        if self.quiet_end:
            loud = np.append(np.ones(steps - 1), 0)
            normals[-1] *= loud
        x, diffusion = milstein_step(
            self.law, steps, sum(normals[1:], normals[0]), deviation, loud, arithmetic
        )
        between = [Variate(bridges, part, parts) for part in range(parts)] if bridges else []
        return MilsteinStep(x, diffusion, self.law.horizon, steps, deviation, normals, between)

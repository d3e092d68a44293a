"""Defines the levels of a Brownian motion or bridge by hat functions, with the paper's bits."""

import math
from functools import partial

import numpy as np

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import State, Variate
from rbmc.graph.noise import Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.callback import Callback
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.brownian import Brownian
from rbmc.schemes.grid import calling, on_grid
from rbmc.schemes.scheme import Scheme
from rbmc_model import bit_numbers
from rbmc_model.formats import IntArray
from rbmc_model.levy_ciesielski import MAX_LEVEL, word_order


class LevyCiesielskiScheme(Scheme):
    """This scheme sums the first 2^level - 1 hat functions."""

    name, on_stock_lanes, regular_means = "Levy-Ciesielski", True, True
    finest = MAX_LEVEL

    def __init__(self, law: Brownian, functional: Functional | Callback, extra_bits: int) -> None:
        self.law, self.functional, self.extra_bits = law, functional, extra_bits
        self.weak_order = 0.5 if isinstance(functional, Callback) or functional.extremes else 1.0
        if isinstance(functional, Callback):
            self.payoff_of_trace = partial(calling, functional, 0.0, law.horizon)

    def _bit_numbers(self, level: int) -> IntArray:
        bits = bit_numbers.levy_ciesielski(level, self.extra_bits)
        bits[0] *= not self.law.bridge  # the normal of no bits is zero
        return bits

    def bits(self, level: int, most: int) -> int:
        return int(np.minimum(self._bit_numbers(level), most).sum())

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        stream, horizon, graphs = Stream(0, 1 << level, word_order(level)), self.law.horizon, []
        for depth in (level, level - 1)[: 1 + coupled]:
            noise = Noise(stream, 1 << depth, shape=Shape.PATH, bits=self._bit_numbers(depth))
            x = State(0).becomes(Variate(noise) * math.sqrt(horizon))
            graphs.append(on_grid(self.functional, x, horizon, noise.count))
        return graphs

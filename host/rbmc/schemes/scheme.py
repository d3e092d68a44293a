"""A hierarchy of levels, as step graphs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Self

import numpy as np
import sympy

from rbmc.graph import coupling
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import State, Value, running
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tilting import Measure, tilted
from rbmc.problem.callback import Callback
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.functions import X
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.probing.boundaries import Boundary
from rbmc_model.formats import FloatArray

PAYOFF = "payoff"
PATH = "path"  # the trace that a Python function reads
LOWEST, HIGHEST = sympy.symbols("lowest highest")  # of the nodes, for the tables' ranges

# The fine or the coarse half of some samples: the payoff, and statistics by their symbols.
Outcome = Mapping[Hashable, FloatArray]
Outputs = dict[Hashable, Value]


class Scheme(ABC):
    """A discretisation of a problem, in which each level has twice the steps of the one before."""

    name: str  # samples of schemes with different names are never mixed
    functional: Functional | Callback
    finest: int  # a scheme whose only level is 0 has no bias
    weak_order: float  # by theory, the bias falls by 2^weak_order from a level to the next
    on_stock_lanes = False  # whether the stock lanes and version 1 checkpoints know it
    # Levels before this one say nothing of the bias, as they do not resolve a scale of the problem.
    first_resolved = 0
    unresolved = ""  # that scale, in words
    cells = 1  # the steps of level 0
    breadth = 1  # the work of a step, where that of one state's is 1
    large = False  # whether a level takes so long to set up that none is sampled as a spare
    antithetic = False  # whether a coupled sample has a second fine path
    states: tuple[sympy.Symbol, ...] = (X,)  # whose ranges in the outcome show if steps are stable
    payoffs: tuple[Hashable, ...] = (PAYOFF,)  # their names among the outputs
    growth = 1.0  # by which the size of a difference may grow from a level to the next
    differenced = False  # whether the payoff is a wide difference, with the tails of its terms
    # A scheme for SDEs has the equations that it steps, their boundaries, and its steps on level 0.
    dynamics: Dynamics | None = None
    boundaries: Sequence[tuple[sympy.Symbol, Boundary]] = ()
    longest_step = 0.0
    halves_time_steps = False  # whether levels differ in nothing else
    regular_means = False  # whether the level means fall by the rule from the first levels on
    # The schemes that a run samples in its place, on the same random words, if there are several.
    joint: Sequence["Scheme"] = ()
    pilot_paths = 4096  # at most, on a level
    # The streams whose normals mean the same on all levels, so that a `measure` can shift them.
    tiltable_streams = 0
    measure: Measure | None = None
    reason = ""  # why it stands in for a released scheme
    # Where the graph gives only a trace, this works out the outcome on a level from its rows.
    payoff_of_trace: Callable[[int, FloatArray], Outcome] | None = None

    @abstractmethod
    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        """Returns the fine graph, and if `coupled` the coarse one, on the same streams."""

    @abstractmethod
    def bits(self, level: int, most: int) -> int:
        """Counts the random bits that one sample takes, if a variate has at most so many."""

    @np.errstate(all="ignore")
    def graph(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> StepGraph:
        """Joins the fine and the coarse graph. An output's name becomes (0 or 1, its name)."""
        fine, *coarse = self.graphs(level, coupled, arithmetic)
        if coarse:
            fine = (
                coupling.antithetic(fine, self.payoffs)
                if self.antithetic
                else coupling.in_pairs(fine)
            )
        graph = coupling.abreast(fine, *coarse)
        if self.measure is None:
            return graph
        return tilted(graph, self.measure, 1 + coupled, arithmetic.tabular)

    def under(self, measure: Measure | None) -> Self:
        """Returns the scheme that draws its paths under this measure."""
        scheme = copy.copy(self)
        scheme.measure = measure
        return scheme

    @property
    def is_discontinuous(self) -> bool:
        """Whether the least error is known to change some payoffs much, as at a barrier.

        A correction's variance then goes as the error of the low precision, and not as its square.
        """
        return False

    def resolving_level(self, outcome: Outcome) -> int:
        """Returns `first_resolved`, or a later level if the paths in `outcome` show a shorter
        scale."""
        return self.first_resolved

    def end_states(self, outcome: Outcome) -> dict[sympy.Symbol, FloatArray]:
        """Returns the states of `dynamics` at the end of the paths in `outcome`."""
        return {X: outcome[FINAL]}

    def outcomes(self, level: int, coupled: bool, values: Outcome) -> list[Outcome]:
        """Splits what a level's graph gave into the fine outcome, and if `coupled` the
        coarse one."""
        halves: list[dict[Hashable, FloatArray]] = [{} for _ in range(1 + coupled)]
        for name, array in values.items():
            if isinstance(name, tuple) and isinstance(name[0], int):
                halves[name[0]][name[1]] = array
        if self.payoff_of_trace is not None:
            for coarse, half in enumerate(halves):
                half |= self.payoff_of_trace(level - coarse, half.pop(PATH))
        return list(halves)

    def steps(self, level: int, coupled: bool) -> int:
        """Counts the steps of one sample, fine and coarse together."""
        return (2 + coupled * (1 + 2 * self.antithetic)) * self.cells << level >> 1

    def work(self, level: int) -> int:
        """Counts the steps of a fine path, each weighed by its number of states."""
        return self.breadth * self.steps(level, False)


def differences(outcomes: list[Outcome]) -> FloatArray:
    fine, *coarse = (outcome[PAYOFF] for outcome in outcomes)
    with np.errstate(invalid="ignore", over="ignore"):
        return fine - coarse[0] if coarse else fine


def span_of(x: State) -> Outputs:
    return {
        LOWEST: running(np.minimum, x.start, x.moved),
        HIGHEST: running(np.maximum, x.start, x.moved),
    }

"""Samples any functional of a Gaussian process, from its exact values at nested sets of nodes.

No level lacks variance, and the bias is that of reading the path at the nodes alone.
"""

from abc import abstractmethod
from functools import cache

import numpy as np

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Variate
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.gaussian.factors import Factor
from rbmc.schemes.scheme import PATH, Outcome, Outputs, Scheme
from rbmc_model.formats import FloatArray


class ExactNodesScheme(Scheme):
    """This is the base of the schemes whose levels double the nodes of an exact path."""

    name = "exact nodes"

    def __init__(self) -> None:
        self._factors = cache(self._factor)
        self.payoff_of_trace = lambda level, normals: self._settled(level, False, normals)[0]

    @abstractmethod
    def _factor(self, level: int) -> Factor: ...

    @abstractmethod
    def _coarser(self, values: FloatArray) -> FloatArray:
        """Returns the rows of the nodes that the level below has too."""

    @abstractmethod
    def _outcome(self, level: int, values: FloatArray) -> Outputs:
        """Returns the payoff and the statistics, of values as [node, path]."""

    def bits(self, level: int, most: int) -> int:
        return most * self._factors(level).normals

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        """Returns a graph of the normals alone.

        The coarse path is a part of the fine one, and needs none.
        """
        count = self._factors(level).normals
        return [StepGraph(count, {}, {PATH: (Variate(Noise(Stream(0, count), count)),)})]

    def outcomes(self, level: int, coupled: bool, values: Outcome) -> list[Outcome]:
        return self._settled(level, coupled, values[0, PATH])

    @np.errstate(all="ignore")
    def _settled(self, level: int, coupled: bool, normals: FloatArray) -> list[Outcome]:
        fine, outcomes = self._factors(level).values(normals), list[Outcome]()
        for below, values in enumerate([fine, self._coarser(fine)][: 1 + coupled]):
            paid = self._outcome(level - below, values)
            outcomes.append({name: np.broadcast_to(v, fine.shape[1]) for name, v in paid.items()})
        return outcomes

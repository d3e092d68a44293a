"""Samples a function of linear statistics of a Gaussian process. They are jointly normal, so one
level draws them exactly."""

import operator

import numpy as np

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Variate, running
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.kernel import reciprocal
from rbmc.problem.gaussian.statistics import JointLaw
from rbmc.schemes.grid import paying
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import FloatArray


def _principal_components(covariances: FloatArray) -> FloatArray:
    """Returns the loadings as [statistic, component], the largest first.

    Each statistic counts in its own unit.
    """
    if not np.isfinite(covariances).all():
        return covariances
    deviations = np.sqrt(np.maximum(covariances.diagonal(), 0))
    inverses = reciprocal(deviations)
    values, vectors = np.linalg.eigh(covariances * inverses * inverses[:, None])
    vectors *= np.copysign(1, vectors[0])  # LAPACK's signs are arbitrary
    return (deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


class LinearStatisticsScheme(Scheme):
    """This scheme draws the statistics from their joint normal law."""

    name, finest, weak_order = "linear statistics", 0, 1.0
    tiltable_streams = 1
    functional: Functional

    def __init__(self, functional: Functional, joint: JointLaw) -> None:
        self.functional, self._joint, self.cells = functional, joint, len(joint.statistics)
        self._components = _principal_components(joint.covariances)

    def bits(self, level: int, most: int) -> int:
        return most * self.cells

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        normal = Variate(Noise(Stream(0, self.cells), self.cells))
        rows = zip(self._joint.statistics, self._joint.means, self._components, strict=True)
        statistics = {
            symbol: mean + running(operator.add, 0, loadings * normal)
            for symbol, mean, loadings in rows
        }
        return [StepGraph(self.cells, paying(self.functional, statistics))]

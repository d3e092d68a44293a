"""Defines what the schemes need to know of a Gaussian process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc_model.formats import FloatArray

Weight = Callable[[FloatArray], FloatArray]

# Beyond this the bit numbers fill a word after a few levels, so a larger beta changes nothing.
STEEPEST_DECAY = 6.0
LEADING = 1 << 12  # the eigenvalues that a NormLaw lists, at most
POWERS = np.arange(1, 4)
_FEWEST_STEPS = 16


class Decay(NamedTuple):
    """The eigenvalues fall as i^-beta (ln i)^-alpha."""

    beta: float
    alpha: float = 0.0


class NormLaw(NamedTuple):
    """The squared norm is the sum of each eigenvalue times a squared normal."""

    leading: FloatArray  # the largest, in descending order
    power_sums: FloatArray  # of all eigenvalues, for the POWERS


class Grid(NamedTuple):
    """A grid holds paths at the nodes of a quadrature rule."""

    times: FloatArray  # on a sheet, one row for each node
    weights: FloatArray
    values: FloatArray  # as [node, sample]


def trapezoids(horizon: float, steps: int) -> tuple[FloatArray, FloatArray]:
    """Returns the nodes and weights of the trapezoidal rule."""
    weights = np.full(steps + 1, horizon / steps)
    weights[[0, -1]] /= 2
    return np.linspace(0, horizon, steps + 1), weights


def steps_for(terms: int) -> int:
    """Returns a number of steps with four nodes for each wave of the last eigenfunction."""
    return max(2 * terms, _FEWEST_STEPS)


class Eigensystem(ABC):
    """This is a Gaussian process by its eigenpairs. The first m of them may depend on m, where they
    are computed on a grid that grows."""

    horizon: float
    decay: Decay
    trace: float
    dimension = 1  # of the index set; 0 if there is none
    finest = 16  # the deepest level, which has 2^finest terms
    finest_with_paths = 14
    finest_fixed = 16  # up to this level, the eigenpairs do not depend on the number of terms

    @property
    @abstractmethod
    def kernel(self) -> CovarianceKernel:
        """Returns the covariance in time. A sheet's is the product of this over its axes."""

    @property
    @abstractmethod
    def norm_law(self) -> NormLaw | None:
        """Returns the squared norm's law without the series' errors, or None if
        they cannot be removed."""

    @property
    def two_power_sums(self) -> FloatArray | None:
        """Returns the sums of the eigenvalues and of their squares, which may be
        known without them."""
        return self.norm_law.power_sums[:2] if self.norm_law else None

    @abstractmethod
    def eigenvalues(self, terms: int) -> FloatArray: ...

    @abstractmethod
    def projections(self, weight: Weight, terms: int) -> FloatArray:
        """Returns the integral of `weight` times each eigenfunction."""

    @abstractmethod
    def at_end(self, terms: int) -> FloatArray:
        """Returns each eigenfunction at the horizon."""

    @abstractmethod
    def paths(self, coefficients: FloatArray) -> Grid:
        """Returns the sums of the eigenfunctions with `coefficients`, given as [term, sample]."""

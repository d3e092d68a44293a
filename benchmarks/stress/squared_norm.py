"""The law of a Gaussian process's squared L2 norm, from its eigenvalues."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .case import Payoff
from .draws import log_uniform, one_of, rounded
from .quadrature import Array


@dataclass(frozen=True)
class SquaredNorm:
    """What the leading eigenvalues lack is a gamma variable with the right mean and variance."""

    leading: Array
    trace: float  # the sum of all eigenvalues
    squares: float  # and of their squares

    def log_laplace(self, rates: Array) -> Array:
        """The logarithm of E exp(-rate Q); the rates may be complex."""
        mean = max(self.trace - self.leading.sum(), 1e-15 * self.trace)
        size = max(self.squares - np.sum(self.leading**2), 1e-16 * self.squares) / mean
        leading = np.log1p(2 * np.multiply.outer(rates, self.leading)).sum(axis=-1)
        return -(leading + mean / size * np.log1p(2 * rates * size)) / 2

    def laplace(self, rate: float) -> float:
        return math.exp(self.log_laplace(np.asarray(rate)))

    def mean_root(self) -> float:
        """As sqrt(4 pi q) is the integral of (1 - exp(-rate q)) rate^(-3/2) over all rates."""
        step = 0.25
        rates = np.exp(np.arange(-60, 60, step)) / self.trace
        total = step * np.sum(-np.expm1(self.log_laplace(rates)) / np.sqrt(rates))
        return float(total) / math.sqrt(4 * math.pi)

    def chance_below(self, level: float) -> float:
        """Bromwich's integral through the saddle point, for a level far below the mean.

        The leading eigenvalues must be exact: Galerkin's put it off by a few percent.
        """
        rates = np.geomspace(1, 1e4, 100) / level
        saddle = rates[np.argmin(self.log_laplace(rates) + rates * level - np.log(rates))]
        step = saddle / 8
        line = saddle + 1j * step * (np.arange(400) + 0.5)
        terms = np.exp(self.log_laplace(line) + line * level) / line
        return float(step / math.pi * terms.real.sum())


def draw_norm_payoff(rng: Generator, norm: SquaredNorm) -> Payoff:
    squared = one_of(rng, "integral(x^2)", "norm(x)^2", "integral(x * x)")
    kind = one_of(rng, "squared", "root", "laplace", "laplace")
    if kind == "squared":
        return Payoff(squared, norm.trace, math.sqrt(2 * norm.squares))
    if kind == "root":
        mean = norm.mean_root()
        text = one_of(rng, "norm(x)", "sqrt(integral(x^2))")
        return Payoff(text, mean, math.sqrt(norm.trace - mean**2))
    rate = rounded(log_uniform(rng, 0.1, 4) / norm.trace)
    mean = norm.laplace(rate)
    return Payoff(f"exp(-{rate} * {squared})", mean, math.sqrt(norm.laplace(2 * rate) - mean**2))

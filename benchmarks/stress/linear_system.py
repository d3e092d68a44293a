"""The normal laws of dX = (matrix X + source) dt + noise, with constant coefficients."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from .quadrature import Array


@dataclass(frozen=True)
class LinearSystem:
    matrix: Array
    source: Array
    noise: Array  # its covariance for each unit of time
    start: Array

    def moments(self, time: float) -> tuple[Array, Array]:
        """The mean and the covariance of the states, followed by their integrals.

        Van Loan's exponential overflows on a stiff system, so it takes a short step and doubles.
        """
        n = len(self.start)
        size = 2 * n + 1  # the last state is the constant 1
        matrix, noise = np.zeros((2, size, size))
        matrix[:n, :n], matrix[:n, -1], matrix[n:-1, :n] = self.matrix, self.source, np.eye(n)
        noise[:n, :n] = self.noise
        doublings = math.ceil(math.log2(1 + np.linalg.norm(matrix, 1) * time))
        blocks = expm(np.block([[-matrix, noise], [0 * noise, matrix.T]]) * time / 2**doublings)
        flow = blocks[size:, size:].T
        covariance = flow @ blocks[:size, size:]
        for _ in range(doublings):
            flow, covariance = flow @ flow, covariance + flow @ covariance @ flow.T
        mean = flow @ np.concatenate([self.start, np.zeros(n), [1]])
        return mean[:-1], covariance[:-1, :-1]

"""Gauss's rule on panels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]


def gauss(edges: Array, order: int = 8) -> tuple[Array, Array]:
    """Nodes and weights, as [panel, node]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + nodes), halves * weights


def integrate(function: Function, edges: Array) -> float:
    nodes, weights = gauss(edges)
    return float(np.sum(function(nodes) * weights))


def graded(length: float, panels: int) -> Array:
    """Even panels on [0, length], with the outer ones halved over and over for singular ends."""
    near = length / panels * 0.5 ** np.arange(1, 30)
    return np.unique(np.concatenate([np.linspace(0, length, panels + 1), near, length - near]))

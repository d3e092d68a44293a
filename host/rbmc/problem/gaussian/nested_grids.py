"""Chooses nested grids in time at whose nodes a process can be drawn exactly. Level 0 resolves a
timeline and the correlations, and each level halves its cells."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rbmc.problem.gaussian import factors
from rbmc.problem.gaussian.factors import MOST_DENSE_NODES, Factor
from rbmc.problem.gaussian.kernel import CovarianceKernel
from rbmc.problem.timeline import Timeline
from rbmc_model.formats import FloatArray, IntArray

_FEWEST_CELLS = 4
_FEWEST_HALVINGS = 2  # so that two differences show the bias
# Of the finest level where nodes are cheap. More are allowed only for the fewest halvings.
_USUAL_NODES, _MOST_NODES = 1 << 16, 1 << 18
_FEW_NODES = 1 << 7  # for which a matrix is faster than a Fourier transform
_UNRESOLVED_NODES = 1 << 10  # enough for an estimate that cannot converge anyway
_PROBES = (np.arange(5) + 0.618) / 5  # within a cell
_PROBED_NODES = 1 << 10
_JUMP_WIDTH = 2.0**-32  # of the horizon


class NestedGrids(NamedTuple):
    """These are the nodes of all levels, and the way to draw the process at them."""

    nodes: FloatArray  # of level 0
    finest: int
    factor: Callable[[FloatArray], Factor]  # for a level's nodes
    unresolved: str = ""  # what even the finest level does not resolve

    def at(self, level: int) -> FloatArray:
        return _divided(self.nodes, 1 << level)


def nested_grids(
    kernel: CovarianceKernel, timeline: Timeline, may_be_even: bool, must_be_even: bool = False
) -> NestedGrids:
    """Chooses the grids.

    They `may_be_even` if the timeline's nodes need not be met, so long as no cell is longer.
    """
    nodes = _divided(timeline.nodes, _parts(timeline.nodes, kernel.horizon / _FEWEST_CELLS))
    probes = nodes[:-1, None] + np.diff(nodes)[:, None] * _PROBES
    scales = np.median(kernel.scales(probes.ravel()).reshape(probes.shape), axis=1)
    parts, unresolved = _parts(nodes, scales), "what the problem does in t"
    if timeline.resolved and parts.sum() <= _MOST_NODES:
        resolving = _divided(nodes, parts)
        resolving = _even(resolving) if must_be_even else _beside_jumps(kernel, resolving)
        grids = _with_most_levels(kernel, resolving, may_be_even)
        if grids.finest >= _FEWEST_HALVINGS:
            return grids
    if timeline.resolved and parts.mean() > 2:
        unresolved = f"the kernel's correlation length of about {scales.min():.1g}"
    even = np.linspace(0, kernel.horizon, _FEWEST_CELLS + 1)
    finest = _halvings(even, _UNRESOLVED_NODES)
    return NestedGrids(even, finest, partial(_dense, kernel), unresolved)


def _beside_jumps(kernel: CovarianceKernel, nodes: FloatArray) -> FloatArray:
    """Adds a node on each side of each jump of the process."""
    jumps = kernel.timeline.breakpoints.jumps
    sides = jumps[:, None] + np.array([-1, 1]) * _JUMP_WIDTH * kernel.horizon
    return np.union1d(nodes, sides.clip(0, kernel.horizon))


def _with_most_levels(
    kernel: CovarianceKernel, nodes: FloatArray, may_be_even: bool
) -> NestedGrids:
    probed = _divided(nodes, max(_PROBED_NODES // len(nodes), 1))
    probed = probed[:: 1 + len(probed) // (4 * _PROBED_NODES)]
    if kernel.is_markov(probed):
        return NestedGrids(nodes, _cheap_halvings(nodes), partial(factors.markov, kernel))
    dense = NestedGrids(nodes, _halvings(nodes, MOST_DENSE_NODES), partial(_dense, kernel))
    if may_be_even and (kernel.stationary_increments or kernel.has_stationary_correlation(probed)):
        finest = _cheap_halvings(even := _even(nodes))
        # What is a covariance on the finest circle is one on the others.
        if finest > max(dense.finest, 0) and factors.circulant(kernel, len(even) - 1 << finest):
            return NestedGrids(even, finest, partial(_stationary, kernel))
    return dense


def _dense(kernel: CovarianceKernel, times: FloatArray) -> Factor:
    return factors.cholesky(kernel(times[:, None], times), factors.coarse_to_fine(len(times)))


def _stationary(kernel: CovarianceKernel, times: FloatArray) -> Factor:
    steps = len(times) - 1
    return (steps > _FEW_NODES and factors.circulant(kernel, steps)) or _dense(kernel, times)


def _parts(nodes: FloatArray, longest: FloatArray | float) -> IntArray:
    """Returns into how many parts each cell must be divided, unless that is hopeless."""
    parts = np.minimum(np.diff(nodes) / longest, _MOST_NODES)
    return np.ceil(parts * (1 - 1e-9)).astype(np.int64)


def _divided(nodes: FloatArray, parts: IntArray | int) -> FloatArray:
    """Returns the nodes with each cell divided into so many equal parts."""
    ranks = np.append(0, np.cumsum(np.broadcast_to(parts, len(nodes) - 1)))
    return np.interp(np.arange(ranks[-1] + 1), ranks, nodes)


def _even(nodes: FloatArray) -> FloatArray:
    """Returns an even grid with a power of two of cells, none longer than any of these."""
    cells = _parts(nodes[[0, -1]], np.diff(nodes).min())[0]
    return np.linspace(0, nodes[-1], 1 + (1 << math.ceil(math.log2(cells))))


def _halvings(nodes: FloatArray, most: int) -> int:
    return (most // (len(nodes) - 1)).bit_length() - 1


def _cheap_halvings(nodes: FloatArray) -> int:
    return max(_halvings(nodes, _USUAL_NODES), min(_FEWEST_HALVINGS, _halvings(nodes, _MOST_NODES)))

"""Builds a grid in time that resolves what some expressions do in t, and their
means over its cells.

Even steps can hide anything from every level: a season that they meet at the same phase, or a
window between two nodes. Here level 0 has a node at every jump, and enough between them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.polynomial import legendre

from rbmc.problem.breakpoints import Breakpoints, Function, breakpoints, compound_parts
from rbmc.problem.expressions.curves import Pieces
from rbmc.problem.expressions.evaluate import constant, numerical
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.expressions.parameter import is_constant
from rbmc_model.formats import FloatArray, IntArray

MOST_CELLS = 1 << 14  # on level 0
_MOST_PIECES = 1 << 18  # of the quadrature
_SEARCH_POINTS = 1 << 15
_SHORTEST_CELL = 2.0**-30  # of the horizon, so that it can still be halved on every level
_MOST_HALVINGS = 120
_ROUNDING = 1e-14
# Of a function's size, what the quadrature may miss. Of its mean deviation, what a straight line on
# each cell may, which leaves a sine about four cells in a period.
_QUADRATURE_ERROR, _CELL_RESIDUAL = 1e-10, 0.2
_SHARP = 1 / 16
_PLAIN_CELLS = 16  # the first levels of an even grid see what happens on so many cells

_PLACES, _WEIGHTS = legendre.leggauss(8)
_ENDS = np.array([-1, 1]) * (1 - 2.0**-20)  # just within a piece, as it may end at a jump
_TO_ENDS = legendre.legvander(_ENDS, 7) @ np.linalg.inv(legendre.legvander(_PLACES, 7))


class Quadrature(NamedTuple):
    """This is Gauss's rule on pieces of some cells, as [piece, point]."""

    times: FloatArray
    weights: FloatArray
    cells: IntArray  # of each piece
    edges: FloatArray  # of the pieces
    cell_count: int

    def integrals(self, values: FloatArray) -> FloatArray:
        """Integrates over each cell a function with these values at `times`."""
        sums: Any = np.bincount(self.cells, (self.weights * values).sum(axis=1), self.cell_count)
        return sums


def _within(starts: FloatArray, ends: FloatArray, places: FloatArray) -> FloatArray:
    return (starts + ends)[:, None] / 2 + (ends - starts)[:, None] / 2 * places


def _finite(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, 0.0)


def time_parts(expressions: Iterable[sympy.Expr]) -> Iterator[sympy.Expr]:
    """Returns the function calls and powers that depend on t alone."""
    return (part for part in compound_parts(expressions) if part.free_symbols == {TIME})


def _knots(parts: Iterable[sympy.Expr], horizon: float) -> Iterator[tuple[FloatArray, bool]]:
    """Yields when curves pass their points, and whether they jump there."""
    for part in parts:
        if isinstance(pieces := getattr(part, "body", None), Pieces):
            for argument, points in zip(part.args, pieces.points, strict=True):
                pace = argument.diff(TIME)
                if is_constant(pace) and float(constant(pace)) and argument.is_polynomial():
                    times = (
                        points - float(constant(argument.xreplace({TIME: sympy.S.Zero})))
                    ) / float(constant(pace))
                    yield times[(times > 0) & (times < horizon)], pieces.jumps


class Timeline:
    """A timeline is a grid in time that resolves some expressions.

    `nodes` are those of level 0. It is not `resolved` if that would need too many, and not even
    `integrable` if the quadrature would.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, expressions: Iterable[sympy.Expr], horizon: float, dates: Sequence[float] = ()
    ) -> None:
        """The expressions may have other variables. Only their parts in t alone count, so for one
        such as sin(x + 100 t), give it also with a number in place of x."""
        self.horizon, self.resolved, self.integrable = horizon, True, True
        self.dates = self.nodes = self._mesh = np.union1d([0, horizon], dates)
        self.breakpoints = Breakpoints(np.empty(0), np.empty(0))
        if not (parts := list(time_parts(expressions))):
            return
        # Uneven, so that no period fits.
        search = np.linspace(0, 1, _SEARCH_POINTS) ** 1.0625 * horizon
        jumps, features = breakpoints(parts, TIME, search)
        for knots, jumping in _knots(parts, horizon):
            features = np.union1d(features, knots)
            jumps = np.union1d(jumps, knots) if jumping else jumps
        self.breakpoints = Breakpoints(jumps, features)
        self._mesh = np.unique(np.concatenate([self.nodes, features, search[:: 1 << 9]]))
        functions = [numerical(part, TIME) for part in parts]
        for function in functions:
            self._refine_mesh(function)
        self._add_nodes(np.union1d(jumps, self._sharp(features)))
        for function in functions:
            self._refine_cells(function)

    @property
    def cells(self) -> int:
        return len(self.nodes) - 1

    @property
    def plain(self) -> bool:
        """Returns whether even steps see all that happens, from their first few levels on."""
        places = self.nodes * (_PLAIN_CELLS / self.horizon)
        return self.resolved and bool(np.allclose(places, places.round(), rtol=0, atol=1e-9))

    def at(self, level: int) -> FloatArray:
        """Returns the nodes, with each cell halved so many times."""
        shares = np.arange(1 << level) / (1 << level)
        inner = self.nodes[:-1, None] + np.diff(self.nodes)[:, None] * shares
        return np.append(inner, self.horizon)

    def quadrature(self, nodes: FloatArray) -> Quadrature:
        """Returns the rule for the cells between any ascending nodes from 0 to the horizon."""
        # A jump and a date may differ by rounding, and must leave no sliver between them.
        following = np.searchsorted(nodes, self._mesh).clip(1, len(nodes) - 1)
        gaps = np.minimum(nodes[following] - self._mesh, self._mesh - nodes[following - 1])
        edges = np.union1d(nodes, self._mesh[gaps > _ROUNDING * self._mesh])
        weights = np.diff(edges)[:, None] / 2 * _WEIGHTS
        cells = np.searchsorted(nodes, edges[:-1], side="right") - 1
        return Quadrature(
            _within(edges[:-1], edges[1:], _PLACES), weights, cells, edges, len(nodes) - 1
        )

    def means(self, function: Function, nodes: FloatArray) -> FloatArray:
        """Returns the function's mean over each cell between the nodes."""
        rule = self.quadrature(nodes)
        return rule.integrals(function(rule.times)) / np.diff(nodes)

    def _sharp(self, features: FloatArray) -> FloatArray:
        """Returns the features that are as good as jumps, as the mesh is far finer
        there than on average."""
        widths = np.diff(self._mesh)
        following = np.searchsorted(self._mesh, features).clip(0, len(widths) - 1)
        return features[widths[following] < _SHARP * widths.mean()]

    def _add_nodes(self, times: FloatArray) -> None:
        shortest = self._shortest
        following = np.searchsorted(self.nodes, times).clip(1, self.cells)
        clear = np.minimum(self.nodes[following] - times, times - self.nodes[following - 1])
        times = times[(clear > shortest) & (np.diff(times, prepend=-np.inf) > shortest)]
        if self.cells + len(times) > MOST_CELLS:
            self.resolved = False
        else:
            self.nodes = np.union1d(self.nodes, times)

    def _refine_mesh(self, function: Function) -> None:
        """Halves pieces until the polynomial through each one's points meets the
        function at its ends."""
        starts, ends, size = self._mesh[:-1], self._mesh[1:], 0.0
        added = [self._mesh]
        for _ in range(_MOST_HALVINGS):
            values, widths = _finite(function(_within(starts, ends, _PLACES))), ends - starts
            size = max(size, float(np.abs(values) @ _WEIGHTS @ widths))
            residuals = np.abs(values @ _TO_ENDS.T - function(_within(starts, ends, _ENDS)))
            inexact = _finite(residuals).max(axis=1) * widths > _QUADRATURE_ERROR * size
            inexact &= widths > 2.0**-40 * ends
            if not inexact.any():
                break
            if sum(map(len, added)) + inexact.sum() > _MOST_PIECES:
                self.resolved = self.integrable = False
                break
            added.append(middles := (starts[inexact] + ends[inexact]) / 2)
            starts, ends = np.append(starts[inexact], middles), np.append(middles, ends[inexact])
        self._mesh = np.unique(np.concatenate(added))

    def _refine_cells(self, function: Function) -> None:
        """Halves the cells of level 0 until a straight line on each comes near the function."""
        while self.resolved:
            rule, widths = self.quadrature(self.nodes), np.diff(self.nodes)
            values, middles = _finite(function(rule.times)), self.nodes[:-1] + widths / 2
            offsets = rule.times - middles[rule.cells, None]
            means = rule.integrals(values) / widths
            slopes = rule.integrals(values * offsets) * 12 / widths**3
            lines = means[rule.cells, None] + slopes[rule.cells, None] * offsets
            residuals = rule.integrals(np.abs(values - lines)) * (widths > 4 * self._shortest)
            deviation = rule.integrals(np.abs(values - means @ widths / self.horizon)).sum()
            rounding = _QUADRATURE_ERROR * np.abs(means) @ widths
            if not residuals.sum() > _CELL_RESIDUAL * deviation + rounding:
                return
            self._add_nodes(middles[residuals >= residuals.mean() / 2])

    @property
    def _shortest(self) -> float:
        return _SHORTEST_CELL * self.horizon

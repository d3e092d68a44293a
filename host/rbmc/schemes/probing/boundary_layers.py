"""The bias that hides at a reflecting boundary.

Steps put paths exactly on such a boundary, where the process has them spread over a thin layer. If
the payoff tells those places apart, all levels with a thicker layer agree, and are wrong.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from rbmc.problem.breakpoints import breakpoints
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.evaluate import value_of
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.functional import Functional
from rbmc.problem.statistics import Extreme, Integral, OnDates, Statistic
from rbmc.schemes.probing.boundaries import SLACK, Boundary
from rbmc.schemes.probing.resolution import Points
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc_model.formats import FloatArray

_PATHS = 32  # of those on the boundary, which lend the other states and statistics their values
_OCTAVES, _CELLS = 60, 8  # below the thinnest layer, and in each octave


@dataclass(frozen=True)
class BoundaryLayer:
    """The neighbourhood of a reflecting boundary that the steps do not resolve."""

    state: sympy.Symbol
    boundary: Boundary
    dynamics: Dynamics
    ends: Points  # the final states of some paths
    step: float  # the longest of level 0

    @cached_property
    def resting(self) -> np.ndarray:
        """The paths that end on the boundary, or beyond it."""
        return np.flatnonzero(
            self.boundary.side * (self.ends[self.state] - self.boundary.place) <= 0
        )

    @property
    def power(self) -> float:
        """The chance to be within a distance of the boundary goes as this power of it."""
        if self.boundary.order < 0.5 - SLACK:
            return 1 - 2 * self.boundary.order
        return min(self.boundary.dimension / 2, 1.0)

    def thickness(self, levels: np.ndarray) -> FloatArray:
        """Returns for each level about how far a step jumps off the boundary."""
        variances = self.boundary.variance * self.step / 4 * 0.5**levels
        return np.asarray(variances ** (1 / (2 - 2 * self.boundary.order)))


def layers_of(scheme: Scheme, outcome: Outcome) -> list[BoundaryLayer]:
    """Lists the reflecting boundaries on which some of the paths in `outcome` end."""
    layers = (
        BoundaryLayer(state, b, scheme.dynamics, scheme.end_states(outcome), scheme.longest_step)
        for state, b in scheme.boundaries
        if scheme.dynamics and b.singular and b.inflow > 0 and not b.pole
    )
    return [layer for layer in layers if layer.resting.size]


def _duration(statistic: Statistic, horizon: float) -> float:
    """Returns the total weight of a statistic that adds up along the path, and zero for others."""
    if isinstance(statistic, OnDates) and not statistic.side and statistic.dates[1:]:
        return len(statistic.dates)
    return horizon if isinstance(statistic, Integral) else 0.0


class _Spreading:
    """Moves the paths that end on the boundary into the layer, as the process would have them."""

    def __init__(self, layer: BoundaryLayer, depth: int, finest: int) -> None:
        self._layer, self._paths = layer, layer.resting[:_PATHS]
        levels = np.arange(finest + 1)
        self._tops = layer.thickness(levels)
        share = layer.resting.size / len(layer.ends[layer.state])
        self._shares = np.minimum(share * (self._tops / self._tops[depth]) ** layer.power, 1)
        self._others = {x: ends[self._paths] for x, ends in layer.ends.items() if x != layer.state}
        self._others[TIME] = np.full(len(self._paths), layer.dynamics.horizon)

    def reads(self, statistic: Statistic) -> bool:
        """Whether the layer can change the statistic. A continuous extreme does reach the
        boundary."""
        states = statistic.of.free_symbols - {*self._others}
        return states == {self._layer.state} and not isinstance(statistic, Extreme)

    def _cells(self, expression: sympy.Expr, values: Points) -> FloatArray:
        """Cuts the layer into cells, and returns their distances. Any window gets a cell to
        itself."""
        state, boundary = self._layer.state, self._layer.boundary
        octaves = np.arange(np.log2(self._tops[-1]) - _OCTAVES, np.log2(self._tops[0]), 1 / _CELLS)
        borders = np.union1d(2**octaves, self._tops)
        first = {symbol: sympy.Float(np.nan_to_num(row[0])) for symbol, row in values.items()}
        places = np.unique(boundary.place + boundary.side * borders)
        marks = breakpoints([expression.xreplace(first)], state, places).all
        return np.union1d(np.append(borders, 0), abs(marks - boundary.place))

    def gains(self, expression: sympy.Expr, statistics: Points) -> FloatArray:
        """Returns by level how much spreading the paths changes the expression's mean.

        A straight line gains nothing, as the steps keep the mean.
        """
        layer = self._layer
        values = {**{s: row[self._paths] for s, row in statistics.items()}, **self._others}
        borders = self._cells(expression, values)
        middles = (borders[:-1] + borders[1:]) / 2
        places = layer.boundary.place + layer.boundary.side * np.append(0, middles)[:, None]
        table = value_of(expression, {**values, layer.state: places}) + 0 * places
        rises = np.nan_to_num(table[1:] - table[0], posinf=0, neginf=0).mean(axis=1)
        gains = []
        for top in self._tops:
            count = int(np.searchsorted(borders, top))
            chances = np.diff((borders[: count + 1] / top) ** layer.power)
            line = rises[count - 1] * middles[:count] / middles[count - 1]
            gains.append(chances @ (rises[:count] - line))
        return self._shares * np.array(gains)


def _gains(
    layer: BoundaryLayer, functional: Functional, seen: Points, depth: int, finest: int
) -> Iterator[FloatArray]:
    spreading, horizon = _Spreading(layer, depth, finest), layer.dynamics.horizon
    read = {s: part for s, part in functional.parts.items() if spreading.reads(part)}
    if at_dates := {s: part.of for s, part in read.items() if not _duration(part, horizon)}:
        yield spreading.gains(functional.outer.xreplace(at_dates), seen)
    for symbol in (s for s in read if s not in at_dates):
        shifts = _duration(read[symbol], horizon) * spreading.gains(read[symbol].of, {})
        shifted = functional.of({**seen, symbol: seen[symbol] + shifts[:, None]})
        yield np.nan_to_num(shifted - functional.of(seen), posinf=0, neginf=0).mean(axis=1)


@np.errstate(all="ignore")
def layer_biases(
    layer: BoundaryLayer,
    functional: Functional,
    outcome: Mapping[Hashable, FloatArray],
    depth: int,
    finest: int,
) -> FloatArray:
    """Returns the layer's bias on each level, never less than on a finer one.

    The `outcome` is of the level `depth`.
    """
    zeros, starts = 0 * layer.ends[layer.state], {**layer.dynamics.starts, TIME: 0.0}
    # A barrier's extreme has no value, and at its start it lets the payoff through.
    seen = {
        symbol: outcome[symbol] if symbol in outcome else value_of(part.of, starts) + zeros
        for symbol, part in functional.parts.items()
    }
    biases = sum(map(np.abs, _gains(layer, functional, seen, depth, finest)), np.zeros(finest + 1))
    return np.maximum.accumulate(biases[::-1])[::-1]

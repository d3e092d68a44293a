"""Makes curves of one or two arguments into functions of the expression language."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy

from rbmc.graph.nodes import Node, Value, lookup, multiply_add
from rbmc.graph.tracing import generic, traced_call
from rbmc_model.formats import FloatArray

_MOST_COMPARED = 12  # among more points a bisection is quicker than a comparison with each


def _piece(points: FloatArray, argument: Value) -> Value:
    """Returns how many of the points are at most the argument."""
    if not isinstance(argument, Node):
        return np.searchsorted(points, argument, side="right") * 1.0
    if len(points) <= _MOST_COMPARED:
        first, *others = (argument >= point for point in points.tolist())
        return sum(others, first)
    depth = len(points).bit_length()
    padded, count = np.append(points, np.full(1 << depth, np.nan)), 0.0
    for span in (2.0**n for n in reversed(range(depth))):
        count = multiply_add(argument >= lookup(padded, count + (span - 1)), span, count)
    return count


def _coefficients(values: FloatArray, steps: bool, *points: FloatArray) -> FloatArray:
    table = np.asarray(values, np.float64)
    for knots in reversed(points):  # each turn does the last axis, and moves it to the front
        slopes = np.zeros((*table.shape[:-1], len(knots) + 1))
        if not steps:
            slopes[..., 1:-1] = np.diff(table) / np.diff(knots)
        starts = np.concatenate([table[..., :1], table], axis=-1)
        table = np.moveaxis(np.array([starts, slopes]), -1, 1)
    return table.transpose([*range(0, table.ndim, 2), *range(1, table.ndim, 2)])


def _slopes(coefficients: FloatArray, axis: int) -> FloatArray:
    slopes = np.take(coefficients, [1], axis)
    return np.concatenate([slopes, 0 * slopes], axis)


def _vanishes(table: FloatArray) -> bool:
    return not (generic(table).any() or table.any())


@dataclass(frozen=True, eq=False)
class Pieces:
    """These are a curve's pieces: along each axis, a line between two points, and
    one before and after them all."""

    points: tuple[FloatArray, ...]  # ascending, for each argument
    jumps: bool
    # As [power of each argument..., piece along each axis...], about the start of the piece.
    coefficients: FloatArray

    @classmethod
    def through(cls, points: Sequence[FloatArray], values: FloatArray, steps: bool) -> "Pieces":
        """Interpolates `values`, which have an axis for each argument.

        With `steps` each holds up to the next point.
        """
        return cls(tuple(points), steps, traced_call(_coefficients, values, steps, *points))

    def slope(self, axis: int) -> "Pieces":
        return Pieces(self.points, True, traced_call(_slopes, self.coefficients, axis))

    @property
    def bare(self) -> "Pieces":
        """The same pieces, with coefficients that are not traced."""
        return replace(self, coefficients=np.asarray(self.coefficients))

    def __call__(self, *arguments: Value) -> Value:
        index, offsets = 0.0, list[Value]()
        for points, argument in zip(self.points, arguments, strict=True):
            piece = _piece(points, argument)
            index = index * (len(points) + 1) + piece if offsets else piece
            offsets.append(argument - lookup(np.append(points[0], points), piece))

        def polynomial(table: FloatArray, offsets: list[Value]) -> Value:
            if _vanishes(table):
                return 0.0
            if not offsets:
                return lookup(table.ravel(), index)
            constant, slope = (polynomial(part, offsets[1:]) for part in table)
            return multiply_add(slope, offsets[0], constant)

        return polynomial(self.coefficients, offsets)


def curve_function(name: str, pieces: Pieces) -> Any:
    """Returns a curve as a sympy function with a body and derivatives, like those in FUNCTIONS."""

    @cache
    def slope(axis: int) -> Any:
        return curve_function(f"{name}, slope {axis}", pieces.slope(axis))

    def fdiff(self: Any, argindex: int = 1) -> sympy.Expr:
        flat = _vanishes(np.take(pieces.coefficients, 1, argindex - 1))
        return sympy.S.Zero if flat else slope(argindex - 1)(*self.args)

    members = {"body": pieces, "arity": len(pieces.points), "fdiff": fdiff}
    return type(f"curve {name}", (sympy.Function,), members | {"__module__": __name__})

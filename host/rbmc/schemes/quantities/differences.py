"""Derivatives as differences between problems with shifted numbers, on the same random words.

Where a path's payoff is continuous, a tiny shift gives its pathwise derivative. Across a jump, and
for a second derivative across a kink, that would be zero and wrong. There the shift is wide and
shrinks from level to level, so that the level means show its bias like any other.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rbmc.graph.arithmetic import Arithmetic
from rbmc.problem.sweeps import Point

Stencil = dict[Point, float]  # the weight of each

# Of a width. The first leaves a bias of that order; single precision needs the second.
_TINY, _TINY_IN_SINGLE = 2.0**-20, 2.0**-10
FIRST_WIDTH = 1 / 4  # of a number's size, or of 1 if it is zero

# By the side on which there is room, and the order: the weight at each multiple of the width.
_WEIGHTS: Mapping[int, Sequence[Mapping[int, float]]] = {
    0: ({-1: -0.5, 1: 0.5}, {-1: 1, 0: -2, 1: 1}),
    1: ({0: -1.5, 1: 2, 2: -0.5}, {0: 2, 1: -5, 2: 4, 3: -1}),
    -1: ({0: 1.5, -1: -2, -2: 0.5}, {0: 2, -1: -5, -2: 4, -3: -1}),
}


class Shift(NamedTuple):
    """How one number is shifted."""

    name: str
    value: float
    width: float
    side: int  # 0 if it has room on both
    # Of the tiny shift: the multiple at which a pathwise difference starts; None if none works.
    start: int | None = None
    tiny: float = _TINY  # the tiny shift over the width
    resolved: bool = True  # whether the width is within the scale on which the payoffs change
    rescaled: bool = False  # whether that scale is far from the number's size

    @classmethod
    def first(cls, name: str, value: float) -> "Shift":
        return cls(name, value, FIRST_WIDTH * (abs(value) or 1), 0)

    @property
    def multiples(self) -> Iterable[int]:
        """The multiples of the width that any derivative reads."""
        return _WEIGHTS[self.side][-1]

    @property
    def rounding(self) -> float:
        """About the rounding error of the number, over the width."""
        return math.ulp(max(abs(self.value) / self.width, 1))

    def point(self, shift: float) -> Point:
        return ((self.name, self.value + shift),) if shift else ()

    def tiny_shift(self, arithmetic: Arithmetic = Arithmetic.DOUBLE) -> float:
        share = self.tiny if arithmetic is Arithmetic.DOUBLE else max(self.tiny, _TINY_IN_SINGLE)
        return (self.side or 1) * self.width * share


def nudges(values: Mapping[str, float]) -> Iterator[Point]:
    """Yields each number by itself, moved a little either way."""
    for name, value in values.items():
        axis = Shift.first(name, value)
        yield from (axis.point(side * axis.tiny_shift()) for side in (1, -1))


def is_pathwise(axes: Sequence[Shift]) -> bool:
    return len(axes) == 1 and axes[0].start is not None


def stencil(axes: Sequence[Shift], share: float, arithmetic: Arithmetic) -> Stencil:
    """Returns the weights of the derivative by up to two numbers, at a share of their widths."""
    if is_pathwise(axes):
        (axis,) = axes
        low, high = (((axis.start or 0) + n) * axis.tiny_shift(arithmetic) for n in (0, 1))
        shift = (axis.value + high) - (axis.value + low)  # as it is rounded
        return {axis.point(low): -1 / shift, axis.point(high): 1 / shift}
    factors = []
    for axis in dict.fromkeys(axes):
        order, width = axes.count(axis), share * axis.width
        weights = _WEIGHTS[axis.side][order - 1].items()
        factors.append([(axis.point(n * width), weight / width**order) for n, weight in weights])
    return {
        tuple(sorted(sum((point for point, _ in parts), ()))): math.prod(w for _, w in parts)
        for parts in itertools.product(*factors)
    }

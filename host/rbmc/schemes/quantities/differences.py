"""Derivatives as differences between problems with shifted numbers, on the same random words.

Where a path's payoff is continuous, a tiny shift gives its pathwise derivative. Across a jump, and
for a second derivative across a kink, that would be zero and wrong. There the shift is wide and
shrinks from level to level, so that the level means show its bias like any other.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rbmc.errors import InputError
from rbmc.graph.arithmetic import Arithmetic
from rbmc_model.formats import FloatArray

Point = tuple[tuple[str, float], ...]  # the numbers that differ from the problem's own
Stencil = dict[Point, float]  # the weight of each

# Of a width. The first leaves a bias of that order; single precision needs the second.
_TINY, _TINY_IN_SINGLE = 2.0**-20, 2.0**-10
_FIRST_WIDTH = 1 / 4  # of a number's size, or of 1 if it is zero
# What a width may do to a payoff, in its deviations; beyond, a difference is no derivative. Where
# narrow widths are dear, as they are across jumps, or further levels cheap, the first is wider.
MODEST_EFFECT, LARGE_EFFECT, _LEAST_EFFECT = 0.5, 0.9, 1 / 32
_MOST_TRIES = 12
# Of a pathwise derivative: how far those from two shifts may differ; and what, in the
# payoff's deviations over a width, counts as none at all.
_MOST_MISMATCH, _NEGLIGIBLE = 0.3, 1e-6
_LARGER = 2.0**15  # the second shift over the first; some paths then cross a jump, if there is one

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

    def point(self, shift: float) -> Point:
        return ((self.name, self.value + shift),) if shift else ()

    def tiny_shift(self, arithmetic: Arithmetic = Arithmetic.DOUBLE) -> float:
        return (
            (self.side or 1)
            * self.width
            * (_TINY if arithmetic is Arithmetic.DOUBLE else _TINY_IN_SINGLE)
        )


@dataclass(frozen=True)
class Probe:
    """Chooses shifts by trying them. Both functions raise InputError where a shift is not
    allowed."""

    check: Callable[[Point], object]
    size: Callable[[Stencil], FloatArray]  # of that sum on a path, in each payoff's deviations

    def _has_room(self, axis: Shift) -> bool:
        try:
            for shift in (axis.tiny_shift(), *(n * axis.width for n in _WEIGHTS[axis.side][-1])):
                self.check(axis.point(shift))
        except InputError:
            return False
        return True

    def _tried(self, axis: Shift) -> tuple[Shift, float] | None:
        for sided in filter(self._has_room, (axis._replace(side=side) for side in _WEIGHTS)):
            shifts = (sided.width * side for side in ([sided.side] if sided.side else [-1, 1]))
            effects = [float(self.size({(): -1, sided.point(shift): 1}).max()) for shift in shifts]
            if all(map(math.isfinite, effects)):
                return sided, max(effects)
        return None

    def axis(self, name: str, value: float, continuous: bool, most_effect: float) -> Shift:
        axis, found, grows = Shift(name, value, _FIRST_WIDTH * (abs(value) or 1), 0), None, True
        first: Shift | None = None
        for _ in range(_MOST_TRIES):
            if (tried := self._tried(axis)) is None or (found and tried[0].side and grows):
                if found and grows:
                    break
                axis, grows = axis._replace(width=axis.width / 4), False
                continue
            found, effect = tried
            first = first or found
            if effect > most_effect:
                halvings = math.ceil(math.log2(effect / most_effect))
                axis, grows = axis._replace(width=axis.width / 2**halvings), False
            elif grows and 0 < effect < _LEAST_EFFECT and 4 * axis.width <= _FIRST_WIDTH:
                axis = axis._replace(width=4 * axis.width)
            else:
                break
        else:
            found = first  # the paths part however small the shift is, so it may as well be wide
        if found is None:
            raise InputError(
                f"sensitivity: {name} cannot be changed a little, so there is no derivative by it"
            )
        return found._replace(start=self._pathwise_start(found) if continuous else None)

    def _pathwise_start(self, axis: Shift) -> int | None:
        """Finds where a tiny shift gives the pathwise derivative, as shifts of two sizes agree.

        A value such as zero may have another scheme than its neighbours; a date that moves past
        another gets another noise; and u / abs(u) jumps without a comparison.
        """
        for start in (0, 1):
            tiny = stencil([axis._replace(start=start)], 1, arithmetic=Arithmetic.DOUBLE)
            larger = stencil(
                [axis._replace(start=start, width=_LARGER * axis.width)], 1, Arithmetic.DOUBLE
            )
            mismatch = {point: tiny.get(point, 0) - larger.get(point, 0) for point in tiny | larger}
            allowed = _MOST_MISMATCH * self.size(larger) + _NEGLIGIBLE / axis.width
            if (self.size(mismatch) <= allowed).all():
                return start
        return None


def nudges(values: Mapping[str, float]) -> Iterator[Point]:
    """Yields each number by itself, moved a little either way."""
    for name, value in values.items():
        axis = Shift(name, value, _FIRST_WIDTH * (abs(value) or 1), 0)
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

"""Derivatives of a true value, by differences and Richardson's extrapolation."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Values = Mapping[str, float]

# The weight at each multiple of the step, for first and second derivatives, by the side.
_CENTRAL = ({-1: -0.5, 1: 0.5}, {-1: 1.0, 0: -2.0, 1: 1.0})
_ONE_SIDED = ({0: -1.5, 1: 2.0, 2: -0.5}, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0})


class Number(NamedTuple):
    value: float
    scale: float  # a change that matters about as much as the noise does
    room: float = math.inf  # to the nearest value at which the truth ends or has a kink
    side: int = 0  # 1 if it can only rise, and -1 if it can only fall

    @property
    def step(self) -> float:
        return (self.side or 1) * min(self.scale / 16, self.room / 4) / (3 if self.side else 1)


class Derivative(NamedTuple):
    value: float
    error: float  # how far the extrapolation from twice the steps lies


def values_of(numbers: Mapping[str, Number]) -> dict[str, float]:
    return {name: number.value for name, number in numbers.items()}


def differentiate(
    function: Callable[[Values], float], numbers: Mapping[str, Number], names: Sequence[str]
) -> Derivative:
    """By one or two of the numbers."""
    quotients = [_quotient(function, numbers, names, share) for share in (1, 1 / 2, 1 / 4)]
    rough, fine = ((4 * narrow - wide) / 3 for wide, narrow in itertools.pairwise(quotients))
    return Derivative(fine, abs(fine - rough))


def _quotient(
    function: Callable[[Values], float],
    numbers: Mapping[str, Number],
    names: Sequence[str],
    share: float,
) -> float:
    axes = []
    for name in dict.fromkeys(names):
        number, order = numbers[name], names.count(name)
        step, weights = share * number.step, (_ONE_SIDED if number.side else _CENTRAL)[order - 1]
        axes.append([(name, number.value + n * step, w / step**order) for n, w in weights.items()])
    return sum(
        math.prod(weight for *_, weight in point)
        * function(values_of(numbers) | {name: value for name, value, _ in point})
        for point in itertools.product(*axes)
    )

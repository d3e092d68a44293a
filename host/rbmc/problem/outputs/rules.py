"""A rule for early exercise, as a function of a few variables on each date.

Its arithmetic takes arrays and the nodes of a graph alike.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.nodes import Value, multiply_add
from rbmc_model.formats import FloatArray

_WIDEST_BUMP = 1 / 2  # of half a variable's range


class Basis(NamedTuple):
    """Quadratic splines in single variables, and products of linear splines in pairs."""

    kinks: int  # so many of the first variables are 0 at a kink of the payoff
    leading: int  # so many of the first have knots, and are paired
    knots: int
    pair_knots: int
    bumps: int  # of halving widths about each kink, which follow the time value near expiry

    def functions(
        self, payoff: Value, scaled: Sequence[Value], raw: Sequence[Value]
    ) -> Iterator[Value]:
        """Yields each function's value. The variables are `scaled` to about [-1, 1], and `raw` but
        for their units. Beyond that range all functions are straight."""
        yield from (1.0, payoff, *scaled)
        inner = [np.minimum(np.maximum(z, -1.0), 1.0) for z in scaled]
        yield from (z * z for z in inner)
        for z, knot in product(inner[: self.leading], _even(self.knots)):
            yield _beyond(z, knot) ** 2
        for u, halvings in product(raw[: self.kinks], range(self.bumps)):
            yield np.maximum(_WIDEST_BUMP / 2**halvings - abs(u), 0) ** 2
        splines = [
            [z, *(_beyond(z, k) for k in _even(self.pair_knots))] for z in inner[: self.leading]
        ]
        for first, second in combinations(splines, 2):
            yield from (a * b for a, b in product(first, second))

    def size(self, variables: int) -> int:
        return len(list(self.functions(0.0, [0.0] * variables, [0.0] * variables)))


def _even(knots: int) -> list[float]:
    return list(np.linspace(-1, 1, knots + 2)[1:-1])


def _beyond(z: Value, knot: float) -> Value:
    """Returns how far z lies from the knot, on the side that is away from the middle."""
    return np.maximum(z - knot if knot >= 0 else knot - z, 0)


class Regression(NamedTuple):
    """A basis with its numbers for each date."""

    basis: Basis
    middles: FloatArray  # of the variables' ranges, as [variable, date]
    scales: FloatArray  # the inverses of half those ranges
    weights: FloatArray  # as [function, date]

    def terms(self, date: Any, payoff: Value, variables: Sequence[Value]) -> Iterator[Value]:
        """`date` is its number, or those of all steps."""
        raw = [u * scale[date] for u, scale in zip(variables, self.scales, strict=True)]
        scaled = [
            u - offset[date] for u, offset in zip(raw, self.middles * self.scales, strict=True)
        ]
        return self.basis.functions(payoff, scaled, raw)

    def __call__(self, date: Any, payoff: Value, variables: Sequence[Value]) -> Value:
        total: Value = 0.0
        for weight, value in zip(self.weights, self.terms(date, payoff, variables), strict=True):
            total = multiply_add(weight[date], value, total)
        return total


class Rule(NamedTuple):
    """The holder exercises when the payoff is positive, and the `margin` is not negative."""

    margin: Regression
    variables: Sequence[int]  # which of the contract's it reads
    gap: float  # by which the best rule may be worth more, from duality
    gap_error: float

    def to_json(self) -> dict[str, Any]:
        basis, *arrays = self.margin
        return self._asdict() | {"margin": [basis, *(array.tolist() for array in arrays)]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Rule":
        basis, *arrays = stored["margin"]
        dates = len(arrays[-1][0])
        margin = Regression(Basis(*basis), *(np.reshape(a, (-1, dates)) for a in arrays))
        return cls(**{**stored, "margin": margin})

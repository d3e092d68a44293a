"""Fits piecewise linear tables to functions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbmc.errors import DoesNotFit
from rbmc_model import table
from rbmc_model.formats import SEGMENTS, FloatArray, IntArray

_NODES = 32  # in each segment
_FULL_SCALE = table.LARGEST_VALUE - 2  # leaves room for rounding


class Axis(NamedTuple):
    """An axis is the range of real numbers that a table's positions stand for."""

    middle: float
    half_width: float

    @classmethod
    def around(cls, low: float, high: float, margin: float) -> "Axis":
        """Returns the axis from `low` to `high`, with `margin` times that span beyond each."""
        if not math.isfinite(high - low):
            raise DoesNotFit("paths far in the tails are not finite")
        # A quantity that does not vary still needs a range that doubles can resolve.
        span = max(high - low, 1e-9 * max(abs(low), abs(high))) or 1.0
        return cls((low + high) / 2, span * (0.5 + margin))

    def code(self, value: float, bits: int) -> int:
        """Returns `value` as an unsigned number of `bits` bits across the axis."""
        return round((1 + (value - self.middle) / self.half_width) * 2 ** (bits - 1))


class Fit(NamedTuple):
    """A fit holds a function's values at the start and the end of each segment."""

    starts: FloatArray
    ends: FloatArray

    @classmethod
    def of(cls, function: Callable[[FloatArray], FloatArray], axis: Axis) -> "Fit":
        """Fits a line to each segment by least squares. The error then has mean zero there, so a
        kink or a jump that the correction's few samples never visit leaves next to no bias."""
        places = (np.arange(SEGMENTS * _NODES) + 0.5) / (SEGMENTS * _NODES)
        values = np.array(function(axis.middle + axis.half_width * (2 * places - 1)))
        finite = np.isfinite(values)
        if not finite.any():
            raise DoesNotFit("a function is nowhere finite in the range of the paths")
        # The margins of an axis may reach beyond the function's domain.
        values = np.interp(places, places[finite], values[finite]).reshape(SEGMENTS, _NODES)
        nodes = (np.arange(_NODES) + 0.5) / _NODES - 0.5
        means = values.mean(axis=1)
        rises = ((values - means[:, None]) * nodes).sum(axis=1) / (nodes**2).sum()
        return cls(means - rises / 2, means + rises / 2)

    @property
    def middle(self) -> float:
        return float(np.min(self) + np.max(self)) / 2

    @property
    def peak(self) -> float:
        return float(np.max(np.abs([self.starts, self.ends, self.ends - self.starts])))

    @property
    def finest_unit(self) -> float:
        """Returns the smallest value of an entry's last bit with which all entries fit."""
        return self.peak / _FULL_SCALE

    def minus(self, offset: float) -> "Fit":
        return Fit(self.starts - offset, self.ends - offset)

    def within(self, low: float, high: float) -> "Fit":
        return Fit(np.clip(self.starts, low, high), np.clip(self.ends, low, high))

    def entries(self, unit: float) -> IntArray:
        return table.encode(self.starts / unit, self.ends / unit)


def exponent_for(finest_unit: float, coarsest_unit: float, largest: int) -> int:
    """Returns the largest e, up to `largest`, for which coarsest_unit / 2^e is at
    least `finest_unit`."""
    if finest_unit * 2.0**largest <= coarsest_unit:
        return largest
    if not math.isfinite(finest_unit):
        raise DoesNotFit("a function overflows in the range of the paths")
    return math.floor(math.log2(coarsest_unit / finest_unit))


def memory_of(tables: dict[int, IntArray]) -> IntArray:
    """Returns the table memory, from each table's base address and entries."""
    memory = np.zeros(max(base + len(entries) for base, entries in tables.items()), np.int64)
    for base, entries in tables.items():
        memory[base : base + len(entries)] = entries
    return memory

"""Says how a signal, or a table's argument, becomes an integer."""

import math
from typing import NamedTuple

import numpy as np

from rbmc.backends.tailored.observation import Range
from rbmc_model.formats import FloatArray, IntArray

HEADROOM = 1.25  # at least, for nearby parameters; rounding up to a power of two adds to it


class Format(NamedTuple):
    """This is a fixed-point format, in which a value is its integer times 2^exponent."""

    exponent: int
    bits: int  # beside the sign
    signed: bool = True
    guarded: bool = False  # whether a path that is clipped to it counts as overflowed

    @classmethod
    def holding(cls, size: float, exponent: int, most_bits: int, signed: bool = True) -> "Format":
        """Returns a format for values up to `size`.

        Where the bits do not suffice, precision gives way.
        """
        top = math.frexp(size * HEADROOM)[1] if size else exponent + 1
        exponent = min(max(exponent, top - most_bits), top - 1)
        return cls(exponent, top - exponent, signed)

    @property
    def limits(self) -> tuple[int, int]:
        return -self.signed << self.bits, (1 << self.bits) - 1

    @property
    def width(self) -> int:
        return self.bits + self.signed

    def holds(self, seen: Range) -> bool:
        low, high = (math.ldexp(limit, self.exponent) for limit in self.limits)
        unit = math.ldexp(1, self.exponent)
        return low - unit <= seen.low and seen.high <= high + unit

    @np.errstate(over="ignore")
    def integers(self, values: FloatArray) -> IntArray:
        scaled = np.ldexp(np.nan_to_num(values), -self.exponent)
        return np.asarray(np.rint(scaled).clip(*self.limits), np.int64)


FLAG = Format(0, 1, signed=False)


class Index(NamedTuple):
    """An index describes the cells of a table: even ones from an origin, or so many
    in each octave from zero on."""

    exponent: int  # of the smallest cell
    bits: int
    mantissa_bits: int = 0  # none for even cells
    fraction_bits: int = 0  # of the place within a cell, if any entry is a line
    guarded_below: bool = False
    guarded_above: bool = False
    origin_bits: int = 0

    @property
    def range_bits(self) -> int:
        """Returns the bits of an argument, in units of the smallest cell."""
        if not self.mantissa_bits:
            return self.bits
        return self.mantissa_bits + (1 << self.bits - self.mantissa_bits) - 1

    def origin(self, domain: Range) -> int:
        """Returns where the first cell starts, in cells, such that the domain lies
        in the middle."""
        middle = math.ldexp((domain.low + domain.high) / 2, -self.exponent)
        return 0 if self.mantissa_bits else round(middle) - (1 << self.bits - 1)

    def edges(self, origin: int) -> FloatArray:
        cells: IntArray = np.arange((1 << self.bits) + 1)
        if self.mantissa_bits:
            dropped: IntArray = np.maximum((cells >> self.mantissa_bits) - 1, 0)
            cells = (cells - (dropped << self.mantissa_bits)) << dropped
        return np.ldexp(cells + float(origin), self.exponent)

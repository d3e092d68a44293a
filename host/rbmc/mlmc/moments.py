"""Sample moments about the mean, which merge without cancellation."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from rbmc_model.formats import FloatArray

HIGH_KURTOSIS = 100  # beyond it, a few thousand samples may well miss what carries the mean
FASTEST_SHRINKING = 0.5  # of the differences from a level to the next, by strong order 1


class Moments(NamedTuple):
    """The count, the mean and the central moments of some samples."""

    samples: int = 0
    mean: float = 0.0
    # Sums of powers of the deviations from the mean.
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0

    @classmethod
    def of(cls, values: FloatArray) -> "Moments":
        with np.errstate(all="ignore"):
            # Going through one of the values makes a constant's deviations exactly zero.
            deviations = values - values[0]
            shift = deviations.mean()
            deviations -= shift
            squares = deviations * deviations
            sums = (squares.sum(), (squares * deviations).sum(), (squares * squares).sum())
        return cls(len(values), float(values[0] + shift), *map(float, sums))

    @classmethod
    def of_parts(cls, parts: Iterable["Moments"]) -> "Moments":
        return reduce(cls.merged, parts, cls())

    def merged(self, other: "Moments") -> "Moments":
        """Returns the moments of both sets of samples together, by Pebay's formulas."""
        if not (self.samples and other.samples):
            return self if self.samples else other
        samples = self.samples + other.samples
        a, b = self.samples / samples, other.samples / samples
        gap = other.mean - self.mean
        square = gap * gap
        between = samples * a * b * square
        return Moments(
            samples,
            self.mean + b * gap,
            self.second + other.second + between,
            self.third
            + other.third
            + between * gap * (a - b)
            + 3 * gap * (a * other.second - b * self.second),
            self.fourth
            + other.fourth
            + between * square * (a * a - a * b + b * b)
            + 6 * square * (a * a * other.second + b * b * self.second)
            + 4 * gap * (a * other.third - b * self.third),
        )

    @property
    def variance(self) -> float:
        return self.second / (self.samples - 1) if self.samples > 1 else 0.0

    @property
    def kurtosis(self) -> float:
        return self.samples * self.fourth / self.second / self.second if self.second else math.nan

    @property
    def rare_event_size(self) -> float:
        """The size of the deviations that carry the variance, if they are rare; else zero."""
        return math.sqrt(self.fourth / self.second) if self.kurtosis > HIGH_KURTOSIS else 0.0

"""What the probes find out about a problem that its samples would not show."""

from collections.abc import Sequence
from typing import NamedTuple


class Finding(NamedTuple):
    """A reason why some levels may agree with each other and still be wrong."""

    words: str  # the cause and the remedy, for a note
    biases: Sequence[float] = (0.0,)  # of a run that ends on each level; the last holds beyond
    first_resolved: int = 0  # the means of earlier levels are no evidence of the bias
    unbounded: bool = False  # whether the error may be any larger than the bias, on every level

    def bias(self, level: int) -> float:
        return float(self.biases[min(level, len(self.biases) - 1)])

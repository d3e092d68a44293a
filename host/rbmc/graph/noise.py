"""The random input of a step graph: streams of words, and the variates that they become."""

from dataclasses import dataclass
from enum import StrEnum

from rbmc_model.formats import IntArray
from rbmc_model.job import Draw
from rbmc_model.lfsr import stream_for


@dataclass(frozen=True, eq=False)
class Stream:
    """A sequence of random words. A path takes `length` of them, those that matter most first.

    A job's words go to INTERLEAVE paths in turn, as on the Milstein lane. With an `order`, each
    path takes its words at once, as on the Gaussian lanes, and word i is the order[i]-th of those.
    """

    number: int
    length: int
    order: IntArray | None = None

    def first_state(self, draw: Draw) -> int:
        """Returns the LFSR's state at the start of a job, which names the lanes' two streams."""
        named = (draw.stream, draw.bridge_stream)
        return named[self.number] if self.number < 2 else stream_for(draw.stream, self.number)


class Law(StrEnum):
    NORMAL = "normal"
    RAYLEIGH = "rayleigh"  # sqrt(-2 ln U), from the folded word as on the gateware
    UNIFORM = "uniform"  # on (0, 1); it has no tails, and is never stretched


class Shape(StrEnum):
    INDEPENDENT = "independent"
    # Independent too. Quasi-Monte Carlo builds them by Brownian bridges, so that the first words,
    # which it spreads best, shape the whole path.
    INCREMENTS = "increments"
    # A Brownian motion on [0, 1] after each step: its end value, and then the hat functions.
    PATH = "path"


@dataclass(frozen=True, eq=False)
class Noise:
    """A set of `count` variates for each path, made from the first words of a stream.

    Each lies at the midpoint of the cell that its word's leading `bits` name, by default all.
    """

    stream: Stream
    count: int
    law: Law = Law.NORMAL
    shape: Shape = Shape.INDEPENDENT
    bits: IntArray | None = None

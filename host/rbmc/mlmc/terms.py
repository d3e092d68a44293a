"""The terms whose means make the estimate, and the jobs that sample them.

A level's mean E[D] has several independent estimators. The plain one is a single exact term, or
E[D_narrow] + E[D_exact - D_narrow]: a narrow term and its correction. Each stratified term is one
more. Its sample is the mean over a whole set of quasi-random points, in double precision.
"""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from rbmc.mlmc.moments import Moments


class Kind(StrEnum):
    """The values name the random streams, and stand in checkpoints."""

    LOW_PRECISION = "hardware"  # on the gateware's arithmetic, or in single precision
    CORRECTION = "correction"
    EXACT = "exact"
    QMC = "stratified"


class Term(NamedTuple):
    level: int
    coupled: bool
    kind: Kind
    points: int = 1  # the paths in one sample


# Terms whose means add up to a level's, the one with the many samples first.
Estimator = tuple[Term, ...]


class Task(NamedTuple):
    """The `number`-th job of a term."""

    term: Term
    number: int
    samples: int


class TermMoments(NamedTuple):
    """What a term's jobs have given so far."""

    values: Moments = Moments()
    # Jobs in double precision also see each path's exact difference and its fine payoff.
    exact: Moments = Moments()
    fine: Moments = Moments()
    further: tuple[
        "TermMoments", ...
    ] = ()  # of the quantities after the first, from the same paths

    @classmethod
    def of_each(cls, tallies: Iterable["TermMoments"]) -> "TermMoments":
        first, *further = tallies
        return first._replace(further=tuple(further))

    @property
    def each(self) -> tuple["TermMoments", ...]:
        return self, *self.further

    def merged(self, other: "TermMoments") -> "TermMoments":
        further = tuple(map(TermMoments.merged, self.further, other.further)) or other.further
        values, exact, fine = map(Moments.merged, self[:3], other[:3])
        return TermMoments(values, exact, fine, further)

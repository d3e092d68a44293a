"""The terms whose means make the estimate, and the jobs that sample them.

With D the fine payoff minus the coarse one, a level's mean E[D] has several independent
estimators. The plain Monte Carlo one is a single term in double precision, or the two terms of
E[D_low] + E[D_exact - D_low]: one in low precision, and its correction. Each size of Sobol point
set gives one more, a quasi-Monte Carlo (QMC) term, whose samples are the means over whole sets.
Beside tailored lanes, the host's single precision and its correction are yet another.
"""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from rbmc.mlmc.moments import Moments

QMC_NAME = "stratified"  # of a QMC term, in checkpoints
_BESIDE_LANES = " beside lanes"  # ends the name of such a term


class Kind(StrEnum):
    """The precision in which a term is sampled."""

    LOW_PRECISION = "hardware"  # a lane's fixed point, or single precision
    CORRECTION = "correction"  # double precision minus low precision, on the same paths
    EXACT = "exact"  # double precision


class Term(NamedTuple):
    """One mean that a run samples."""

    level: int
    coupled: bool  # whether the coarse payoff is subtracted, as on all levels but the coarsest
    kind: Kind
    points: int = 1  # the paths in one sample: a set of Sobol points, or one random path
    beside_lanes: bool = False  # whether its low precision is the host's, in a run on lanes

    @property
    def is_qmc(self) -> bool:
        return self.points > 1

    @property
    def suits_lanes(self) -> bool:
        """Whether a run on a board leaves it to the lanes, and not to the host."""
        return self.kind is Kind.LOW_PRECISION and not self.beside_lanes

    @property
    def stored(self) -> tuple[int, bool, str, int]:
        """The form that names the term's random streams, and that stands in checkpoints."""
        name = QMC_NAME if self.is_qmc else self.kind.value + _BESIDE_LANES * self.beside_lanes
        return self.level, self.coupled, name, self.points

    @classmethod
    def from_stored(cls, level: int, coupled: bool, name: str, points: int) -> "Term":
        kind = Kind.EXACT if name == QMC_NAME else Kind(name.removesuffix(_BESIDE_LANES))
        return cls(level, coupled, kind, points, name.endswith(_BESIDE_LANES))


# Terms whose means add up to a level's, the one with the many samples first.
Estimator = tuple[Term, ...]


class Task(NamedTuple):
    """The `number`-th job of a term."""

    term: Term
    number: int
    samples: int


class TermMoments(NamedTuple):
    """The moments of a term's samples, for the first quantity and all further ones."""

    values: Moments = Moments()
    # Jobs in double precision also see each path's exact difference and its fine payoff.
    exact: Moments = Moments()
    fine: Moments = Moments()
    further: tuple["TermMoments", ...] = ()

    @classmethod
    def joined(cls, by_quantity: Iterable["TermMoments"]) -> "TermMoments":
        first, *further = by_quantity
        return first._replace(further=tuple(further))

    @property
    def by_quantity(self) -> tuple["TermMoments", ...]:
        return self, *self.further

    def of_quantity(self, number: int) -> "TermMoments":
        return self.further[number - 1] if number else self

    def merged(self, other: "TermMoments") -> "TermMoments":
        further = tuple(map(TermMoments.merged, self.further, other.further)) or other.further
        values, exact, fine = map(Moments.merged, self[:3], other[:3])
        return TermMoments(values, exact, fine, further)

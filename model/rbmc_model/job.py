"""Defines a job: one level, one stream and a count. Running it again gives the same sums."""

from enum import IntFlag
from typing import Annotated, Any, NamedTuple, Protocol

from rbmc_model.formats import COUNT_BITS
from rbmc_model.lfsr import STREAM_BITS
from rbmc_model.record import Bits

MAX_LANES = 255
MAX_COUNT = (1 << COUNT_BITS) - 1


class Feature(IntFlag):
    """A feature is something that a lane can do.

    A job runs on any lane that has all that it needs.
    """

    MILSTEIN = 1
    AVERAGE = 2
    KARHUNEN_LOEVE = 4
    LEVY_CIESIELSKI = 8
    EXTREMES = 16
    CURVED = 32  # a diffusion coefficient that is not affine
    WIDE = 64  # several steps or terms a clock; no job needs this
    TAILORED = 128  # on the wire, a job that names no other feature


_ANY_SDE = Feature.MILSTEIN | Feature.CURVED

# The lanes that can be built, by the names that users give them.
LANE_KINDS = {
    "final": _ANY_SDE,
    "average": _ANY_SDE | Feature.AVERAGE,
    "extremes": _ANY_SDE | Feature.AVERAGE | Feature.EXTREMES,
    "kl": Feature.KARHUNEN_LOEVE,
    "lc": Feature.LEVY_CIESIELSKI,
    "wide": _ANY_SDE | Feature.WIDE,
    "affine": Feature.MILSTEIN | Feature.WIDE,
    "wide_kl": Feature.KARHUNEN_LOEVE | Feature.WIDE,
}


def lanes(**counts: int) -> tuple[Feature, ...]:
    """Returns so many lanes of each kind in LANE_KINDS."""
    return tuple(LANE_KINDS[kind] for kind, count in counts.items() for _ in range(count))


def lane_name(features: Feature) -> str:
    """Returns the kind that has just these features, or else the simplest that has them all."""
    if features == Feature.TAILORED:
        return "tailored"
    able = [name for name, kind in LANE_KINDS.items() if features in kind]
    return min(able, key=lambda name: LANE_KINDS[name] != features)


class Settings(Protocol):
    """Settings are the registers of one kind of lane, as a record."""

    @property
    def level(self) -> int: ...

    @property
    def coupled(self) -> int:
        """Returns 1 for fine minus coarse, and 0 for the fine payoff alone."""

    @property
    def needs(self) -> Feature: ...

    def __iter__(self) -> Any: ...


class Draw(NamedTuple):
    """A draw is the random input of a job."""

    samples: Annotated[int, Bits(COUNT_BITS)]
    stream: Annotated[int, Bits(STREAM_BITS)]
    bridge_stream: Annotated[int, Bits(STREAM_BITS)]  # for what a path does between its steps


class Job(NamedTuple):
    """A job asks a lane for the sums of some samples of one level."""

    settings: Settings
    draw: Draw

"""Trial samples. Their streams are fixed, so nothing that they decide depends on the seed."""

from collections.abc import Hashable
from typing import Protocol

from rbmc.schemes.scheme import Outcome
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw
from rbmc_model.lfsr import stream_for

_FEWEST_PATHS = 256


class OutcomeSource(Protocol):
    """Runs the levels of a scheme in double precision."""

    def outcomes(self, level: int, coupled: bool, draw: Draw, stretch: float = 1) -> list[Outcome]:
        """The fine outcome, and if `coupled` the coarse one, with each normal times `stretch`."""

    def conditioned(self, level: int, leads: FloatArray) -> Outcome:
        """The outcome of one path for each of these values of the normal that matters most."""


def trial_draw(
    paths: int, *key: Hashable, streams: tuple[tuple[Hashable, ...], ...] = ((), ("bridge",))
) -> Draw:
    """So many paths, on the two streams that `key` and each of `streams` name."""
    return Draw(paths, *(stream_for(*key, *stream) for stream in streams))


def affordable_paths(steps: int, budget: int, most: int) -> int:
    """How many paths of so many `steps` a trial takes, for a `budget` of steps."""
    return max(_FEWEST_PATHS, min(most, budget // steps))

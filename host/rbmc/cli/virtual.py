"""The virtual board of a command, and the messages of commands that last."""

import sys
from typing import TYPE_CHECKING

from rbmc.cli import arguments
from rbmc.errors import printable

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_model.job import Feature

_EVERY_KIND = "extremes=1,kl=1,lc=1"


def announce(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def virtual_lanes(text: str | None, description: "Description | None") -> tuple["Feature", ...]:
    from rbmc_model.job import Feature

    if description:
        return (Feature.TAILORED,) * arguments.lane_count(text or "1")
    return arguments.lane_mix(text or _EVERY_KIND)

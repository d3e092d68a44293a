"""The things that a run estimates."""

from typing import NamedTuple

from rbmc.errors import InputError
from rbmc.problem.sweeps import Point, entry_name


class Quantity(NamedTuple):
    """An output or one of its entries, or a derivative of that."""

    output: str
    sensitivity: str = ""  # as it was typed, or one entry of a curve
    point: Point = ()  # of the sweeps that change the paths

    @property
    def names(self) -> tuple[str, ...]:
        """The names by which it is differentiated."""
        return names_in(self.sensitivity)

    def __str__(self) -> str:
        output = entry_name(self.output, self.point)
        return f"{output}:{self.sensitivity}" if self.sensitivity else output


def names_in(sensitivity: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in sensitivity.split(",")) if sensitivity else ()
    if len(names) > 2 or "" in names:
        raise InputError(
            f"sensitivity: '{sensitivity:.60}' is no first or second derivative; write NAME or "
            "NAME,NAME, and repeat the option for more"
        )
    return names

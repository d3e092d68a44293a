"""The things that a run estimates."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rbmc.errors import InputError


class Quantity(NamedTuple):
    """An output, or a derivative of it."""

    output: str
    sensitivity: str = ""  # as it was typed

    @property
    def names(self) -> tuple[str, ...]:
        """The names by which it is differentiated."""
        return names_in(self.sensitivity)

    def __str__(self) -> str:
        return f"{self.output}:{self.sensitivity}" if self.sensitivity else self.output


def names_in(sensitivity: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in sensitivity.split(",")) if sensitivity else ()
    if len(names) > 2 or "" in names:
        raise InputError(
            f"sensitivity: '{sensitivity:.60}' is no first or second derivative; write NAME or "
            "NAME,NAME, and repeat the option for more"
        )
    return names


def quantities_of(outputs: Iterable[str], sensitivities: Sequence[str]) -> list[Quantity]:
    return [
        Quantity(output, by) for output in outputs for by in ("", *dict.fromkeys(sensitivities))
    ]

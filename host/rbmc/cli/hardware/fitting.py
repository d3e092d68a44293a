"""Fits tailored lanes into a chip or a core."""

from collections.abc import Iterable

from rbmc.backends.tailored.description import Description
from rbmc.errors import InputError
from rbmc_boards.budget import Budget, TooLarge
from rbmc_boards.filling import Filling, filled


def fitted(
    budget: Budget,
    descriptions: Iterable[Description],
    lanes: int | None = None,
    most_pipelines: int | None = None,
    key: str = "board",
) -> tuple[Description, Filling]:
    """Returns the first of the descriptions that fits, with the most path pipelines that do. `key`
    names what the user would have to enlarge."""
    remedy = f"take a larger {key}, or fewer --bits"
    for description in descriptions:
        try:
            most = most_pipelines or description.path_clocks
            return description, filled(budget, description.gateware, most, lanes)
        except TooLarge as error:
            shortage = str(error)
            if (lanes or 1) > 1:  # fewer of these are better than smaller ones
                remedy = "give fewer --lanes"
                break
    raise InputError(f"{key}: the problem is too large: {shortage}; {remedy}")

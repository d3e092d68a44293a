"""Fits tailored lanes into a chip."""

from collections.abc import Iterable

from rbmc.backends.tailored.description import Description
from rbmc.errors import InputError
from rbmc_boards.board import Board
from rbmc_boards.filling import Filling, TooLarge, filled


def fitted(
    board: Board, descriptions: Iterable[Description], lanes: int | None = None
) -> tuple[Description, Filling]:
    """Returns the first of the descriptions that fits, with the most path pipelines that do."""
    for description in descriptions:
        try:
            return description, filled(board, description.gateware, description.path_clocks, lanes)
        except TooLarge as error:
            shortage = str(error)
            if (lanes or 1) > 1:  # fewer of these are better than smaller ones
                raise InputError(
                    f"board: the problem is too large: {shortage}; give fewer --lanes"
                ) from None
    raise InputError(
        f"board: the problem is too large: {shortage}; take a larger board, or fewer --bits"
    )


def steps_per_clock(description: Description, filling: Filling) -> float:
    """Returns the steps that all path pipelines take together, fine and coarse."""
    return filling.pipelines * description.steps_per_clock / description.interval

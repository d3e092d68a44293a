"""Finds the board that a command is for, and the folder of what is built for it."""

from typing import TYPE_CHECKING

from rbmc.cli.arguments import PATH, option
from rbmc.errors import InputError, missing_extra, suggestion

if TYPE_CHECKING:
    from rbmc_boards.board import Board

output_option = option("--output", type=PATH, default="build", help="The folder for what is built.")


def board_named(name: str) -> "Board":
    try:
        from rbmc_boards.catalog import boards
    except ImportError as error:
        raise missing_extra(error, "building for a board", "build") from None
    if name not in boards():
        raise InputError(f"board: unknown board '{name}'; {suggestion(name, boards())}")
    return boards()[name]

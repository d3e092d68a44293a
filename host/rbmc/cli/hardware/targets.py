"""Finds the board that a command is for, and the folder of what is built for it."""

from pathlib import Path
from typing import TYPE_CHECKING

from rbmc.cli.arguments import PATH, option
from rbmc.errors import InputError, missing_extra, suggestion

if TYPE_CHECKING:
    from rbmc_boards.board import Board

BOARD_FORMS = "NAME|FILE.toml"
KEPT_SUFFIX = ".board.toml"  # of the copy of a board's file beside its bitstream
output_option = option("--output", type=PATH, default="build", help="The folder for what is built.")


def is_file(board: str) -> bool:
    return board.lower().endswith(".toml")


def board_named(name: str) -> "Board":
    """Returns a board of the catalogue, or the one that a file describes."""
    try:
        from rbmc_boards.catalog import boards
    except ImportError as error:
        raise missing_extra(error, "building for a board", "build") from None
    if is_file(name):
        from rbmc.cli.hardware.board_file import read_board

        try:
            return read_board(Path(name), Path(name).stem.removesuffix(Path(KEPT_SUFFIX).stem))
        except ImportError as error:  # the pins come from the tools' databases
            raise missing_extra(error, "building for a board", "build") from None
    if name not in boards():
        raise InputError(
            f"board: unknown board '{name}'; {suggestion(name, boards())} "
            "(for another board, name a file such as `rbmc example board` prints)"
        )
    return boards()[name]

"""Finds the supported boards. Each module here lists some in `BOARDS`."""

from importlib import import_module
from pkgutil import iter_modules

from rbmc_boards.board import Board


def boards() -> dict[str, Board]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {board.name: board for module in modules for board in module.BOARDS}

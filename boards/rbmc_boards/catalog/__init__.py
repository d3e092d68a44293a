"""Finds the supported chips and boards. Each module here lists boards in `BOARDS`."""

from importlib import import_module
from pkgutil import iter_modules

from rbmc_boards.board import Board
from rbmc_boards.ecp5.family import ECP5
from rbmc_boards.gowin.family import GOWIN
from rbmc_boards.ice40.family import ICE40

FAMILIES = {chip: family for family in (ECP5, GOWIN, ICE40) for chip in family.chips}


def boards() -> dict[str, Board]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {board.name: board for module in modules for board in module.BOARDS}

"""Describes the cells that lanes may fill, on a chip or in a user's design."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass


class TooLarge(Exception):
    """Not even one lane fits."""


@dataclass(frozen=True)
class Cells:
    """This counts a chip's resources, as used or as available."""

    logic: float
    multipliers: float
    rams: float

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(*map(operator.add, astuple(self), astuple(other)))

    def __mul__(self, count: float) -> "Cells":
        return Cells(*(cells * count for cells in astuple(self)))


@dataclass(frozen=True)
class Fabric:
    """A fabric says how many cells the parts of a lane take on a family of chips."""

    cells_per_lut: float  # that is counted: synthesis merges some, and a register may take a cell
    ram: Callable[[int, int, bool], Cells]  # by width and depth, and whether it has two ports
    delay: Callable[[int, int], Cells]  # by bits and clocks


@dataclass(frozen=True)
class Budget:
    """A budget is some cells of one fabric."""

    place: str  # as in "on ulx3s-25f"
    room: Cells
    fabric: Fabric
    shares_rams: bool = True  # whether two reads of a table can take one RAM

    def shortages(self, cells: Cells) -> Iterator[str]:
        names = ("logic cells", "multipliers", "block RAMs")
        for name, needed, most in zip(names, astuple(cells), astuple(self.room), strict=True):
            if needed > most:
                yield f"{needed:,.0f} {name} where {most:,.0f} can be used"

    def holds(self, cells: Cells) -> bool:
        return not any(self.shortages(cells))

    def check(self, cells: Cells, lanes: int) -> None:
        """Raises TooLarge unless it holds the cells of so many lanes."""
        if shortages := " and ".join(self.shortages(cells)):
            needs = f"{lanes} lanes need" if lanes > 1 else "one lane needs"
            raise TooLarge(f"{needs} {shortages} {self.place}")

"""Describes what the build needs to know of a chip family and of a board."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, Protocol

from amaranth import Value

from rbmc_hdl.tailored.lane import Tailoring
from rbmc_model.job import Feature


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


class Clocking(Protocol):
    """This is a setting of a chip family's PLL."""

    @property
    def output_hz(self) -> float: ...

    def circuit(self, port: Any, clock: Value, locked: Value) -> Any:
        """Builds the PLL that drives `clock` and `locked` from the board's clock pin `port`."""


@dataclass(frozen=True)
class Family:
    """A family holds the tools, hard blocks and sizes of one vendor's series of chips."""

    hard_blocks: type  # a platform mixin with the vendor bodies
    portable_mhz: float | None  # the default clock without them, if the design then fits
    adjust: Callable[[Any, Any], None] | None  # edits the synthesised module, for a platform
    pll: Callable[[float, float], Clocking]  # from the input and the wanted frequency
    synthesis_options: str
    place_and_route: Callable[[Any], list[str]]  # the command for a platform
    pack: Sequence[str]
    bitstream: str
    packages: Sequence[str]  # the tools, whose versions are part of a build's identity
    resources: Mapping[str, str]  # our name for each cell type of nextpnr's report
    # For counting what tailored lanes take.
    chips: Mapping[str, Cells]  # by the platform's `device`
    routable: float  # the share of the logic cells that can be filled, and still meet timing
    cells_per_lut: float  # that is counted: synthesis merges some, and a register may take a cell
    ram: Callable[[int, int, bool], Cells]  # by width and depth, and whether it has two ports
    delay: Callable[[int, int], Cells]  # by bits and clocks


@dataclass(frozen=True)
class Programmer:
    """This is the USB bridge of one revision of a board."""

    usb_id: tuple[int, int]  # vendor and product
    options: tuple[str, ...]  # that name it to openFPGALoader
    spi: bool = False  # wired to the flash chip, not to JTAG; so every load writes that chip


@dataclass(frozen=True)
class Board:
    """A board is a chip with its pins and programmers, and the lanes and clock to build for it."""

    name: str
    family: Family
    platform: type  # from amaranth-boards
    clock_mhz: float
    lanes: tuple[Feature, ...]
    programmers: Sequence[Programmer]
    tailoring: Tailoring | None = None  # of all lanes, in place of stock ones
    portable: bool = False  # leave the hard blocks to Yosys
    serial: bool = False  # see Design
    # Alive, busy and error: each a resource's name, its number and perhaps a subsignal.
    leds: Sequence[tuple[Any, ...] | None] = (("led", 0), ("led", 1), ("led", 2))
    held_high: Sequence[str] = ()  # pins that must not float
    flash_holds: str = "what is stored there"  # from address 0, where a kept bitstream goes

    @property
    def room(self) -> Cells:
        """Returns the resources that tailored lanes may fill."""
        chip = self.family.chips[self.platform.device]  # type: ignore[attr-defined]
        return Cells(chip.logic * self.family.routable, chip.multipliers, chip.rams)

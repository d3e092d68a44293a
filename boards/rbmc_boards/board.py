"""Describes what the build needs to know of a chip family and of a board."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from amaranth import Value

from rbmc_boards.budget import Budget, Cells, Fabric
from rbmc_hdl.tailored.lane import Tailoring
from rbmc_model.job import Feature
from rbmc_model.wire import BAUD


class Clocking(Protocol):
    """This is a setting of a chip family's PLL."""

    @property
    def output_hz(self) -> float: ...

    def circuit(self, port: Any, clock: Value, locked: Value) -> Any:
        """Builds the PLL that drives `clock` and `locked` from the board's clock pin `port`."""


@dataclass(frozen=True)
class Family:
    """A family holds the tools, hard blocks and sizes of one vendor's series of chips."""

    platform: Callable[[str, str, str], type]  # Amaranth's, for a chip, its package and its speed
    pins: Callable[[str], Mapping[str, Collection[str]]]  # that a chip has free in each package
    speeds: Sequence[str]  # the grades, of which the first is assumed
    io_attribute: str
    io_standards: Sequence[str]  # of which the first is assumed
    input_mhz: tuple[float, float]  # the range of the PLL's reference
    usual_mhz: float
    hard_blocks: type  # a platform mixin with the vendor bodies
    portable_mhz: float | None  # the default clock without them, if the design then fits
    adjust: Callable[[Any, Any], None] | None  # edits the synthesised module, for a platform
    pll: Callable[[float, float], Clocking]  # from the input and the wanted frequency
    synthesis_options: str
    place_and_route: Callable[[Any], list[str]]  # the command for a platform
    pack: Sequence[str]
    bitstream: str
    simulation: Callable[[Path], str]  # returns the Verilog of what was built in a folder
    simulated: str  # what that is made from, in words
    tools: Sequence[str]  # the packages, whose versions are part of a build's identity
    resources: Mapping[str, str]  # our name for each cell type of nextpnr's report
    # For counting what lanes take.
    chips: Mapping[str, Cells]  # by the platform's `device`
    routable: float  # the share of the logic cells that can be filled, and still meet timing
    fabric: Fabric
    check_simulation: Callable[[], object] = lambda: None  # raises if a tool for that is missing
    synthesised: str = "top.json"  # as Amaranth's script names it
    clock_only_pins: Collection[str] = ()  # the PLL takes their input
    is_small: bool = False  # whether its chips have room for just one stock lane, a serial one
    untimed: str = ""  # what nextpnr's figure for the clock leaves out


@dataclass(frozen=True)
class Programmer:
    """This is the USB bridge of one revision of a board."""

    usb_id: tuple[int, int] | None  # vendor and product, if they are known
    options: tuple[str, ...]  # that name it to openFPGALoader
    spi: bool = False  # wired to the flash chip, not to JTAG; so every load writes that chip


@dataclass(frozen=True)
class Board:
    """A board is a chip with its pins and programmers, and the lanes and clock to build for it."""

    name: str
    family: Family
    platform: type  # Amaranth's, with a default clock, a UART and LEDs
    clock_mhz: float
    lanes: tuple[Feature, ...]
    programmers: Sequence[Programmer]
    baud: int = BAUD
    tailoring: Tailoring | None = None  # of all lanes, in place of stock ones
    portable: bool = False  # leave the hard blocks to Yosys
    serial: bool = False  # see Design
    # Alive, busy and error: each a resource's name, its number and perhaps a subsignal.
    leds: Sequence[tuple[Any, ...] | None] = (("led", 0), ("led", 1), ("led", 2))
    held_high: Sequence[str] = ()  # pins that must not float
    flash_holds: str = "what is stored there"  # from address 0, where a kept bitstream goes

    @property
    def budget(self) -> Budget:
        """Returns the cells that lanes may fill."""
        chip = self.family.chips[self.platform.device]  # type: ignore[attr-defined]
        room = Cells(chip.logic * self.family.routable, chip.multipliers, chip.rams)
        # Yosys may make two copies of a RAM with two ports.
        return Budget(f"on {self.name}", room, self.family.fabric, shares_rams=not self.portable)

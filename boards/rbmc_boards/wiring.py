"""Makes Amaranth's platform for a board from its chip and its pins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from amaranth.build import Attrs, Clock, Pins, Resource, Subsignal

from rbmc_boards.board import Family

LEDS = ("alive", "busy", "error")


@dataclass(frozen=True)
class Wiring:
    """A wiring names a chip, and the pins that rbmc uses. `rx` is the chip's input."""

    family: Family
    chip: str
    package: str
    speed: str
    clock_pin: str
    clock_mhz: float
    rx: str
    tx: str
    led_pins: Mapping[str, str] = field(default_factory=dict)  # by the names in LEDS
    leds_active_low: bool = False
    io_standard: str = ""

    @property
    def leds(self) -> list[tuple[Any, ...] | None]:
        """Returns the LEDs' resources, as a `Board` names them."""
        return [(name, 0) if name in self.led_pins else None for name in LEDS]

    def platform(self) -> type:
        family, low = self.family, self.leds_active_low
        standard = Attrs(**{family.io_attribute: self.io_standard or family.io_standards[0]})
        line = Subsignal("rx", Pins(self.rx, dir="i")), Subsignal("tx", Pins(self.tx, dir="o"))
        resources = [
            Resource(
                "clk", 0, Pins(self.clock_pin, dir="i"), Clock(self.clock_mhz * 1e6), standard
            ),
            Resource("uart", 0, *line, standard),
            *(
                Resource(name, 0, Pins(pin, dir="o", invert=low), standard)
                for name, pin in self.led_pins.items()
            ),
        ]
        members = {"resources": resources, "connectors": [], "default_clk": "clk"}
        return type("Platform", (family.platform(self.chip, self.package, self.speed),), members)

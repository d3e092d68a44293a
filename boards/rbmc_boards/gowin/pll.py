"""Sets up the GW2A's rPLL, with internal feedback."""

from dataclasses import dataclass
from typing import Any

from amaranth import Const, Instance, Module, Value
from amaranth.lib import io

# The ranges that Apicula's packer checks for a GW2A-18, in hertz.
PHASE_DETECTOR_RANGE = (3e6, 500e6)
OSCILLATOR_RANGE = (500e6, 1250e6)
_OUTPUT_DIVIDERS = (2, 4, 8, 16, 32, 48, 64, 80, 96, 112, 128)
_TIED_LOW = {"RESET": 1, "RESET_P": 1, "CLKFB": 1, "PSDA": 4, "DUTYDA": 4, "FDLY": 4}  # with widths
_TIED_LOW |= dict.fromkeys(("FBDSEL", "IDSEL", "ODSEL"), 6)


@dataclass(frozen=True)
class Pll:
    """This is a setting of the PLL's dividers. The oscillator runs at a multiple of the output."""

    input_hz: float
    input_divider: int
    feedback_divider: int
    output_divider: int

    @classmethod
    def nearest(cls, input_hz: float, wanted_hz: float) -> "Pll":
        """Returns the legal setting closest to `wanted_hz`, with the fastest phase detector."""
        settings = (
            cls(input_hz, input_divider, feedback_divider, output_divider)
            for input_divider in range(1, 65)
            for feedback_divider in range(1, 65)
            for output_divider in _OUTPUT_DIVIDERS
        )
        legal = (pll for pll in settings if pll.legal)
        return min(legal, key=lambda pll: round(abs(pll.output_hz - wanted_hz)))

    @property
    def output_hz(self) -> float:
        return self.input_hz * self.feedback_divider / self.input_divider

    @property
    def legal(self) -> bool:
        frequencies = self.input_hz / self.input_divider, self.output_hz * self.output_divider
        ranges = PHASE_DETECTOR_RANGE, OSCILLATOR_RANGE
        return all(low <= hz <= high for hz, (low, high) in zip(frequencies, ranges, strict=True))

    def circuit(self, port: Any, clock: Value, locked: Value) -> Module:
        """Builds the PLL that drives `clock` and `locked` from the clock pin `port`."""
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", port)
        m.submodules.pll = Instance(
            "rPLL",
            p_DEVICE="GW2A-18C",
            p_FCLKIN=f"{self.input_hz / 1e6:g}",
            p_IDIV_SEL=self.input_divider - 1,
            p_FBDIV_SEL=self.feedback_divider - 1,
            p_ODIV_SEL=self.output_divider,
            i_CLKIN=pad.i,
            **{f"i_{pin}": Const(0, width) for pin, width in _TIED_LOW.items()},
            o_CLKOUT=clock,
            o_LOCK=locked,
        )
        return m

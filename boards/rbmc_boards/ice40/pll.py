"""Sets up the iCE40's PLL."""

from dataclasses import dataclass
from typing import Any

from amaranth import Instance, Module, Value
from amaranth.lib import io

# Ranges of the iCE40 UltraPlus data sheet (sysCLOCK PLL timing), in hertz.
PHASE_DETECTOR_RANGE = (10e6, 133e6)
OSCILLATOR_RANGE = (533e6, 1066e6)
OUTPUT_RANGE = (16e6, 275e6)
PADS = ("35", "B3")  # the pin that feeds the PLL directly, in each package
_FILTER_LIMITS = (17e6, 26e6, 44e6, 66e6, 101e6)  # of the phase detector, as in icepll


@dataclass(frozen=True)
class Pll:
    """This is a setting of the PLL.

    The boards' clocks suit the phase detector without a divider.
    """

    input_hz: float
    multiplier: int
    halvings: int

    @classmethod
    def nearest(cls, input_hz: float, wanted_hz: float) -> "Pll":
        settings = (cls(input_hz, n, halvings) for n in range(1, 129) for halvings in range(1, 7))
        return min((p for p in settings if p.legal), key=lambda p: abs(p.output_hz - wanted_hz))

    @property
    def output_hz(self) -> float:
        return self.input_hz * self.multiplier / 2**self.halvings

    @property
    def legal(self) -> bool:
        frequencies = (self.input_hz, self.input_hz * self.multiplier, self.output_hz)
        ranges = (PHASE_DETECTOR_RANGE, OSCILLATOR_RANGE, OUTPUT_RANGE)
        return all(low <= hz <= high for hz, (low, high) in zip(frequencies, ranges, strict=True))

    def circuit(self, port: Any, clock: Value, locked: Value) -> Module:
        """Builds the PLL that drives `clock` and `locked` from the clock pin `port`."""
        m = Module()
        if port.io.metadata[0].name in PADS:
            cell, reference = "SB_PLL40_PAD", {"i_PACKAGEPIN": port.io}
        else:
            m.submodules.pad = pad = io.Buffer("i", port)
            cell, reference = "SB_PLL40_CORE", {"i_REFERENCECLK": pad.i}
        m.submodules.pll = Instance(
            cell,
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=0,
            p_DIVF=self.multiplier - 1,
            p_DIVQ=self.halvings,
            p_FILTER_RANGE=1 + sum(self.input_hz >= limit for limit in _FILTER_LIMITS),
            **reference,
            i_RESETB=1,
            i_BYPASS=0,
            o_PLLOUTGLOBAL=clock,
            o_LOCK=locked,
        )
        return m

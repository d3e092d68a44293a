"""Sets up the ECP5's PLL, with feedback from its first output."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

from amaranth import Instance, Module, Signal, Value
from amaranth.lib import io

# Ranges of the ECP5 family data sheet (sysCLOCK PLL timing), in hertz.
INPUT_RANGE = (8e6, 400e6)
PHASE_DETECTOR_RANGE = (10e6, 400e6)
OSCILLATOR_RANGE = (400e6, 800e6)
OUTPUT_RANGE = (3.125e6, 400e6)

_SECOND_DIVIDERS = range(2, 6)  # from 80 MHz on, where any clock suits the UART
_TIED_LOW = ("RST", "STDBY", "PLLWAKESYNC", "ENCLKOP", "PHASESEL0", "PHASESEL1")
_TIED_HIGH = ("PHASEDIR", "PHASESTEP", "PHASELOADREG")


def _within(frequency: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= frequency <= limits[1]


@dataclass(frozen=True)
class Pll:
    """This is a setting of the PLL's dividers."""

    input_hz: float
    input_divider: int
    feedback_divider: int
    output_divider: int
    # The first output is a multiple of the phase detector's frequency. A clock between two of those
    # comes from the second output, and the first only closes the loop.
    second_divider: int | None = None

    @classmethod
    def nearest(cls, input_hz: float, wanted_hz: float) -> "Pll":
        """Returns the legal setting closest to `wanted_hz`, with the oscillator
        near its range's middle."""
        direct = (
            cls(input_hz, input_divider, feedback_divider, output_divider)
            for input_divider in range(1, 41)
            for feedback_divider in range(1, 81)
            for output_divider in range(1, 33)
        )
        between = (
            cls(input_hz, input_divider, 1, output_divider, second_divider)
            for input_divider in range(1, 41)
            for output_divider in range(1, 81)
            for second_divider in _SECOND_DIVIDERS
        )
        return min(
            (pll for pll in chain(direct, between) if pll.legal),
            key=lambda pll: (
                round(abs(pll.output_hz - wanted_hz)),
                pll.second_divider is not None,
                abs(pll.oscillator_hz - 600e6),
            ),
        )

    @property
    def output_hz(self) -> float:
        return self.oscillator_hz / (self.second_divider or self.output_divider)

    @property
    def oscillator_hz(self) -> float:
        return self.input_hz * self.feedback_divider * self.output_divider / self.input_divider

    @property
    def legal(self) -> bool:
        return (
            _within(self.input_hz, INPUT_RANGE)
            and _within(self.input_hz / self.input_divider, PHASE_DETECTOR_RANGE)
            and _within(self.oscillator_hz, OSCILLATOR_RANGE)
            and _within(self.output_hz, OUTPUT_RANGE)
        )

    def circuit(self, port: Any, clock: Value, locked: Value) -> Module:
        """Builds the PLL that drives `clock` and `locked` from the clock pin `port`."""
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", port)
        feedback, second_output = clock, dict[str, Any]()
        if self.second_divider:
            feedback = Signal()
            second_output = {
                "p_CLKOS_DIV": self.second_divider,
                "p_CLKOS_CPHASE": 0,
                "p_CLKOS_FPHASE": 0,
                "p_CLKOS_ENABLE": "ENABLED",
                "p_OUTDIVIDER_MUXB": "DIVB",
                "o_CLKOS": clock,
            }
        m.submodules.pll = Instance(
            "EHXPLLL",
            # The loop filter's settings are those that Project Trellis's ecppll writes.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=self.input_divider,
            p_CLKFB_DIV=self.feedback_divider,
            p_CLKOP_DIV=self.output_divider,
            p_CLKOP_CPHASE=self.output_divider // 2,
            p_CLKOP_FPHASE=0,
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            p_OUTDIVIDER_MUXA="DIVA",
            i_CLKI=pad.i,
            i_CLKFB=feedback,
            **{f"i_{pin}": 0 for pin in _TIED_LOW},
            **{f"i_{pin}": 1 for pin in _TIED_HIGH},
            o_CLKOP=feedback,
            o_LOCK=locked,
            **second_output,
        )
        return m

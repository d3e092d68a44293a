"""Puts an rbmc core into a LiteX SoC, and writes that as Verilog.

    rbmc core examples/heston_call.toml --bus wishbone --clock 50 --output build
    python examples/litex_soc.py build

This SoC has no processor: a UART bridge is the master of its bus. In your own, add an `RbmcCore`
in the same way, and let your firmware include rbmc_core.h.
"""

import sys
from pathlib import Path

from litex.build.generic_platform import GenericPlatform, Pins, Subsignal
from litex.build.io import CRG
from litex.gen import LiteXModule
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import wishbone
from migen import ClockSignal, Instance, ResetSignal

ORIGIN, SPAN = 0x9000_0000, 0x1000
# A board's platform has real pins.
PINS = [
    ("clk", 0, Pins(1)),
    ("rst", 0, Pins(1)),
    ("serial", 0, Subsignal("rx", Pins(1)), Subsignal("tx", Pins(1))),
]


class RbmcCore(LiteXModule):
    """The Wishbone core that `rbmc core` wrote into a folder."""

    def __init__(self, platform: GenericPlatform, folder: Path) -> None:
        self.bus = bus = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.specials += Instance(
            "rbmc_core",
            i_clk=ClockSignal(),
            i_rst=ResetSignal(),
            i_wb_adr=bus.adr[:10],
            i_wb_dat_w=bus.dat_w,
            o_wb_dat_r=bus.dat_r,
            i_wb_sel=bus.sel,
            i_wb_we=bus.we,
            i_wb_cyc=bus.cyc,
            i_wb_stb=bus.stb,
            o_wb_ack=bus.ack,
        )
        platform.add_source(str(folder / "rbmc_core.v"))


def soc_verilog(folder: Path, clock_hz: int = 50_000_000, baud: int = 1_000_000) -> str:
    """Returns the module rbmc_soc, which needs the core's Verilog beside it."""
    platform = GenericPlatform("", PINS, name="rbmc_soc")
    soc = SoCMini(platform, clock_hz)
    soc.crg = CRG(platform.request("clk"), platform.request("rst"))
    soc.add_uartbone(baudrate=baud)
    soc.rbmc = RbmcCore(platform, folder)
    soc.bus.add_slave("rbmc", soc.rbmc.bus, SoCRegion(ORIGIN, SPAN, cached=False))
    soc.finalize()
    return str(platform.get_verilog(soc, name="rbmc_soc").main_source)


if __name__ == "__main__":
    output = Path(sys.argv[1])
    (output / "rbmc_soc.v").write_text(soc_verilog(output))

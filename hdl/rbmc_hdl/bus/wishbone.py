"""Puts the core on Wishbone."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.bus.mapped import WORD_ADDRESS, MappedCore
from rbmc_hdl.design import Design


class WishboneCore(wiring.Component):
    """This is a Wishbone B4 slave for classic cycles, with the addresses of 32-bit words. It
    acknowledges each access in its third clock."""

    wb_adr: In(WORD_ADDRESS)
    wb_dat_w: In(32)
    wb_dat_r: Out(32)
    wb_sel: In(4)
    wb_we: In(1)
    wb_cyc: In(1)
    wb_stb: In(1)
    wb_ack: Out(1)
    busy: Out(1)
    irq: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.mapped = core = MappedCore(self._design)
        is_addressed = self.wb_cyc & self.wb_stb
        waited = Signal(core.latency)  # a one for each clock of this access
        m.d.sync += waited.eq(Mux(is_addressed & ~waited[-1], Cat(1, waited), 0))
        m.d.comb += [
            self.wb_ack.eq(is_addressed & waited[-1]),
            core.write_address.eq(self.wb_adr),
            core.write_data.eq(self.wb_dat_w),
            core.writes.eq(self.wb_ack & self.wb_we & self.wb_sel[0]),
            core.read_address.eq(self.wb_adr),
            self.wb_dat_r.eq(core.read_data),
            self.busy.eq(core.busy),
            self.irq.eq(core.interrupt),
        ]
        return m

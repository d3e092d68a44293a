"""Puts the core on AXI4-Lite."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.bus.mapped import MappedCore
from rbmc_hdl.design import Design
from rbmc_model.registers import SPAN


class Axi4LiteCore(wiring.Component):
    """This subordinate has one read and one write in flight, and answers each with OKAY. Every
    output is a register. A write takes at least three clocks, and a read five."""

    s_axi_awaddr: In(range(SPAN))
    s_axi_awvalid: In(1)
    s_axi_awready: Out(1)
    s_axi_wdata: In(32)
    s_axi_wstrb: In(4)
    s_axi_wvalid: In(1)
    s_axi_wready: Out(1)
    s_axi_bresp: Out(2)
    s_axi_bvalid: Out(1)
    s_axi_bready: In(1)
    s_axi_araddr: In(range(SPAN))
    s_axi_arvalid: In(1)
    s_axi_arready: Out(1)
    s_axi_rdata: Out(32)
    s_axi_rresp: Out(2)
    s_axi_rvalid: Out(1)
    s_axi_rready: In(1)
    busy: Out(1)
    irq: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.mapped = core = MappedCore(self._design)
        m.d.comb += [
            core.write_address.eq(self.s_axi_awaddr[2:]),
            core.write_data.eq(self.s_axi_wdata),
            core.writes.eq(self.s_axi_awready & self.s_axi_wstrb[0]),
            core.read_address.eq(self.s_axi_araddr[2:]),
            self.s_axi_wready.eq(self.s_axi_awready),
            self.busy.eq(core.busy),
            self.irq.eq(core.interrupt),
        ]

        # The address and the data are taken together, once both have come.
        is_free = ~self.s_axi_awready & ~self.s_axi_bvalid
        m.d.sync += [
            self.s_axi_awready.eq(self.s_axi_awvalid & self.s_axi_wvalid & is_free),
            self.s_axi_bvalid.eq(self.s_axi_awready | (self.s_axi_bvalid & ~self.s_axi_bready)),
        ]

        reading = Signal(core.latency)
        is_free = ~Cat(self.s_axi_arready, reading, self.s_axi_rvalid).any()
        m.d.sync += [
            self.s_axi_arready.eq(self.s_axi_arvalid & is_free),
            reading.eq(Cat(self.s_axi_arready, reading)),
            self.s_axi_rvalid.eq(reading[-1] | (self.s_axi_rvalid & ~self.s_axi_rready)),
        ]
        with m.If(reading[-1]):
            m.d.sync += self.s_axi_rdata.eq(core.read_data)
        return m

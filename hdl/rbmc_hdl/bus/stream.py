"""Puts the core between two AXI4-Stream ports."""

from typing import Any

from amaranth import Cat, Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.core import Core, add_with_local_reset
from rbmc_hdl.design import Design

_CLOCKS_PER_BYTE = 8  # that the request queue needs
_SETTLING_CLOCKS = 8  # of a reset, after it has reached the last lane


class StreamCore(wiring.Component):
    """This core takes the bytes of requests on `s_axis`, at most every eighth clock, and gives
    those of replies on `m_axis`. Either side may stall, and no byte is then lost.

    A reset of one clock is enough. Neither port moves a byte until it has reached all lanes.
    """

    s_axis_tdata: In(8)
    s_axis_tvalid: In(1)
    s_axis_tready: Out(1)
    m_axis_tdata: Out(8)
    m_axis_tvalid: Out(1)
    m_axis_tready: In(1)
    busy: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        length = len(self._design.lanes) + 2 * _SETTLING_CLOCKS
        starting = Signal(range(length + 1), init=length)  # counts down from the reset
        running = Signal()
        m.d.sync += [starting.eq(starting - (starting != 0)), running.eq(starting == 0)]
        core = Core(self._design)
        add_with_local_reset(m, "core", core, ResetSignal() | (starting > _SETTLING_CLOCKS))

        taken = self.s_axis_tvalid & self.s_axis_tready
        pause = Signal(_CLOCKS_PER_BYTE - 2)  # ones run out of it after each byte
        m.d.sync += [
            core.received.payload.eq(self.s_axis_tdata),
            core.received.valid.eq(taken),
            pause.eq(Cat(pause[1:], 0) | taken.replicate(len(pause))),
            self.s_axis_tready.eq(running & ~taken & ~pause[0] & ~core.must_wait),
        ]
        m.d.comb += [
            self.m_axis_tdata.eq(core.sent.payload),
            self.m_axis_tvalid.eq(core.sent.valid & running),
            core.sent.ready.eq(self.m_axis_tready),
            self.busy.eq(core.busy & running),
        ]
        return m

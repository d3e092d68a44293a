"""Puts the core behind a UART."""

from typing import Any

from amaranth import Module, ResetSignal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect

from rbmc_hdl.core import Core, add_with_local_reset
from rbmc_hdl.design import Design
from rbmc_hdl.link.uart import Receiver, Transmitter
from rbmc_hdl.verilog import verilog_of

TOP_MODULE = "rbmc_device"


class Device(wiring.Component):
    """The device is a core with a serial line.

    - `rx`, `tx`: the line, high when idle. `rx` may be asynchronous.
    - `busy`, `error`: as on `Core`.
    """

    rx: In(1, init=1)
    tx: Out(1, init=1)
    busy: Out(1)
    error: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = core = Core(self._design)
        receiver, transmitter = Receiver(self._design.divisor), Transmitter(self._design.divisor)
        add_with_local_reset(m, "receiver", receiver, ResetSignal())
        add_with_local_reset(m, "transmitter", transmitter, ResetSignal())
        connect(m, receiver.bytes, core.received)
        connect(m, core.sent, transmitter.bytes)
        m.d.comb += [receiver.pin.eq(self.rx), self.tx.eq(transmitter.pin)]
        m.d.comb += [self.busy.eq(core.busy), self.error.eq(core.error)]
        return m


def to_verilog(design: Design) -> str:
    """Returns plain Verilog with the portable bodies.

    Beside Device's ports it has `clk` and `rst`.
    """
    return verilog_of(Device(design), TOP_MODULE)

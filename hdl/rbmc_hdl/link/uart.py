"""Builds a UART with eight data bits, no parity and one stop bit."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

_FRAME_BITS = 10


class Receiver(wiring.Component):
    """The receiver samples each bit in its middle, and drops a byte whose stop bit is missing.

    `pin` may be asynchronous, and a bit lasts `divisor` clocks. `bytes` is valid for one clock, in
    the middle of the stop bit.
    """

    pin: In(1, init=1)
    bytes: Out(stream.Signature(8, always_ready=True))

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        line = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.pin, line, init=1)
        timer = Signal(range(self._divisor))
        bits_left = Signal(range(_FRAME_BITS + 1))
        m.d.sync += [self.bytes.valid.eq(0), timer.eq(timer - 1)]
        with m.If(bits_left == 0):
            m.d.sync += timer.eq(self._divisor // 2 - 1)
            with m.If(~line):
                m.d.sync += bits_left.eq(_FRAME_BITS)
        with m.Elif(timer == 0):
            m.d.sync += [timer.eq(self._divisor - 1), bits_left.eq(bits_left - 1)]
            with m.If(bits_left == 1):
                m.d.sync += self.bytes.valid.eq(line)
            with m.Elif((bits_left == _FRAME_BITS) & line):  # a glitch, not a start bit
                m.d.sync += bits_left.eq(0)
            with m.Else():
                m.d.sync += self.bytes.payload.eq(Cat(self.bytes.payload[1:], line))
        return m


class Transmitter(wiring.Component):
    """The transmitter sends the stream `bytes` on `pin`, low bit first.

    The start bit begins a clock after a byte is taken, and each of the ten bits lasts `divisor`
    clocks.
    """

    bytes: In(stream.Signature(8))
    pin: Out(1, init=1)

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        timer = Signal(range(self._divisor))
        bits_left = Signal(range(_FRAME_BITS))
        waiting = Signal(8)
        sending = Signal()
        m.d.comb += self.bytes.ready.eq(~sending)
        m.d.sync += timer.eq(timer - 1)
        with m.If(~sending):
            m.d.sync += [
                timer.eq(self._divisor - 1),
                bits_left.eq(_FRAME_BITS - 1),
                waiting.eq(self.bytes.payload),
                sending.eq(self.bytes.valid),
                self.pin.eq(~self.bytes.valid),
            ]
        with m.Elif(timer == 0):
            m.d.sync += [
                timer.eq(self._divisor - 1),
                bits_left.eq(bits_left - 1),
                Cat(self.pin, waiting).eq(Cat(waiting, 1)),
                sending.eq(bits_left != 0),
            ]
        return m

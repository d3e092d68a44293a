"""Puts the device on a board, with its clock, reset, serial pins and LEDs."""

from functools import reduce
from typing import Any

from amaranth import ClockDomain, Elaboratable, Module, Mux, Signal
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer

from rbmc_boards.board import Board, Clocking
from rbmc_hdl.design import Design
from rbmc_hdl.device import Device


class Top(Elaboratable):
    """This is the top of a bitstream. It has no ports, and asks the platform for its pins.

    The reset ends three clocks after the PLL locks. One LED blinks while the clock runs, one shows
    a busy lane, and one a recently dropped frame.
    """

    def __init__(self, design: Design, pll: Clocking, board: Board) -> None:
        self._design, self._pll, self._board = design, pll, board

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()

        def buffer(direction: str, port: Any) -> io.Buffer:
            pad = io.Buffer(direction, port)
            m.submodules += pad
            return pad

        locked = Signal()
        reference = platform.request(platform.default_clk, dir="-")
        m.submodules.pll = self._pll.circuit(reference, sync.clk, locked)
        platform.add_clock_constraint(sync.clk, self._pll.output_hz)
        m.submodules.reset = FFSynchronizer(~locked, sync.rst, init=1, stages=3)

        m.submodules.device = device = Device(self._design)
        uart = platform.request("uart", dir="-")
        m.d.comb += [device.rx.eq(buffer("i", uart.rx).i), buffer("o", uart.tx).o.eq(device.tx)]

        blink, recent_error = Signal(int(self._pll.output_hz).bit_length()), Signal(2)
        m.d.sync += blink.eq(blink[:-1] + 1)
        with m.If(device.error):
            m.d.sync += recent_error.eq(-1)
        with m.Elif(blink[-1]):
            m.d.sync += recent_error.eq(recent_error >> 1)
        # A board without an LED for "busy" shows it by blinking fast.
        hurries = device.busy & (self._board.leds[1] is None)
        states = (Mux(hurries, blink[-4], blink[-2]), device.busy, recent_error[0])
        for led, state in zip(self._board.leds, states, strict=True):
            if led is not None:
                port = reduce(getattr, led[2:], platform.request(*led[:2], dir="-"))
                m.d.sync += buffer("o", port).o.eq(state)

        for number, pin in enumerate(self._board.held_high):
            pins = Pins(pin, dir="o")
            platform.add_resources([Resource("high", number, pins, Attrs(IO_TYPE="LVCMOS33"))])
            m.d.comb += buffer("o", platform.request("high", number, dir="-")).o.eq(1)
        return m

"""Puts the core behind its register map, for the memory buses."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.bus.stream import StreamCore
from rbmc_hdl.design import Design
from rbmc_hdl.naming import signals
from rbmc_hdl.primitives import connected_memory
from rbmc_model.registers import (
    MAP_VERSION,
    RING_ENTRIES,
    SIGNATURE,
    SPAN,
    WORD_BYTES,
    Register,
)

WORD_ADDRESS = range(SPAN // WORD_BYTES)
_ENTRY_BITS = (RING_ENTRIES - 1).bit_length()


def _is_in(address: Value, ring: Register) -> Value:
    return address[_ENTRY_BITS:] == ring // WORD_BYTES // RING_ENTRIES


def _ring(m: Module, name: str, read_address: Value, *write_port: Value) -> Value:
    m.submodules[name] = ring = Module()
    cells = memory.Memory(shape=8, depth=RING_ENTRIES, init=[])
    return connected_memory(ring, cells, read_address, *write_port)


class MappedCore(wiring.Component):
    """This core has the registers of `rbmc_model.registers`, by the addresses of words.

    `write_data` is stored in the clock of `writes`. No register that can be written has more than a
    byte. `read_data` comes `latency` clocks after `read_address`, and is zero off the map.
    `interrupt` is set while a byte of a reply waits.
    """

    latency = 2

    write_address: In(WORD_ADDRESS)
    write_data: In(8)
    writes: In(1)
    read_address: In(WORD_ADDRESS)
    read_data: Out(8 * WORD_BYTES)
    busy: Out(1)
    interrupt: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.stream = core = StreamCore(self._design)
        names = "request_head request_tail reply_head reply_tail"
        request_head, request_tail, reply_head, reply_tail = signals(names, _ENTRY_BITS)
        for register, index in (
            (Register.REQUEST_TAIL, request_tail),
            (Register.REPLY_HEAD, reply_head),
        ):
            with m.If(self.writes & (self.write_address == register // WORD_BYTES)):
                m.d.sync += index.eq(self.write_data)

        fills = self.writes & _is_in(self.write_address, Register.REQUESTS)
        request = _ring(m, "requests", request_head, self.write_address, self.write_data, fills)
        m.d.comb += core.s_axis_tdata.eq(request)
        m.d.sync += core.s_axis_tvalid.eq(request_head != request_tail)
        with m.If(core.s_axis_tvalid & core.s_axis_tready):  # the ring takes a clock to follow
            m.d.sync += [request_head.eq(request_head + 1), core.s_axis_tvalid.eq(0)]

        sends = core.m_axis_tvalid & core.m_axis_tready
        reply = _ring(m, "replies", self.read_address, reply_tail, core.m_axis_tdata, sends)
        m.d.sync += core.m_axis_tready.eq((reply_tail + 1)[:_ENTRY_BITS] != reply_head)
        with m.If(sends):
            m.d.sync += [reply_tail.eq(reply_tail + 1), core.m_axis_tready.eq(0)]

        address = Signal.like(self.read_address)
        m.d.sync += [address.eq(self.read_address), self.read_data.eq(0)]
        for register, value in (
            (Register.SIGNATURE, SIGNATURE),
            (Register.VERSION, MAP_VERSION),
            (Register.BUSY, core.busy),
            (Register.REQUEST_TAIL, request_tail),
            (Register.REQUEST_HEAD, request_head),
            (Register.REPLY_TAIL, reply_tail),
            (Register.REPLY_HEAD, reply_head),
        ):
            with m.If(address == register // WORD_BYTES):
                m.d.sync += self.read_data.eq(value)
        with m.If(_is_in(address, Register.REPLIES)):
            m.d.sync += self.read_data.eq(reply)
        m.d.sync += Cat(self.busy, self.interrupt).eq(Cat(core.busy, reply_head != reply_tail))
        return m

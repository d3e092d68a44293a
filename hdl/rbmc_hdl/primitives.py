"""Defines the multiplier, RAMs and delay line, with latencies that allow for a hard
block's registers.

A platform supplies vendor bodies through `get_multiplier`, `get_ram` and `get_two_port_ram`. Where
one is absent or returns None, the portable body is used.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.naming import signals
from rbmc_model.formats import OPERAND_BITS


def _vendor_body(platform: Any, hook: str, block: wiring.Component) -> Elaboratable | None:
    return getattr(platform, hook)(block) if hasattr(platform, hook) else None


def connected_memory(
    m: Module, cells: memory.Memory, read_address: Value, address: Value, data: Value, enable: Any
) -> Value:
    """Adds `cells` to `m` with a read and a write port. Returns the data, a clock later."""
    m.submodules.cells = cells
    read, write = cells.read_port(), cells.write_port()
    m.d.comb += read.addr.eq(read_address)
    m.d.comb += [write.addr.eq(address), write.data.eq(data), write.en.eq(enable)]
    return read.data


class Multiplier(wiring.Component):
    """The multiplier gives the exact `product` of `a` and `b`, two clocks later and once a clock.
    The operands are signed, of OPERAND_BITS."""

    latency = 2

    a: In(signed(OPERAND_BITS))
    b: In(signed(OPERAND_BITS))
    product: Out(signed(2 * OPERAND_BITS))

    def elaborate(self, platform: Any) -> Elaboratable:
        if (body := _vendor_body(platform, "get_multiplier", self)) is not None:
            return body
        m = Module()
        a, b = signals("held_a held_b", signed(OPERAND_BITS), reset_less=True)
        product = Signal.like(self.product, reset_less=True)
        m.d.sync += [a.eq(self.a), b.eq(self.b), product.eq(a * b)]
        m.d.comb += self.product.eq(product)
        return m


class Ram(wiring.Component):
    """This RAM of unsigned words takes one read and one write a clock.

    `read_data` comes two clocks after `read_address`. `write_data` is stored at `write_address`
    while `write_enable` is set. Reading an address while it is written is undefined.
    """

    latency = 2

    def __init__(
        self, width: int, depth: int, init: Sequence[int] = (), ports: dict[str, Any] | None = None
    ) -> None:
        self.width, self.depth = width, depth
        self.init = [entry % (1 << width) for entry in init]
        super().__init__(
            {
                "read_address": In(range(depth)),
                "read_data": Out(width),
                "write_address": In(range(depth)),
                "write_data": In(width),
                "write_enable": In(1),
                **(ports or {}),
            }
        )
        self.write_port = self.write_address, self.write_data, self.write_enable

    def write(self, address: Value, data: Value, enable: Value) -> list[Any]:
        """Returns the statements that drive the write port."""
        values = address, data, enable
        return [port.eq(value) for port, value in zip(self.write_port, values, strict=True)]

    def elaborate(self, platform: Any) -> Elaboratable:
        if (body := _vendor_body(platform, "get_ram", self)) is not None:
            return body
        return self._portable_body([(self.read_address, self.read_data)])

    def _portable_body(self, reads: Sequence[tuple[Value, Value]]) -> Module:
        """Builds a memory with a read port for each address and its data."""
        m = Module()
        m.submodules.cells = cells = memory.Memory(
            shape=self.width, depth=self.depth, init=self.init, attrs={"no_rw_check": 1}
        )
        write = cells.write_port()
        m.d.comb += Cat(write.addr, write.data, write.en).eq(Cat(self.write_port))
        for address, data in reads:
            read, word = cells.read_port(), Signal(self.width, reset_less=True)
            m.d.sync += word.eq(read.data)
            m.d.comb += [read.addr.eq(address), data.eq(word)]
        return m


class TwoPortRam(Ram):
    """This `Ram` also reads at `write_address` while it is not written. That word is on
    `second_data` two clocks later."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__(width, depth, ports={"second_data": Out(width)})

    def elaborate(self, platform: Any) -> Elaboratable:
        if (body := _vendor_body(platform, "get_two_port_ram", self)) is not None:
            return body
        reads = ((self.read_address, self.read_data), (self.write_address, self.second_data))
        return self._portable_body(reads)


class Delay(wiring.Component):
    """This delay line repeats `input` on `output` after `latency` clocks, from 3 to `longest`. It
    is a ring buffer in LUT RAM, which takes far fewer cells than registers do."""

    longest = 17  # sixteen cells and the read register

    def __init__(self, shape: Shape, latency: int) -> None:
        self.latency = latency
        super().__init__({"input": In(shape), "output": Out(shape)})

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        depth = self.longest - 1
        cells = memory.Memory(shape=self.input.shape(), depth=depth, init=[])
        first = self.longest - self.latency
        cursor = Signal(range(depth), init=first, reset_less=True)
        m.d.sync += cursor.eq(Mux(cursor == depth - 1, first, cursor + 1))
        m.d.comb += self.output.eq(connected_memory(m, cells, cursor, cursor, self.input, 1))
        return m

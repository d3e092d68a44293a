"""Builds the tables and registers of one part of a lane, which the host loads."""

from collections import Counter
from collections.abc import Sequence

from amaranth import Mux, Signal, Value
from amaranth.lib import data

from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.primitives import Ram, TwoPortRam
from rbmc_model.tailored.circuit import ADDRESS_BITS, ROW_BITS, Circuit, Op, TableShape

READ_LATENCY = 1 + Ram.latency + 1  # with a clock to travel to the RAM, and one from it
_WRITE = data.StructLayout({"entry": ROW_BITS, "address": ADDRESS_BITS})
# `write` holds still for four clocks after `strobe`.
LOAD_PORT = data.StructLayout({"write": _WRITE, "strobe": 1})


def reads_of(ops: Sequence[Op]) -> Counter[int]:
    """Counts the reads of each table."""
    return Counter(op.fixed[0] for op in ops if op.name == "read")


def takes_pairs(table: TableShape) -> bool:
    """Returns whether two reads share a RAM.

    A short and wide table needs the pins of both ports.
    """
    return table.width <= ROW_BITS // 2 or table.index_bits > 9


class Tables:
    """This builds a RAM or a register wherever a datapath reads one. `port` is a LOAD_PORT."""

    def __init__(self, pipe: Pipeline, circuit: Circuit, ops: Sequence[Op], port: data.View):
        self._pipe, self._circuit, self._port = pipe, circuit, port
        self._reads_left = reads_of(ops)
        self._free_ports: dict[int, tuple[Value, Value]] = {}

    def _is_written(self, number: int) -> Value:
        """Returns the write enable of a table, two clocks after the strobe."""
        circuit, port, registered = self._circuit, self._port, self._pipe.registered
        bits, used = circuit.tables[number].index_bits, (circuit.memory_size - 1).bit_length()
        mine = port.write.address[bits : max(used, bits)] == circuit.addresses[number] >> bits
        return self._pipe.driver(registered(mine) & registered(port.strobe))

    def register(self, number: int) -> Value:
        """Adds the register with this number, and returns its unsigned value."""
        register = Signal(self._circuit.tables[number].width, reset_less=True)
        written = self._is_written(number)
        with self._pipe.m.If(written):
            self._pipe.m.d.sync += register.eq(self._port.write.entry)
        return register

    def read(self, number: int, index: Timed) -> Timed:
        """Returns the unsigned row of a table at `index`, READ_LATENCY clocks later."""
        address, row = (
            self._free_ports.pop(number) if number in self._free_ports else self._new_ram(number)
        )
        self._reads_left[number] -= 1
        self._pipe.m.d.comb += address.eq(index.value)
        return Timed(self._pipe.registered(row), index.time + READ_LATENCY)

    def _new_ram(self, number: int) -> tuple[Value, Value]:
        """Adds a copy of a table. Returns the address and the data of its first read port."""
        pipe, write, table = self._pipe, self._port.write, self._circuit.tables[number]
        m, shape = pipe.m, (table.width, 1 << table.index_bits)
        first, second = signals("first second", table.index_bits)
        written = self._is_written(number)
        paired = self._reads_left[number] > 1 and takes_pairs(table)
        ram = TwoPortRam(*shape) if paired else Ram(*shape)
        if paired:
            self._free_ports[number] = second, ram.second_data
            address = Mux(written, write.address[: table.index_bits], second)
            m.d.comb += ram.write_address.eq(pipe.registered(address))
        else:
            m.d.comb += ram.write_address.eq(write.address)
        m.submodules += ram
        m.d.comb += [
            ram.read_address.eq(pipe.registered(first)),
            ram.write_data.eq(write.entry),
            ram.write_enable.eq(pipe.registered(written)),
        ]
        return first, ram.read_data

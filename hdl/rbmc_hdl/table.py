"""Builds interpolated tables: one RAM and one multiplier each, one lookup a clock."""

from amaranth import Mux, Signal, Value
from amaranth.lib import data

from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.primitives import Multiplier, Ram
from rbmc_hdl.record import layout_of
from rbmc_model.formats import (
    ENTRY_BITS,
    GUARD_BITS,
    INDEX_BITS,
    OFFSET_BITS,
    OPERAND_BITS,
    SEGMENTS,
)
from rbmc_model.wire import TableWrite

LOOKUP_LATENCY = Ram.latency + Multiplier.latency + 1

# `write` holds still for four clocks after `strobe`.
TABLE_PORT = data.StructLayout({"write": layout_of(TableWrite), "strobe": 1})


def loadable(
    pipe: Pipeline,
    port: data.View,
    base: int,
    depth: int = SEGMENTS,
    width: int = ENTRY_BITS,
    bank: tuple[int, int] = (0, 1),
) -> Ram:
    """Adds a RAM for `depth` addresses of the table memory from `base` on, and returns it.

    It is indexed by their low bits, and written a clock after the port's strobe. With `bank` = (k,
    n) it holds only the addresses that are k modulo n, a power of two.
    """
    number, banks = bank
    bank_bits = banks.bit_length() - 1
    ram = Ram(width, depth // banks)
    pipe.m.submodules += ram
    block: Value = port.write.address[INDEX_BITS:]
    enable = Signal()
    mine = block.matches(*range(base // SEGMENTS, (base + depth) // SEGMENTS))
    pipe.m.d.sync += enable.eq(port.strobe & mine & (port.write.address[:bank_bits] == number))
    pipe.m.d.comb += ram.write(port.write.address[bank_bits:], port.write.entry, enable)
    return ram


def _times_four_bits(pipe: Pipeline, value: Timed, factor: Timed) -> Timed:
    """Multiplies by a four-bit factor in logic, with a multiplier's latency."""

    def times_two_bits(value: Value, bits: Value) -> Value:
        return Mux(bits[0], value, 0) + Mux(bits[1], value, 0).shift_left(1)

    return pipe.stage(
        lambda low, high: low + high.shift_left(2),
        pipe.stage(lambda value, factor: times_two_bits(value, factor[:2]), value, factor),
        pipe.stage(lambda value, factor: times_two_bits(value, factor[2:]), value, factor),
    )


def lookup(
    pipe: Pipeline, ram: Ram, position: Timed, ignored: int = 0, in_logic: bool = False
) -> Timed:
    """Builds the linear interpolation of a table at the unsigned `position`, in
    LOOKUP_LATENCY clocks.

    An entry is a segment's start above its rise, both signed operands. The result is signed and
    truncated, with GUARD_BITS more bits. The `ignored` low bits of the position count as zero. An
    offset of four bits can be multiplied `in_logic`, which takes a clock more.
    """
    entry = pipe.read(ram, position.map(lambda position: position[OFFSET_BITS:]))
    if in_logic:
        entry = pipe.at(entry, entry.time + 1)  # a clock to travel from the RAM to the adders
    offset = pipe.at(position, entry.time).map(lambda position: position[ignored:OFFSET_BITS])
    rise = entry.map(lambda entry: entry[:OPERAND_BITS].as_signed())
    climb = _times_four_bits(pipe, rise, offset) if in_logic else pipe.multiply(rise, offset)
    return pipe.stage(
        lambda start, climb: (
            start[OPERAND_BITS:].shift_left(GUARD_BITS)
            + climb.shift_right(OFFSET_BITS - GUARD_BITS - ignored)
        )[: OPERAND_BITS + GUARD_BITS].as_signed(),
        entry,
        climb,
    )

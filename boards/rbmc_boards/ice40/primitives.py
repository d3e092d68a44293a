"""Builds iCE40 UltraPlus bodies for the multipliers and for the RAMs of a serial design."""

from typing import Any

from amaranth import Cat, ClockSignal, Const, Instance, Module, Mux, Signal, signed
from amaranth.lib.memory import Memory

from rbmc_hdl.pipeline import SerialPipeline
from rbmc_hdl.primitives import Multiplier, Ram, connected_memory
from rbmc_model.formats import ENTRY_BITS, SEGMENTS

_PARTS = 3  # 16-bit words in an entry


def multiplier(block: Multiplier) -> Module:
    """Builds the body of a `Multiplier`.

    SB_MAC16 multiplies the upper 16 bits of both operands, and adds what LUTs make of the lower
    two. Its inputs and output are registered, as nextpnr's timing assumes.
    """
    m = Module()
    a, b = block.a, block.b
    rest = Signal(signed(36))
    m.d.comb += rest.eq(
        (Mux(b[0], a, 0) + Mux(b[1], a, 0).shift_left(1))
        + (
            Mux(a[0], b.shift_right(2), 0) + Mux(a[1], b.shift_right(2), 0).shift_left(1)
        ).shift_left(2)
    )
    low, upper = Signal(8, reset_less=True), Signal(32)
    m.d.sync += low.eq(Cat(rest[:4], low))
    m.d.comb += block.product.eq(Cat(low[4:], upper))
    unused = ("AHOLD", "BHOLD", "CHOLD", "DHOLD", "CI", "ACCUMCI", "SIGNEXTIN")
    halves = ("IRST", "ORST", "OLOAD", "ADDSUB", "OHOLD")
    m.submodules.mac = Instance(
        "SB_MAC16",
        **{f"p_{port}_REG": Const(1) for port in "ABCD"},
        p_A_SIGNED=Const(1),
        p_B_SIGNED=Const(1),
        **{f"p_{half}OUTPUT_SELECT": Const(1, 2) for half in ("TOP", "BOT")},  # the registered sum
        **{f"p_{half}ADDSUB_LOWERINPUT": Const(2, 2) for half in ("TOP", "BOT")},  # of the product
        **{f"p_{half}ADDSUB_UPPERINPUT": Const(1) for half in ("TOP", "BOT")},  # and of C and D
        p_TOPADDSUB_CARRYSELECT=Const(3, 2),
        i_CLK=ClockSignal(),
        i_CE=1,
        i_A=a[2:],
        i_B=b[2:],
        i_C=rest[20:],
        i_D=rest[4:20],
        **{f"i_{pin}": 0 for pin in unused},
        **{f"i_{pin}{half}": 0 for pin in halves for half in ("TOP", "BOT")},
        o_O=upper,
    )
    return m


def table_ram(block: Ram) -> Module:
    """Builds the body of a table's `Ram` from one single-port RAM, which reads the three parts of
    an entry in turn, over and over.

    A read takes up to eight clocks, which only a serial lane allows, and a write must hold still
    for four.
    """
    assert SerialPipeline.ram_latency >= 2 * _PARTS + 2
    m = Module()
    part, arriving = Signal(range(_PARTS)), Signal(range(_PARTS))
    writing, word = Signal(_PARTS), Signal(16)
    m.d.sync += [
        part.eq(Mux(part == _PARTS - 1, 0, part + 1)),
        arriving.eq(part),
        writing.eq(Cat(block.write_enable, writing)),
    ]
    entry = Signal(16 * _PARTS, reset_less=True)
    for index in range(_PARTS):
        with m.If(arriving == index):
            m.d.sync += entry.word_select(index, 16).eq(word)
    m.d.comb += block.read_data.eq(entry)
    address = Mux(writing.any(), block.write_address, block.read_address)
    m.submodules.spram = Instance(
        "SB_SPRAM256KA",
        i_CLOCK=ClockSignal(),
        i_ADDRESS=Cat(part, address, Const(0, 14))[:14],
        i_DATAIN=block.write_data.word_select(part, 16),
        i_WREN=writing.any(),
        i_MASKWREN=Const(0b1111, 4),
        i_CHIPSELECT=1,
        i_STANDBY=0,
        i_SLEEP=0,
        i_POWEROFF=1,  # active low
        o_DATAOUT=word,
    )
    return m


def block_ram(block: Ram) -> Module:
    """Builds a block RAM however small, and without an output register: logic cells are what is
    scarce. The data comes a clock early, which only a design that holds its addresses still allows.
    """
    m = Module()
    attributes = {"ram_style": "block", "no_rw_check": 1}
    cells = Memory(shape=block.width, depth=block.depth, init=block.init, attrs=attributes)
    data = connected_memory(m, cells, block.read_address, *block.write_port)
    m.d.comb += block.read_data.eq(data)
    return m


class HardBlocks:
    """Mixed into a platform, this gives the gateware the bodies above."""

    serial = True
    get_multiplier = staticmethod(multiplier)

    def get_ram(self, block: Ram) -> Any:
        if not self.serial:
            return None
        # There are four of the large RAMs, so the two pages of normals go into small ones.
        is_table = (block.width, block.depth) == (ENTRY_BITS, SEGMENTS)
        return table_ram(block) if is_table else block_ram(block)

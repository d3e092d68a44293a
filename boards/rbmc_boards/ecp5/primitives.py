"""Builds ECP5 bodies for the multiplier and the RAM, which use the registers inside
the hard blocks.

Yosys infers neither those of MULT18X18D nor the output register of DP16KD, and without them the
clock stays near 130 MHz.
"""

from collections.abc import Sequence

from amaranth import Cat, ClockSignal, Const, Instance, Module, Signal, Value

from rbmc_hdl.primitives import Multiplier, Ram, TwoPortRam

# A block RAM's word width at each depth.
_WIDTH_AT_DEPTH = {512: 36, 1024: 18, 2048: 9, 4096: 4}
_ADDRESS_PINS = 14
_LARGEST_LUT_RAM_BITS, _DEEPEST_LUT_RAM = 1024, 128


def _pins(prefix: str, value: Value) -> dict[str, Value]:
    return {f"{prefix}{index}": bit for index, bit in enumerate(value)}


def multiplier(block: Multiplier) -> Module:
    """Builds the body of a `Multiplier` from one MULT18X18D, with registered inputs and output."""
    m = Module()
    m.submodules.block = Instance(
        "MULT18X18D",
        p_REG_INPUTA_CLK="CLK0",
        p_REG_INPUTB_CLK="CLK0",
        p_REG_OUTPUT_CLK="CLK0",
        i_CLK0=ClockSignal(),
        i_CE0=1,
        i_RST0=0,
        i_SIGNEDA=1,
        i_SIGNEDB=1,
        i_SOURCEA=0,
        i_SOURCEB=0,
        **_pins("i_A", block.a),
        **_pins("i_B", block.b),
        **_pins("i_C", Const(0, 18)),
        **_pins("o_P", block.product),
    )
    return m


def _initial_values(words: Sequence[int], width: int) -> dict[str, Const]:
    """Returns INITVAL_00 to _3F.

    Each has 16 rows of 18 bits padded to 20, and four-bit words skip the ninth bits.
    """
    cells = 0
    for index, word in enumerate(words):
        cells |= word << (index * width + (index // 2 if width == 4 else 0))
    rows = [(cells >> (18 * row)) % (1 << 18) for row in range(1024)]
    groups = (rows[first : first + 16] for first in range(0, len(rows), 16))
    values = (sum(row << (20 * place) for place, row in enumerate(group)) for group in groups)
    return {f"p_INITVAL_{n:02X}": Const(value, 320) for n, value in enumerate(values)}


def _block_ram(block: Ram, depth: int, low: int, read_data: Value, second_data: Value) -> Instance:
    """Builds one DP16KD for the bits of each word from `low` upwards. Port B reads. Port A writes,
    and else reads `second_data`."""
    width = _WIDTH_AT_DEPTH[depth]
    address_bits = depth.bit_length() - 1
    # Addresses are aligned to the top pin. In the wide modes the lowest pins enable bytes.
    spare = _ADDRESS_PINS - address_bits
    byte_enables = {36: 0b1111, 18: 0b11}.get(width, 0)

    def address(value: Value, low_pins: int) -> Value:
        return Cat(Const(low_pins, spare), value, Const(0, address_bits - len(value)))

    write_data = Cat(block.write_data[low : low + width], Const(0, 36))
    # The 36-bit mode borrows the data pins of both ports, port A's for the low half.
    outputs = (
        _pins("o_DOA", read_data[:18]) | _pins("o_DOB", read_data[18:])
        if width == 36
        else _pins("o_DOB", read_data) | _pins("o_DOA", second_data)
    )
    return Instance(
        "DP16KD",
        p_DATA_WIDTH_A=width,
        p_DATA_WIDTH_B=width,
        p_REGMODE_A="OUTREG",
        p_REGMODE_B="OUTREG",
        p_CSDECODE_A="0b000",
        p_CSDECODE_B="0b000",
        p_GSR="AUTO",
        **_initial_values([(word >> low) % (1 << width) for word in block.init], width),
        **{f"i_CLK{port}": ClockSignal() for port in "AB"},
        **{f"i_OCE{port}": 1 for port in "AB"},
        **{f"i_RST{port}": 0 for port in "AB"},
        **_pins("i_CSA", Const(0, 3)),
        **_pins("i_CSB", Const(0, 3)),
        i_CEA=block.write_enable if width == 36 else 1,
        i_WEA=1 if width == 36 else block.write_enable,
        i_CEB=1,
        i_WEB=0,
        **_pins("i_ADA", address(block.write_address, byte_enables)),
        **_pins("i_ADB", address(block.read_address, 0)),
        **_pins("i_DIA", write_data[:18]),
        **_pins("i_DIB", write_data[18:36]),
        **outputs,
    )


def block_rams(width: int, depth: int, two_ports: bool) -> tuple[int, int]:
    """Returns how many block RAMs lie side by side, and their depth. A small RAM takes none, as it
    is better made of LUTs."""
    modes = (size for size in _WIDTH_AT_DEPTH if size >= depth and not (two_ports and size == 512))
    mode = min(modes)
    small = width * depth <= _LARGEST_LUT_RAM_BITS and depth <= _DEEPEST_LUT_RAM
    return 0 if small else -(-width // _WIDTH_AT_DEPTH[mode]), mode


def ram(block: Ram) -> Module | None:
    """Builds the body of a `Ram` or `TwoPortRam` from block RAMs, or returns None
    for a small one."""
    two_ports = isinstance(block, TwoPortRam)
    count, depth = block_rams(block.width, block.depth, two_ports)
    if not count:
        return None
    m, width = Module(), _WIDTH_AT_DEPTH[depth]
    slices, seconds = [], []
    for low in range(0, block.width, width):
        slices.append(Signal(width, name=f"read_data{low}"))
        seconds.append(Signal(width * two_ports, name=f"second_data{low}"))
        m.submodules += _block_ram(block, depth, low, slices[-1], seconds[-1])
    m.d.comb += block.read_data.eq(Cat(slices))
    if two_ports:
        m.d.comb += block.second_data.eq(Cat(seconds))
    return m


class HardBlocks:
    """Mixed into a platform, this gives the gateware the bodies above."""

    get_multiplier = staticmethod(multiplier)
    get_ram = get_two_port_ram = staticmethod(ram)

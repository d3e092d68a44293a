"""Models the cells of a routed GW2A netlist, in the modes that a build uses."""

from pathlib import Path

from rbmc_boards.netlist import HIGH, LOW, Cell, Model, lookup, pll, verilog_from, wire

# An ALU is a LUT with a carry. These are the tables of its modes, from Project Apicula.
_ALU_TABLES = {"C2L": 0x0000, "ONE2C": 0x000F, "0": 0x30CC, "10": 0x609A}
_RAM_ADDRESS_BITS, _RAM_INIT_ROWS = 14, 64


def _lut(cell: Cell) -> str:
    inputs = (cell.pin(f"I{n}") for n in range(int(cell.type[-1])))
    return cell.drive("F", lookup(cell.number("INIT"), inputs))


def _alu(cell: Cell) -> str:
    mode = cell.text("ALU_MODE").lstrip("0") or "0"
    if not (cell.text("RAW_ALU_LUT") or mode in _ALU_TABLES):
        raise cell.unmodelled(f" in mode {mode}")
    table = cell.number("RAW_ALU_LUT") if cell.text("RAW_ALU_LUT") else _ALU_TABLES[mode]
    inputs = [cell.pin(f"I{n}", HIGH) for n in range(4)]
    propagates, generates, carry = lookup(table, inputs), lookup(table, inputs[:2]), cell.pin("CIN")
    return cell.drive("SUM", f"{propagates} ^ {carry}") + cell.drive(
        "COUT", f"{propagates} ? {carry} : {generates}"
    )


def _flip_flop(cell: Cell) -> str:
    forced = HIGH if cell.has("SET") else LOW
    kept = f"{cell.pin('CE', HIGH)} ? {cell.pin('D')} : {cell.name}"
    update = f"{cell.pin('SET', cell.pin('RESET'))} ? {forced} : {kept}"
    return cell.register(forced, cell.pin("CLK"), update)


def _lut_ram(cell: Cell) -> str:
    name, planes = cell.name, [cell.number(f"INIT_{bit}") for bit in range(4)]
    words = (sum((plane >> n & 1) << bit for bit, plane in enumerate(planes)) for n in range(16))
    return (
        f"reg [3:0] {name} [16] = '{{{', '.join(map(str, words))}}};\n"
        f"always @(posedge {cell.pin('CLK')}) if ({cell.pin('WRE')} & {cell.pin('CE', HIGH)})\n"
        f"  {name}[{cell.bus('WAD[{}]', 4)}] <= {cell.bus('DI[{}]', 4)};\n"
    ) + cell.drive_bus("DO[{}]", 4, f"{name}[{cell.bus('RAD[{}]', 4)}]")


def _multiplier(cell: Cell) -> str:
    if cell.number("PIPE_REG") or cell.number("ASIGN_REG") or cell.number("BSIGN_REG"):
        raise cell.unmodelled(" with these registers")
    name, width, lines = cell.name, 18 if cell.type == "MULT18X18" else 9, []

    def stage(target: str, value: str, parameter: str) -> None:
        if not cell.number(parameter):
            lines.append(f"wire signed [37:0] {target} = {value};\n")
            return
        lines.append(
            f"reg signed [37:0] {target} = 0;\nalways @(posedge {cell.pin('CLK')})\n"
            f"  if ({cell.pin('RESET')}) {target} <= 0;\n"
            f"  else if ({cell.pin('CE')}) {target} <= {value};\n"
        )

    for port in "AB":
        sign = f"{cell.pin(f'{port}SIGN')} & {cell.pin(f'{port}{width - 1}')}"
        stage(name + port, f"$signed({{{sign}, {cell.bus(port + '{}', width)}}})", f"{port}REG")
    stage(name, f"{name}A * {name}B", "OUT_REG")
    return "".join(lines) + cell.drive_bus("DOUT{}", 2 * width, name)


def _ram_port(cell: Cell, number: int, width: int) -> str:
    """Models port A or B of a block RAM. Of a semi-dual-port one, A writes and B reads."""
    port, name = "AB"[number], cell.name
    data = "" if cell.type == "SDP" else port
    writes = cell.pin(f"WRE{port}") if data else (HIGH, LOW)[number]
    byte = 9 if width % 9 == 0 else 8
    lowest = (width * 8 // byte).bit_length() - 1
    address = f"{cell.bus(f'AD{port}{{}}', _RAM_ADDRESS_BITS)} >> {lowest}"
    enables = [cell.pin(f"AD{port}{n}") for n in reversed(range(width // byte))]
    mask = "{" + ", ".join(f"{{{byte}{{{pin}}}}}" for pin in enables) + "}" if enables[1:] else "'1"
    selected = f"{cell.bus(f'BLKSEL{port}{{}}', 3)} == {cell.number(f'BLK_SEL_{number}')}"
    old, read = f"{name}[{address}]", f"{name}{port}"
    new = f"{old} & ~{mask} | {cell.bus(f'DI{data}{{}}', width)} & {mask}"
    while_writing = (read, new, old)[cell.number(f"WRITE_MODE{number}")]
    return (
        f"reg [{width - 1}:0] {read} = 0;\n"
        f"always @(posedge {cell.pin(f'CLK{port}')}) begin\n"
        f"  if ({cell.pin(f'CE{port}')} && {selected})\n"
        f"    if ({writes}) begin {old} <= {new}; {read} <= {while_writing}; end\n"
        f"    else {read} <= {old};\n"
        f"  if ({cell.pin(f'RESET{port}')}) {read} <= 0;\nend\n"
    ) + (cell.drive_bus(f"DO{data}{{}}", width, read) if data or number else "")


def _block_ram(cell: Cell) -> str:
    width, modes = cell.number("BIT_WIDTH_0"), ("READ_MODE", "READ_MODE0", "READ_MODE1")
    if width != cell.number("BIT_WIDTH_1") or any(map(cell.number, modes)):
        raise cell.unmodelled(" with two widths or an output register")
    row_bits, name = 288 if width % 9 == 0 else 256, cell.name
    rows = (cell.number(f"INIT_RAM_{row:02X}") << row * row_bits for row in range(_RAM_INIT_ROWS))
    bits = _RAM_INIT_ROWS * row_bits
    return (
        f"reg [{width - 1}:0] {name} [{bits // width}];\n"
        f"localparam [{bits - 1}:0] {name}_initial = {bits}'h{sum(rows):x};\n"
        f"initial for (int n = 0; n < {bits // width}; n++)\n"
        f"  {name}[n] = {name}_initial[n * {width} +: {width}];\n"
    ) + "".join(_ram_port(cell, number, width) for number in (0, 1))


_MODELS: dict[str, Model] = {
    **{f"LUT{inputs}": _lut for inputs in range(1, 5)},
    **{f"DFF{kind}": _flip_flop for kind in ("", "E", "R", "RE", "S", "SE")},
    **dict.fromkeys(("IBUF", "OBUF", "BUFG"), wire("I", "O")),
    **dict.fromkeys(("GSR", "DUMMY_CELL"), lambda cell: ""),
    **dict.fromkeys(("MULT18X18", "MULT9X9"), _multiplier),
    **dict.fromkeys(("SDP", "DP"), _block_ram),
    "TBUF": lambda cell: cell.drive("O", f"{cell.pin('OEN')} | {cell.pin('I')}"),
    "ALU": _alu,
    "RAM16SDP4": _lut_ram,
    "rPLL": pll("CLKIN", "CLKOUT"),
    "GOWIN_VCC": lambda cell: cell.drive("V", HIGH),
    "GOWIN_GND": lambda cell: cell.drive("G", LOW),
}


def routed_verilog(folder: Path) -> str:
    return verilog_from(folder, _MODELS)

"""Models the cells of a routed ECP5 netlist, in the modes that a build uses."""

import re
from pathlib import Path

from rbmc_boards.ecp5.models import DP16KD, MULT18X18D
from rbmc_boards.netlist import HIGH, LOW, Cell, Model, joined, lookup, pll, verilog_from, wire

# The inputs of a slice that become the write port of the LUT RAMs beside it.
_WRITE_PORT = {"WADO0": "D0", "WADO1": "B0", "WADO2": "C0", "WADO3": "A0"}
_WRITE_PORT |= {"WDO0": "C1", "WDO1": "A1", "WDO2": "D1", "WDO3": "B1"}


def _muxed(cell: Cell, pin: str, unconnected: str) -> str:
    """Returns an input after the multiplexer that may invert it or tie it off."""
    net = cell.pin(pin, unconnected)
    return {"0": LOW, "1": HIGH, "INV": f"!{net}"}.get(cell.text(f"{pin}MUX"), net)


def _lut(cell: Cell) -> str:
    mode, table, name = cell.text("MODE", "LOGIC"), cell.number("INITVAL"), cell.name
    a, b, c, d = inputs = [cell.pin(pin, HIGH) for pin in "ABCD"]
    if cell.has("OFX"):
        raise cell.unmodelled(" as part of a wider LUT")
    if mode == "DPRAM":
        return (
            f"reg [15:0] {name} = {table};\n"
            f"always @(posedge {_muxed(cell, 'WCK', LOW)}) if ({_muxed(cell, 'WRE', LOW)})\n"
            f"  {name}[{cell.bus('WAD{}', 4)}] <= {cell.pin('WD')};\n"
        ) + cell.drive("F", f"{name}[{joined([d, b, c, a])}]")
    if mode != "CCU2":
        return cell.drive("F", lookup(table, inputs))
    propagates, carry = lookup(table, inputs), cell.pin("FCI")
    injects = cell.text("CCU2_INJECT1", "YES") == "YES"
    generates = LOW if injects else lookup(table, inputs[:2])
    return cell.drive("F", f"{propagates} ^ {LOW if injects else carry}") + cell.drive(
        "FCO", f"{propagates} ? {carry} : {generates}"
    )


def _flip_flop(cell: Cell) -> str:
    if cell.has("LSR") and cell.text("SRMODE") == "ASYNC":
        raise cell.unmodelled(" with an asynchronous reset")
    forced = HIGH if cell.text("REGSET") == "SET" else LOW
    data = cell.pin("DI" if cell.text("SD", "0") == "1" else "M")
    update = (
        f"{_muxed(cell, 'LSR', LOW)} ? {forced} : {_muxed(cell, 'CE', HIGH)} ? {data} : {cell.name}"
    )
    return cell.register(forced, _muxed(cell, "CLK", LOW), update)


def _pad(cell: Cell) -> str:
    if cell.text("DIR") == "INPUT":
        return cell.drive("O", cell.pin("B"))
    return cell.drive("B", f"{cell.pin('T')} | {cell.pin('I')}")


def _instance(model: str) -> Model:
    """Returns the model that makes an instance of a Verilog module."""
    ports, parameters = (
        re.findall(r"(in|out)put (\w+)", model.partition(";")[0]),
        set(re.findall(r"(\w+) = ", model)),
    )

    def literal(text: str) -> str:
        if re.fullmatch("0x[0-9A-Fa-f]+", text):
            return f"{4 * len(text[2:])}'h{text[2:]}"
        return f"{len(text)}'b{text}" if re.fullmatch("[01x]+", text) else f'"{text}"'

    def instance(cell: Cell) -> str:
        given = [
            f".{name}({literal(cell.text(name))})" for name in cell.parameters if name in parameters
        ]
        pins = [
            f".{pin}({_muxed(cell, pin, HIGH) if direction == 'in' else cell.pin(pin, '')})"
            for direction, pin in ports
        ]
        return f"{cell.type} #({', '.join(given)}) {cell.name} ({', '.join(pins)});\n"

    return instance


_MODELS: dict[str, Model] = {
    "TRELLIS_COMB": _lut,
    "TRELLIS_FF": _flip_flop,
    "TRELLIS_RAMW": lambda cell: "".join(
        cell.drive(output, cell.pin(pin, HIGH)) for output, pin in _WRITE_PORT.items()
    ),
    "TRELLIS_IO": _pad,
    "DCCA": wire("CLKI", "CLKO"),
    "EHXPLLL": pll("CLKI", "CLKOP", "CLKOS"),
    "MULT18X18D": _instance(MULT18X18D),
    "DP16KD": _instance(DP16KD),
}


def routed_verilog(folder: Path) -> str:
    return verilog_from(folder, _MODELS) + MULT18X18D + DP16KD

"""Turns a routed netlist into Verilog without delays, which has the ports of `rbmc_device`."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rbmc_boards.tools import BuildError
from rbmc_hdl.device import TOP_MODULE

ROUTED = "routed.json"
LOW, HIGH = "1'b0", "1'b1"


def _net(bit: int | str) -> str:
    """Names a bit of a netlist, which is a net's number or a constant's digit."""
    return f"n{bit}" if isinstance(bit, int) else HIGH if bit == "1" else LOW


def joined(bits: Iterable[str]) -> str:
    """Returns the concatenation of bits that are listed from the lowest on."""
    return "{" + ", ".join(reversed(list(bits))) + "}"


def lookup(table: int, inputs: Iterable[str]) -> str:
    """Returns the expression for a LUT."""
    inputs = list(inputs)
    return f"1'({1 << len(inputs)}'d{table % (1 << (1 << len(inputs)))} >> {joined(inputs)})"


class Cell:
    """This is one cell of a netlist. Its `name` is an identifier that no other has."""

    def __init__(self, name: str, entry: Mapping[str, Any]) -> None:
        self.name, self.type, self.parameters = name, entry["type"], entry["parameters"]
        self._nets = {
            pin if len(bits) == 1 else f"{pin}[{place}]": _net(bit)
            for pin, bits in entry["connections"].items()
            for place, bit in enumerate(bits)
        }

    def text(self, parameter: str, default: str = "") -> str:
        return str(self.parameters.get(parameter, default)).strip()

    def number(self, parameter: str) -> int:
        return int(self.text(parameter, "0").replace("x", "0"), 2)

    def has(self, pin: str) -> bool:
        return pin in self._nets

    def pin(self, pin: str, unconnected: str = LOW) -> str:
        return self._nets.get(pin, unconnected)

    def bus(self, pattern: str, width: int) -> str:
        """Returns the pins whose names are `pattern` with the numbers of their bits."""
        return joined(self.pin(pattern.format(place)) for place in range(width))

    def drive(self, pin: str, value: str) -> str:
        return f"assign {self._nets[pin]} = {value};\n" if self.has(pin) else ""

    def drive_bus(self, pattern: str, width: int, name: str) -> str:
        return "".join(self.drive(pattern.format(n), f"{name}[{n}]") for n in range(width))

    def register(self, initial: str, clock: str, update: str) -> str:
        """Returns a flip-flop on the pin Q. In `update` its value is `self.name`."""
        return (
            f"reg {self.name} = {initial};\n"
            f"always @(posedge {clock}) {self.name} <= {update};\n{self.drive('Q', self.name)}"
        )

    def unmodelled(self, detail: str = "") -> BuildError:
        return BuildError(f"verify: there is no model of the cell {self.type}{detail}")


Model = Callable[[Cell], str]


def wire(source: str, target: str) -> Model:
    """Returns the model of a buffer."""
    return lambda cell: cell.drive(target, cell.pin(source))


def pll(reference: str, *outputs: str) -> Model:
    """Returns a PLL that passes its reference on, and locks once the simulation's reset ends."""
    return lambda cell: "".join(
        [cell.drive("LOCK", "!rst"), *(cell.drive(pin, cell.pin(reference)) for pin in outputs)]
    )


def device_module(body: str) -> str:
    return (
        f"module {TOP_MODULE} (input clk, input rst, input rx, output tx, output busy, "
        f"output error);\nassign {{busy, error}} = 0;\n{body}endmodule\n"
    )


def top_port(names: Iterable[str], role: str) -> str:
    """Finds Amaranth's name for the pin of a board that is its clk, rx or tx."""
    return next(
        name for name in names if name.startswith("clk" if role == "clk" else f"uart_0__{role}")
    )


def verilog_from(folder: Path, models: Mapping[str, Model]) -> str:
    """Returns the Verilog of the routed netlist in a build's folder."""
    (module,) = json.loads((folder / ROUTED).read_text())["modules"].values()
    ports = {
        role: _net(module["ports"][top_port(module["ports"], role)]["bits"][0])
        for role in ("clk", "rx", "tx")
    }
    bits = {bit for net in module["netnames"].values() for bit in net["bits"]}
    lines = [f"wire {_net(bit)};\n" for bit in sorted(b for b in bits if isinstance(b, int))]
    lines.append("assign {clk} = clk, {rx} = rx, tx = {tx};\n".format(**ports))
    for number, entry in enumerate(module["cells"].values()):
        if (cell := Cell(f"cell{number}", entry)).type not in models:
            raise cell.unmodelled()
        lines.append(models[cell.type](cell))
    return device_module("".join(lines))

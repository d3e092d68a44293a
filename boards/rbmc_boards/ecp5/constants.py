"""Gives constant pins a source nearby.

nextpnr ties most of them off where they are. It feeds the rest from two nets that span the chip,
and on a full chip those take longer to route than all the others.
"""

import itertools
import re
from collections.abc import Mapping
from typing import Any

_ROUTED_PINS = {
    "CCU2C": ["CIN"],
    "TRELLIS_FF": ["DI"],
    "TRELLIS_DPR16X4": ["WRE", "WAD"],
    "MULT18X18D": ["CE0", "RST0", "SIGNEDA", "SIGNEDB", "SOURCEA", "SOURCEB"],
}


def _neighbourhood(name: str, cell: Mapping[str, Any]) -> str:
    """Returns a cell's module, or its DSP block, whose four multipliers share an
    enable and a reset."""
    if site := re.fullmatch(r"X(\d+)/(Y\d+)/MULT18_(\d)", cell["attributes"].get("BEL", "")):
        return f"dsp.X{int(site[1]) - int(site[3])}{site[2]}"
    return name.rpartition(".")[0]


def _source(value: str, net: int) -> dict[str, Any]:
    return {
        "type": "LUT4",
        "parameters": {"INIT": 16 * value},
        "attributes": {},
        "port_directions": dict.fromkeys("ABCD", "input") | {"Z": "output"},
        "connections": {pin: ["0"] for pin in "ABCD"} | {"Z": [net]},
    }


def _is_constant(cell: Mapping[str, Any]) -> bool:
    """Returns whether it is a register that takes the same bit on every clock."""
    pins = cell["connections"]
    plain = cell["type"] == "TRELLIS_FF" and "CE" not in pins and pins.get("LSR", ["0"]) == ["0"]
    return plain and pins["DI"][0] in ("0", "1")


def fold_constant_registers(module: Mapping[str, Any]) -> None:
    """Replaces each register that always takes the same bit by that bit. Yosys keeps such a
    register for its first clock, and merges them all into one. Its wire then spans the chip. No
    pipeline of ours is read on its first clocks."""
    cells = module["cells"]
    while names := [name for name, cell in cells.items() if _is_constant(cell)]:
        removed = [cells.pop(name)["connections"] for name in names]
        constants = {pins["Q"][0]: pins["DI"][0] for pins in removed}
        pins = (bits for cell in cells.values() for bits in cell["connections"].values())
        for bits in (*pins, *(net["bits"] for net in module["netnames"].values())):
            bits[:] = [constants.get(bit, bit) for bit in bits]


def localise_constants(module: Mapping[str, Any]) -> None:
    """Drives each routed constant pin from a LUT nearby. In a Yosys netlist a bit is a net's number
    or a constant's digit."""
    cells = module["cells"]
    used = (bit for net in module["netnames"].values() for bit in net["bits"])
    fresh = itertools.count(max((bit for bit in used if isinstance(bit, int)), default=1) + 1)
    for name, cell in list(cells.items()):
        for pin in _ROUTED_PINS.get(cell["type"], ()):
            bits = cell["connections"].get(pin, [])
            for index, bit in enumerate(bits):
                if bit in ("0", "1"):
                    source = f"{_neighbourhood(name, cell)}.constant{bit}"
                    if source not in cells:
                        cells[source] = _source(bit, next(fresh))
                    bits[index] = cells[source]["connections"]["Z"][0]

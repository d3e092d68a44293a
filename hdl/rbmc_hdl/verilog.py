"""Writes gateware as plain Verilog."""

import re

from amaranth.back import verilog
from amaranth.lib import wiring

# Amaranth declares a wire even for a value without bits, and then never uses it.
_EMPTY_WIRE = re.compile(r"^ *wire \[-1:0\] \S+ ?;\n", re.M)


def verilog_of(component: wiring.Component, name: str) -> str:
    """Returns a module with the portable bodies, and with `clk` and `rst` beside its ports."""
    return _EMPTY_WIRE.sub("", verilog.convert(component, name=name, emit_src=False))

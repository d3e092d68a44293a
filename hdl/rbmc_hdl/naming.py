"""Gives signals names that can be found in a waveform."""

import sys
from typing import Any

from amaranth import Signal, tracer
from amaranth.hdl import ShapeLike


def signals(names: str, shape: ShapeLike = 1, **options: Any) -> list[Signal]:
    """Returns a signal for each word of `names`. Amaranth cannot name those of a tuple itself."""
    return [Signal(shape, name=name, **options) for name in names.split()]


def name_in_caller() -> str:
    """Returns the name for a signal that the calling module makes on behalf of another module.

    It is the variable to which that other module assigns the result, or else the function in
    which it asks for it.
    """
    depth, library = 1, sys._getframe(1).f_globals
    while (frame := sys._getframe(depth)).f_globals is library or frame.f_code.co_name[0] == "<":
        depth += 1
    return tracer.get_var_name(depth + 1, default=frame.f_code.co_name).strip("_")

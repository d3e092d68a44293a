"""Bounds the size of expression trees, and checks their constants.

`a < b < c` holds b twice, and a definition may be used many times, so a short text can stand for a
vast tree. Its parts are shared in memory, but sympy visits each as often as it occurs.
"""

import math
import sys
from typing import NamedTuple

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions.constants import UndefinedError
from rbmc.problem.expressions.functions import Where

MAX_NODES = 1_000_000  # one walk over them takes about a second
MAX_HEIGHT = 400
# sympy's walks take up to eight of Python's frames for a level, and a derivative is twice as high.
_FRAMES_PER_LEVEL, _CALLERS_FRAMES = 16, 400

TOO_DEEP = "is nested too deeply; write it with fewer brackets and arguments"


class _Measure(NamedTuple):
    nodes: int
    height: int
    defined: bool  # but for the branches of a choice


class Gauge:
    """Measures the parts of a problem's expressions as they grow, each of them once."""

    def __init__(self) -> None:
        self._known: dict[sympy.Expr, _Measure] = {}

    def bounded(self, expression: sympy.Expr) -> sympy.Expr:
        nodes, height, _ = self._measure(expression)
        if nodes > MAX_NODES:
            raise InputError(
                f"has more than {MAX_NODES:,} parts when written out, with each use of a "
                "definition in full, and b twice in a < b < c; nest fewer of these"
            )
        if height > MAX_HEIGHT:
            raise InputError(f"{TOO_DEEP}: with its definitions it may be {MAX_HEIGHT} deep")
        # Only a problem that needs it changes the interpreter's limit, which is 1,000 by default.
        if _FRAMES_PER_LEVEL * height > sys.getrecursionlimit() - _CALLERS_FRAMES:
            sys.setrecursionlimit(_CALLERS_FRAMES + _FRAMES_PER_LEVEL * MAX_HEIGHT)
        return expression

    def checked(self, expression: sympy.Expr) -> sympy.Expr:
        if not self._measure(self.bounded(expression)).defined:
            raise UndefinedError("holds a constant that is undefined or too large")
        return expression

    def _measure(self, part: sympy.Expr) -> _Measure:
        if part not in self._known:
            below = [self._measure(argument) for argument in part.args]
            if below:
                defined = all(child.defined for child in below[: 1 if part.func is Where else None])
            else:
                defined = part.is_Symbol or bool(part.is_real and math.isfinite(float(part)))
            self._known[part] = _Measure(
                1 + sum(child.nodes for child in below),
                1 + max((child.height for child in below), default=0),
                defined,
            )
        return self._known[part]

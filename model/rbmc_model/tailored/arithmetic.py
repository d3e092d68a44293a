"""Defines what each operation of a circuit computes. The golden model and the twin share these.

The leaves are `word` (which of a step's), `step` (its number, in so many bits), `state` (which, and
its bounds), `constant`, and `register` (a table and its width). `read` also takes an index.
"""

import operator
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from rbmc_model.formats import WORD_BITS, Fixed
from rbmc_model.tailored.circuit import Op

Bounds = tuple[int, int]


def _field(a: Fixed, first: int, bits: int, signed: int) -> Fixed:
    half = signed << (bits - 1)
    return (((a >> first) & ((1 << bits) - 1)) ^ half) - half


def _positive(a: Fixed) -> Fixed:
    return np.minimum(np.maximum(a, 0), 1)


def _float(a: Fixed, mantissa_bits: int) -> Fixed:
    """Returns the octave above the mantissa of a value that is not negative.

    Small ones stay as they are.

    There are fewer than 24 octaves, so the twin can find one in single precision.
    """
    dropped = np.maximum(np.frexp(a >> (mantissa_bits + 1))[1], 0)
    return (a >> dropped) + (dropped << mantissa_bits)


# Each takes its operands, and then its fixed numbers. A flag is 0 or 1.
OPERATIONS: dict[str, Callable[..., Fixed]] = {
    "field": _field,
    "shift": lambda a, down: a >> down if down > 0 else a << -down,
    "round": lambda a, down: (a >> down) | 1,  # to odd, which has no bias and needs no adder
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "select": lambda flag, a, b: b ^ ((a ^ b) & -flag),
    # A lower limit is 0 or -2^n, and an upper one 2^n - 1.
    "below": lambda a, low: _positive(low - a),
    "above": lambda a, high: _positive(a - high),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "float": _float,
}


def bounds_of(name: str, operands: Sequence[Bounds], fixed: Sequence[int]) -> Bounds:
    """Returns the least and the greatest result of an operation, from those of its operands."""
    match name, fixed:
        case "word", _:
            return 0, (1 << WORD_BITS) - 1
        case "state", (_, low, high):
            return low, high
        case "constant", (value,):
            return value, value
        case "step" | "register" | "read", (*_, bits):
            return 0, (1 << bits) - 1
        case "field", (_, bits, signed):
            half = signed << (bits - 1)
            return -half, (1 << bits) - 1 - half
    # All others are monotonic in each operand.
    corners = [int(OPERATIONS[name](*corner, *fixed)) for corner in product(*operands)]
    return min(corners), max(corners)


def evaluate(
    ops: Sequence[Op],
    leaf: Callable[..., Fixed],
    apply: Callable[..., Fixed] = lambda op, *operands: OPERATIONS[op.name](*operands, *op.fixed),
) -> list[Fixed]:
    """Returns the value of each slot.

    `leaf` also reads the tables. Both take an op and its operands.
    """
    values: list[Fixed] = []
    for op in ops:
        compute = apply if op.name in OPERATIONS else leaf
        values.append(compute(op, *(values[slot] for slot in op.operands)))
    return values

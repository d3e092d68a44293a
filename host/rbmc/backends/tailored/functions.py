"""Defines functions of one variable, which become tables. Each is a node over `ARGUMENT`.

Their numbers have a row for each level. Equal functions are the same node.
"""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from rbmc.graph.nodes import OPERATIONS, Input, Node, Table
from rbmc.graph.step_graph import in_order
from rbmc_model.formats import FloatArray

ARGUMENT = Node("argument")
_FLAGS = ("less", "less_equal", "isfinite")
# A table is filled for arguments that no path has, too.
_OPERATIONS = OPERATIONS | {
    "lookup": lambda table, index: table.take(
        np.fmax(index, 0).clip(0, len(table)).round().astype(np.intp), mode="clip"
    )
}
_in_order = lru_cache(maxsize=1024)(lambda function: in_order([function]))


class Functions:
    """This makes the nodes of functions, and no node twice."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Node] = {}

    def number(self, by_level: FloatArray) -> Node:
        return self._known.setdefault((by_level + 0.0).tobytes(), Input(by_level))

    def table(self, table: Table) -> Node:
        return self._known.setdefault(("table", table.entries.tobytes()), table)

    def applied(self, operation: str, *operands: Node) -> Node:
        return self._known.setdefault((operation, *operands), Node(operation, *operands))

    def combined(self, constant: FloatArray, weights: dict[Node, FloatArray]) -> Node:
        """Returns the constant plus the weighted sum of some functions."""
        parts = [
            function
            if np.all(weight == 1)
            else self.applied("multiply", self.number(weight), function)
            for function, weight in weights.items()
        ]
        total, *others = parts + [self.number(constant)] * bool(constant.any() or not parts)
        for other in others:
            total = self.applied("add", total, other)
        return total


def is_flag(function: Node) -> bool:
    return function.operation in _FLAGS


@np.errstate(all="ignore")
def value_of(
    function: Node,
    row: int | slice,
    argument: FloatArray,
    known: dict[Node, FloatArray] | None = None,
) -> FloatArray:
    """Evaluates a function on the level of `row`.

    What is `known` at this argument is used, and added to.
    """
    values = {} if known is None else known
    values[ARGUMENT] = argument
    for node in _in_order(function):
        if node in values:
            continue
        if isinstance(node, Input):
            values[node] = node.value[row]
        elif isinstance(node, Table):
            values[node] = node.entries
        else:
            values[node] = _OPERATIONS[node.operation](*map(values.__getitem__, node.operands))
    return values[function] + np.zeros_like(argument)

"""The values of a step graph. A node stands for one number on each path.

Nodes take Python's operators and numpy's functions, so a scheme reads like array code. Whatever is
the same on all paths is no node: it is a number, or an array with an entry for each step, and numpy
works it out at once. Where it meets a node it becomes an input of the graph.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from rbmc.graph.noise import Noise
from rbmc.graph.tracing import Traced, real, traced_call
from rbmc_model.formats import FloatArray

Value: TypeAlias = Any  # a node, a number, or an array with an entry for each step

# The operations for exponents that a few products and a root can do, better than exp and log.
SIMPLE_POWERS = {halves / 2: f"power {halves / 2:g}" for halves in range(-32, 33) if halves}


def _special(name: str) -> Callable[..., Any]:
    def body(argument: Any) -> Any:
        from scipy import special  # slow to import, and seldom needed

        return getattr(special, name)(argument)

    return body


def _entry(table: FloatArray, index: Any) -> Any:
    return table[np.rint(index).astype(np.intp)]


_NUMPYS = (
    *("add", "subtract", "multiply", "divide", "negative", "absolute", "sign", "sqrt", "power"),
    *("minimum", "maximum", "heaviside", "exp", "expm1", "log", "sin", "cos", "tan"),
    *("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh"),
)
# What each operation means. A condition is 1 or 0.
OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _NUMPYS} | {
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "isfinite": lambda a: np.isfinite(a) * 1.0,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "multiply_add": lambda a, b, c: a * b + c,  # machine code rounds it once
    "apart": lambda a: a,  # a table of what follows is indexed by this, not by what it stems from
    "lookup": lambda table, index: traced_call(_entry, table, index),
    "erf": _special("erf"),
    "ndtr": _special("ndtr"),
    **{name: lambda a, power=power: a**power for power, name in SIMPLE_POWERS.items()},
}


def apply(operation: str, *operands: Value) -> Value:
    """Returns the node of an operation, or its value at once if no operand is a node."""
    if any(isinstance(operand, Node) for operand in operands):
        return Node(operation, *map(as_node, operands))
    with np.errstate(all="ignore"):
        return OPERATIONS[operation](*operands)


def where(condition: Value, a: Value, b: Value) -> Value:
    return apply("where", condition, a, b)


def is_number(value: Value, number: float) -> bool:
    return not isinstance(value, Node | Traced) and np.ndim(value) == 0 and value == number


def choose(condition: Value, a: Value, b: Value) -> Value:
    """Returns `where`, but without a node if the choice is known or makes no difference."""
    if a is b or is_number(condition, 1):
        return a
    return b if is_number(condition, 0) else where(condition, a, b)


def multiply_add(a: Value, b: Value, c: Value) -> Value:
    return apply("multiply_add", a, b, c)


def lookup(table: FloatArray, index: Value) -> Value:
    """Returns the entry nearest to `index`, which must lie within the table."""
    if isinstance(index, Node):
        return Node("lookup", Table(table), index)
    return OPERATIONS["lookup"](table, index)


def _operators(operation: str) -> tuple[Callable[..., Value], Callable[..., Value]]:
    return (lambda a, b: apply(operation, a, b)), (lambda a, b: apply(operation, b, a))


class Node:
    """An operation on other nodes, which gives one number on each path."""

    def __init__(self, operation: str, *operands: "Node") -> None:
        self.operation, self.operands = operation, operands

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __rpow__ = _operators("power")[1]

    def __neg__(self) -> Value:
        return apply("negative", self)

    def __abs__(self) -> Value:
        return apply("absolute", self)

    def __pow__(self, exponent: Value) -> Value:
        if isinstance(exponent, int | float) and exponent in SIMPLE_POWERS:
            return apply(SIMPLE_POWERS[exponent], self)
        return apply("power", self, exponent)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Value) -> Value:
        known = method == "__call__" and function.__name__ in OPERATIONS
        return apply(function.__name__, *operands) if known else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a node differs between paths; use `where`")


class Input(Node):
    """A number, or a curve with an entry for each step. Its value is no part of the structure."""

    def __init__(self, value: Value) -> None:
        self.value: Any = value if isinstance(value, Traced) else np.asarray(value, np.float64)
        super().__init__("curve" if self.value.ndim else "number")


class Table(Node):
    """An input that only `lookup` reads. Not even its length is part of the structure."""

    def __init__(self, entries: FloatArray) -> None:
        super().__init__("table")
        self.entries = entries


class Variate(Node):
    """A random input. On step s it is variate number `first + s * stride` of a noise."""

    def __init__(self, noise: Noise, first: int = 0, stride: int = 1) -> None:
        super().__init__("variate")
        self.noise, self.first, self.stride = noise, first, stride


class State(Node):
    """A value that is carried from step to step. Within a step it is the value before the step, and
    in an output it is the value after the last one."""

    def __init__(self, start: float) -> None:
        super().__init__("state")
        self.start: float = real(start)
        self.moved: Node = self

    def becomes(self, moved: Value) -> "State":
        self.moved = as_node(moved)
        return self


def as_node(value: Value) -> Node:
    return value if isinstance(value, Node) else Input(value)


def running(combine: Callable[[Value, Value], Value], start: float, term: Value) -> State:
    """Returns a state that combines `term` over all steps, such as a sum or a maximum."""
    accumulator = State(start)
    return accumulator.becomes(combine(accumulator, term))


def last(value: Value) -> State:
    """Returns a state that holds what `value` was on the last step."""
    return State(0).becomes(value)

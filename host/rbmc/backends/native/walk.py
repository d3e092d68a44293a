"""The kernel of a step graph, which takes a block of paths through all its steps."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from rbmc.backends.native import elementary, jit, quick
from rbmc.backends.native.code import (
    Array,
    Code,
    Operand,
    Variable,
    Vector,
    call,
    fma,
    select,
    sqrt,
)
from rbmc.backends.native.jit import kernel
from rbmc.graph.listing import Structure
from rbmc.graph.nodes import SIMPLE_POWERS
from rbmc_model.formats import INTERLEAVE

ELEMENTARY = (
    *("exp", "expm1", "log", "power", "sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "erf", "ndtr"),
)
# An operation waits for the one before it, so several registers of paths take turns, even where
# they spill. A very long step would then compile slowly: this gives the count by its instructions.
_REGISTERS = {2500: 4, 4000: 2}
_INSTRUCTIONS_IN_A_FUNCTION = 30
# The instructions that read a table in one register, by the bytes of the register and of an entry.
_PERMUTES = {
    (64, 4): "llvm.x86.avx512.permvar.sf.512",
    (64, 8): "llvm.x86.avx512.permvar.df.512",
    (32, 4): "llvm.x86.avx2.permps",
}
_PAIR_PERMUTES = {  # the same for two registers
    (64, 4): "llvm.x86.avx512.vpermi2var.ps.512",
    (64, 8): "llvm.x86.avx512.vpermi2var.pd.512",
}
_MOST_TABLE_REGISTERS = 8  # with more, loading the entries one by one is about as fast
_FEW_OUTPUTS = 32
_MOST_HELD_NUMBERS = 32  # more cannot stay in registers
_MOST_INLINED = 48  # elementary functions; more are called, or they would take seconds to compile


def _number(condition: Vector, like: Vector) -> Vector:
    return select(condition, like.code.vector(1, like.dtype), 0)


def _heaviside(u: Vector, at_zero: Vector) -> Vector:
    return select(u > 0, 1, select(u < 0, 0, select(u == 0, at_zero, u)))


def register_bytes() -> int:
    return 64 if "+avx512f" in jit.target().features else 32


def table_registers(length: int, dtype: np.dtype) -> int:
    """Returns how many registers hold a table, or 0 if its entries are loaded one by one."""
    count = -(-length * dtype.itemsize // register_bytes())
    permutes = "+avx2" in jit.target().features and (register_bytes(), dtype.itemsize) in _PERMUTES
    return count if permutes and count <= _MOST_TABLE_REGISTERS else 0


def whole(position: Vector) -> Vector:
    """Returns as integers some whole numbers that are held as floats."""
    size = position.dtype.itemsize
    shift = 1 << (23 if size == 4 else 52)  # added to this, a whole number stands in the low bits
    return (position + float(shift)).view(f"i{size}") & (shift - 1)


def _lookup(table: tuple[Array, int], position: Vector) -> Vector:
    """Reads a table, which comes with its `table_registers`, at the nearest whole numbers."""
    (entries, registers), size = table, position.dtype.itemsize
    index, lanes = whole(position), register_bytes() // size
    if not registers:
        return entries[index]

    pair, end = _PAIR_PERMUTES.get((lanes * size, size)), registers * lanes

    def permuted(first: int, picks: Vector) -> Vector:
        if picks.width > lanes:
            half = picks.width // 2
            low, high = (permuted(first, picks.part(start, half)) for start in (0, half))
            return low.joined(high)
        if pair and first + lanes < end:
            return call(pair, entries.load(first, lanes), picks, entries.load(first + lanes, lanes))
        return call(_PERMUTES[lanes * size, size], entries.load(first, lanes), picks)

    found, span = permuted(0, index), 2 * lanes if pair else lanes
    for first in range(span, end, span):
        found = select(position >= first - 0.5, permuted(first, index), found)
    return found


def _extreme(beats: Callable[[Vector, Vector], Vector], a: Vector, b: Vector) -> Vector:
    """Returns the minimum or the maximum, and passes NaN on as numpy does."""
    return select(beats(a, b) | (a != a), a, b)


OPERATIONS: dict[str, Callable[..., Vector]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "multiply_add": fma,
    "negative": operator.neg,
    "absolute": abs,
    "sqrt": sqrt,
    "sign": lambda u: select(u > 0, 1, select(u < 0, -1, u)),
    "heaviside": _heaviside,
    "minimum": partial(_extreme, operator.lt),
    "maximum": partial(_extreme, operator.gt),
    "less": lambda a, b: _number(a < b, a),
    "less_equal": lambda a, b: _number(a <= b, a),
    "isfinite": lambda a: _number(abs(a) < np.inf, a),
    "apart": lambda a: a,
    "lookup": _lookup,
    "where": lambda condition, a, b: select(condition != 0, a, b),
    **{name: getattr(elementary, name) for name in ELEMENTARY},
    **{name: partial(elementary.simple_power, exponent=n) for n, name in SIMPLE_POWERS.items()},
}


def operations_of(revised: bool) -> dict[str, Callable[..., Vector]]:
    return OPERATIONS | quick.OPERATIONS if revised else OPERATIONS


def _operations(
    code: Code, structure: Structure, revised: bool
) -> dict[str, Callable[..., Vector]]:
    operations = operations_of(revised)
    if sum(name in ELEMENTARY for name, _ in structure.instructions) <= _MOST_INLINED:
        return operations
    return operations | {name: partial(code.subroutine, operations[name]) for name in ELEMENTARY}


def _width(
    structure: Structure, slots: Iterable[int], dtype: np.dtype, held: tuple[int, ...]
) -> int:
    """Returns how many paths the code for these slots takes at once."""
    long = ELEMENTARY if all(held) else (*ELEMENTARY, "lookup")
    names = (structure.instructions[slot][0] for slot in structure.needed_by(slots))
    length = sum(_INSTRUCTIONS_IN_A_FUNCTION if name in long else 1 for name in names)
    registers = next((count for most, count in _REGISTERS.items() if length <= most), 1)
    return registers * register_bytes() // dtype.itemsize


class Evaluation:
    """Writes the code for some slots of a structure, on `width` paths at a time."""

    def __init__(
        self,
        code: Code,
        structure: Structure,
        inputs: Sequence[Array],
        held: tuple[int, ...],
        revised: bool,
    ) -> None:
        """`inputs` are the starts, numbers and curves. The kernel's next arguments are three for
        each variate, and then the tables."""
        self._code, self._structure, self._dtype = code, structure, inputs[0].dtype
        self._starts, self._numbers, self._curves = inputs
        every = structure.moves + structure.traced + structure.outputs
        self.width = _width(structure, every, self._dtype, held)
        self._operations = _operations(code, structure, revised)
        # Each variate's first row, the rows in a step, and the rows in a batch.
        self._variates = [
            (code.array(self._dtype), code.integer(), code.integer())
            for _ in range(structure.leaves("variate"))
        ]
        self._tables = [(code.array(self._dtype), registers) for registers in held]
        self._is_crowded = structure.leaves("number") > _MOST_HELD_NUMBERS
        self._curve_count = structure.leaves("curve")

    def states(self) -> list[Variable]:
        starts = (self._starts[n] for n in range(len(self._structure.moves)))
        return [Variable(self._code.vector(start, self._dtype, self.width)) for start in starts]

    @contextmanager
    def by_register(self, states: Sequence[Variable]) -> Iterator[tuple[list[Variable], Operand]]:
        """Writes a loop over the states' registers, and yields their parts and the first path."""
        code, width, narrow = self._code, self.width, register_bytes() // self._dtype.itemsize
        stored = code.scratch(self._dtype, len(states) * width)
        for n, state in enumerate(states):
            stored[n * width] = state.value
        self.width = narrow
        with code.loop(width, narrow) as first:
            parts = (stored.load(n * width + first, narrow) for n in range(len(states)))
            yield list(map(Variable, parts)), first
        self.width = width

    def input(self, kind: str, index: int, step: Operand) -> Vector:
        """Returns a number, or a curve's entry, as a scalar."""
        if kind == "curve":
            return self._curves[self._curve_count * step + index]
        # LLVM would spread every number before the loop, and spill the vectors. It does not know
        # that this shift gives zero, so it leaves the loads in the loop.
        return self._numbers[index + (step >> 62 if self._is_crowded else 0)]

    def _variate(self, index: int, path: Vector, step: Operand) -> Vector:
        (rows, stride, batch_rows), lane = self._variates[index], path % INTERLEAVE
        first = (path - lane) * batch_rows + lane + step * stride * INTERLEAVE
        if self.width <= INTERLEAVE:
            return rows.load(first, self.width)
        following = rows.load(first + batch_rows * INTERLEAVE, INTERLEAVE)
        return rows.load(first, INTERLEAVE).joined(following)

    def __call__(
        self, slots: Iterable[int], states: Sequence[Variable], path: Vector, step: Operand
    ) -> list[Vector]:
        return list(self.in_turn(slots, states, path, step))

    def in_turn(
        self, slots: Iterable[int], states: Sequence[Variable], path: Vector, step: Operand
    ) -> Iterator[Vector]:
        """Writes each slot's code only when it is asked for, so that few values are live."""

        def leaf(kind: str, index: int) -> Vector | tuple[Array, int]:
            if kind == "table":
                return self._tables[index]
            if kind == "state":
                return states[index].value
            if kind == "variate":
                return self._variate(index, path, step)
            return self._code.vector(self.input(kind, index, step), self._dtype, self.width)

        return self._structure.evaluate(slots, leaf, self._operations)


@kernel
def walk(
    code: Code, structure: Structure, dtype: np.dtype, held: tuple[int, ...], revised: bool = False
) -> None:
    """Writes the kernel that takes a block of paths through all steps, and stores their outputs.

    `held` has the `table_registers` of each table. Variates lie as [batch, variate, path of the
    batch]. Outputs lie as [output, path] and traces as [step, node, path], in double precision, and
    wrap around after `capacity` paths. The `revised` single precision has quicker functions, and
    keeps its outputs in single precision.
    """
    capacity, steps, paths = code.integer(), code.integer(), code.integer()
    inputs = [code.array(dtype) for _ in range(3)]
    outputs = code.array(dtype if revised else np.float64)
    row_length, wanted_outputs, traces = code.integer(), code.integer(), code.array(np.float64)
    evaluate = Evaluation(code, structure, inputs, held, revised)
    first_path, in_step = code.block * paths % capacity, structure.moves + structure.traced
    # Many outputs do not wait for each other, and compile sooner for one register at a time.
    is_narrowed = len(structure.outputs) > _FEW_OUTPUTS
    if is_narrowed:
        evaluate.width = _width(structure, in_step, dtype, held)

    with code.loop(paths, evaluate.width) as path:
        states = evaluate.states()
        with code.loop(steps) as step:
            values = evaluate(in_step, states, path, step)
            for state, value in zip(states, values, strict=False):
                state.value = value
            for n, value in enumerate(values[len(states) :]):
                traces[(step * len(structure.traced) + n) * capacity + first_path + path] = value
        parts = evaluate.by_register(states) if is_narrowed else nullcontext((states, 0))
        with parts as (ends, first):
            for n, value in enumerate(
                evaluate.in_turn(structure.outputs, ends, path + first, steps)
            ):
                with code.when(n < wanted_outputs):
                    outputs[n * row_length + first_path + path + first] = value

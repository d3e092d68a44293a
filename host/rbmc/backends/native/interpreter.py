"""Walks a large step graph without compiling it, until it has run for long enough to be worth that.

LLVM takes about half a millisecond for each operation of a graph. The interpreter is one small
kernel, which reads the operations from a tape and applies each to a batch of paths. It has the
compiled kernel's operations, so both give the same bits.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbmc.backends.native.code import Array, Code, Operand, Vector
from rbmc.backends.native.jit import Stage, buffer, kernel
from rbmc.backends.native.walk import OPERATIONS, operations_of, walk
from rbmc.graph.listing import Structure
from rbmc_model.formats import INTERLEAVE

_MOST_COMPILED_AT_ONCE = 2000  # instructions, which take about a second
# Compiling and interpreting both take time in proportion to the instructions. After so many steps
# of paths, the interpreter has lost about what compiling takes.
_BREAK_EVEN = 1 << 22
_ENTRY = 5  # numbers on the tape for an instruction: its code, its result, and three operands
_WALKED = Counter[tuple[int, np.dtype]]()  # steps of paths so far, by the hash of a structure


class _Tape(NamedTuple):
    """Instructions on registers, each of which holds a batch. A register is given by its offset."""

    codes: tuple[tuple[str, int], ...]  # each one's operation, and the number of its operands
    entries: NDArray[np.int32]  # those of a step, and then those of the outputs
    step_size: int
    registers: int


def _section(
    structure: Structure, codes: Mapping[str, int], **stores: Sequence[int]
) -> NDArray[np.int32]:
    """Returns the entries that compute some slots, and then store each kind of them."""
    tape, held, free = list[int](), dict[int, int](), list[int]()

    def write(name: str, result: int, indices: Sequence[int], operands: Sequence[int]) -> None:
        for slot in operands:
            if slot not in held:
                held[slot] = free.pop() if free else len(held) * INTERLEAVE
        tape.extend(
            [codes[name], result, *indices, *map(held.__getitem__, operands), 0, 0][:_ENTRY]
        )

    # Going backwards, a slot needs a register from its last use until it is computed.
    for store, slots in stores.items():
        for index, slot in enumerate(slots):
            write(store, 0, [index], [slot])
    for slot in reversed(range(len(structure.instructions))):
        if slot in held:
            name, operands = structure.instructions[slot]
            free.append(result := held.pop(slot))
            if name == "lookup":
                write(name, result, structure.instructions[operands[0]][1], operands[1:])
            elif name in OPERATIONS:
                write(name, result, (), operands)
            else:
                write(name, result, operands, ())
    return np.array(tape, np.int32).reshape(-1, _ENTRY)[::-1]


@lru_cache(maxsize=16)
def _tape(structure: Structure) -> _Tape:
    used = {(name, len(operands)) for name, operands in structure.instructions if name != "table"}
    codes = tuple(sorted({*used, ("move", 2), ("trace", 2), ("output", 2)}))
    numbers = {name: n for n, (name, _) in enumerate(codes)}
    step = _section(structure, numbers, move=structure.moves, trace=structure.traced)
    entries = np.vstack([step, _section(structure, numbers, output=structure.outputs)])
    return _Tape(codes, entries, step.size, 1 + int(entries[:, 1].max(initial=0)) // INTERLEAVE)


@kernel
def _interpret(
    code: Code, codes: tuple[tuple[str, int], ...], dtype: np.dtype, revised: bool
) -> None:
    """Writes the interpreter for these operations. Its first arguments are those of `walk`."""
    capacity, steps, paths = code.integer(), code.integer(), code.integer()
    starts, numbers, curves = (code.array(dtype) for _ in range(3))
    outputs = code.array(dtype if revised else np.float64)
    row_length, wanted_outputs, traces = code.integer(), code.integer(), code.array(np.float64)
    further = code.array(np.int64)  # the rest of walk's: three for each variate, then the tables
    variate_count, curve_count, state_count, trace_count = (code.integer() for _ in range(4))
    tape, step_length, length = code.array(np.int32), code.integer(), code.integer()
    states, registers = code.array(dtype), code.array(dtype)
    first_path, builder = code.block * paths % capacity, code.builder

    def value_of(name: str, step: Operand, path: Vector, first: Vector, *others: Vector) -> Any:
        """Carries out one instruction. A store has no value."""
        operands = [registers.load(place, INTERLEAVE) for place in others]
        match name:
            case "number":
                return numbers[first]
            case "curve":
                return curves[curve_count * step + first]
            case "state":
                return states.load(first * INTERLEAVE, INTERLEAVE)
            case "variate":
                address, stride, batch_rows = (further[3 * first + n] for n in range(3))
                place = path * batch_rows + step * stride * INTERLEAVE
                return Array(address, dtype).load(place, INTERLEAVE)
            case "lookup":
                table = Array(further[3 * variate_count + first], dtype)
                return OPERATIONS[name]((table, 0), *operands)
            case "move":
                states[first * INTERLEAVE] = operands[0]
            case "trace":
                traces[(step * trace_count + first) * capacity + first_path + path] = operands[0]
            case "output":
                with code.when(first < wanted_outputs):
                    outputs[first * row_length + first_path + path] = operands[0]
            case _:
                return operations_of(revised)[name](registers.load(first, INTERLEAVE), *operands)
        return None

    with code.loop(paths, INTERLEAVE) as path:
        with code.loop(state_count) as n:
            states[n * INTERLEAVE] = code.vector(starts[n], dtype, INTERLEAVE)
        with code.loop(steps + 1) as step:
            at_end = (step == steps).astype(np.uint64)
            start, stop = at_end * step_length, step_length + at_end * (length - step_length)
            with code.loop(stop.view(np.int64), _ENTRY, start) as entry:
                number, result, *operands = (
                    tape[entry + n].astype(np.int64) for n in range(_ENTRY)
                )
                done = builder.append_basic_block()
                switch = builder.switch(number.value, done)
                for case, (name, count) in enumerate(codes):
                    switch.add_case(case, block := builder.append_basic_block())
                    builder.position_at_end(block)
                    if (value := value_of(name, step, path, *operands[:count])) is not None:
                        registers[result] = code.vector(value, dtype, INTERLEAVE)
                    builder.branch(done)
                builder.position_at_end(done)


class Walker:
    """Gives the stage that walks a structure's paths, interpreted or compiled."""

    def __init__(
        self,
        structure: Structure,
        dtype: np.dtype,
        held: tuple[int, ...],
        revised: bool,
        arguments: Sequence[int | NDArray[Any]],
    ) -> None:
        """Takes the choices and the arguments of `walk`."""
        self._structure, self._dtype, self._held = structure, dtype, held
        self._revised, self._arguments = revised, arguments
        self._compiled: Stage | None = None

    def stage(self, steps: int) -> Stage:
        """Returns the stage for a job whose paths have so many steps in all."""
        structure, dtype = self._structure, self._dtype
        if self._compiled is None:
            if len(structure.instructions) > _MOST_COMPILED_AT_ONCE:
                _WALKED[key := (hash(structure), dtype)] += steps
                if _WALKED[key] < _BREAK_EVEN:
                    return self._interpreted()
            compiled = walk(structure, dtype, self._held, self._revised)
            self._compiled = compiled.bind(*self._arguments)
        return self._compiled

    def _interpreted(self) -> Stage:
        structure, dtype, tape = self._structure, self._dtype, _tape(self._structure)
        variates, states = structure.leaves("variate"), len(structure.moves)
        split = len(self._arguments) - 3 * variates - len(self._held)
        further = [a if isinstance(a, int) else a.ctypes.data for a in self._arguments[split:]]
        return _interpret(tape.codes, dtype, self._revised).bind(
            *self._arguments[:split],
            np.array(further, np.int64),
            *(variates, structure.leaves("curve"), states, len(structure.traced)),
            *(tape.entries, tape.step_size, tape.entries.size),
            *(buffer(count * INTERLEAVE, dtype) for count in (states, tape.registers)),
        )

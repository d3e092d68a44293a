"""A tailored lane's twin: the golden model's operations in machine code, with the same sums."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rbmc.backends.native.code import Array, Code, Variable, Vector
from rbmc.backends.native.jit import buffer, kernel
from rbmc.backends.native.lfsr import Generator, Reader
from rbmc.backends.tailored.substreams import Seeder
from rbmc_model.formats import INTERLEAVE, IntArray
from rbmc_model.job import Job
from rbmc_model.payoff import Samples, Sums
from rbmc_model.tailored.arithmetic import OPERATIONS, evaluate
from rbmc_model.tailored.circuit import Circuit, Op

_SHORT_BITS = 31  # with a bit to spare, for the difference of two
_WIDTH = 16  # paths at a time; more would not stay in the registers


def _dtype(op: Op) -> type:
    return np.int32 if op.bits + (op.low >= 0) <= _SHORT_BITS else np.int64


def _applied(op: Op, *operands: Vector) -> Vector:
    wide = _dtype(op) is np.int64 or any(operand.dtype == np.int64 for operand in operands)
    aligned = (operand.astype(np.int64 if wide else np.int32) for operand in operands)
    return OPERATIONS[op.name](*aligned, *op.fixed).astype(_dtype(op))


def _values(
    circuit: Circuit, ops: Sequence[Op], memory: Array, state: Any, word: Any, step: Any
) -> list[Vector]:
    def leaf(op: Op, index: Any = 0) -> Vector:
        number = op.fixed[0]
        match op.name:
            case "word":
                value = word(number)
            case "step":
                value = step & op.high
            case "state":
                value = state(number)
            case "constant":
                value = step.code.vector(number)
            case _:
                # A short entry is the low half of its word, which comes first on every target.
                stride = 1 + (_dtype(op) is np.int32)
                return memory.from_entry(circuit.addresses[number], _dtype(op))[index * stride]
        return value.astype(_dtype(op))

    return evaluate(ops, leaf, _applied)


@kernel
def _job(code: Code, circuit: Circuit) -> None:
    turn = circuit.interleave
    steps, substream, count = code.integer(), code.integer(), code.integer()
    memory, states, words = code.array(np.int64), code.array(np.int32), code.array(np.uint32)
    totals, room, samples = code.array(np.int64), code.integer(), code.array(np.int32)
    seeder = Seeder(code, turn)
    readers = {word: Reader(code) for word in range(circuit.words)}
    slots = (circuit.overflowed, *circuit.outputs)
    sums = [[Variable(code.vector(0, width=_WIDTH)) for _ in range(2)] for _ in slots]

    def values(ops: Sequence[Op], path: Any, step: Any = 0) -> list[Vector]:
        state, word = (partial(_row, array, turn, path) for array in (states, words))
        return _values(circuit, ops, memory, state, word, code.vector(step))

    def store(path: Vector, new: list[Vector]) -> None:
        for number, value in enumerate(new):
            states[number * turn + path] = code.vector(value, np.int32, _WIDTH)

    batch = Variable(code.vector(0))
    with code.loop(count, turn) as first:
        with code.when(batch.value % substream == 0):
            seeder.start_substream(readers.items())
        batch.value += 1
        with code.loop(turn, _WIDTH) as path:
            starts = values(circuit.step, path)
            store(path, [starts[state.start] for state in circuit.states])
        with code.loop(steps) as step:
            for word, reader in readers.items():
                with code.loop(turn, INTERLEAVE) as path:
                    words[word * turn + path] = reader.next()
            with code.loop(turn, _WIDTH) as path:
                moved = values(circuit.step, path, step)
                store(path, [moved[state.moved] for state in circuit.states])
        with code.loop(turn, _WIDTH) as path:
            paid = values(circuit.payoff, path)
            wanted = (code.lanes(_WIDTH) + (first + path - count)) >> 63
            for number, (slot, (total, squares)) in enumerate(zip(slots, sums, strict=True)):
                value = code.vector(paid[slot], np.int32, _WIDTH)
                with code.when(room):
                    samples[number * room + first + path] = value
                total.value += value.astype(np.int64) & wanted
                squares.value += (value.astype(np.int64) * value) & wanted
    for number, variable in enumerate(variable for pair in sums for variable in pair):
        totals[number] = variable.value.sum()


def _row(array: Array, turn: int, path: Vector, number: int) -> Vector:
    return array.load(number * turn + path, _WIDTH)


def _run(circuit: Circuit, memory: IntArray, job: Job, room: int) -> tuple[tuple[Sums, ...], Any]:
    settings: Any = job.settings
    turn, rows = circuit.interleave, 1 + len(circuit.outputs)
    totals, samples = np.empty((rows, 2), np.int64), np.empty((rows, room), np.int32)
    _job(circuit).bind(
        *(settings.steps, settings.batches, job.draw.samples, memory),
        *(buffer(len(circuit.states) * turn, np.int32), buffer(circuit.words * turn, np.uint32)),
        *(totals, room, samples, Generator(job.draw.stream).rows, buffer(turn, np.uint32)),
        *(Generator().rows for _ in range(circuit.words)),
    )()
    (overflows, _), *outputs = totals.tolist()
    return tuple(Sums(total, squares, overflows) for total, squares in outputs), samples[
        :, : job.draw.samples
    ]


def sums(circuit: Circuit, memory: IntArray, job: Job) -> tuple[Sums, ...]:
    """Runs a job, and returns the sums of each output."""
    return _run(circuit, memory, job, 0)[0]


def samples(circuit: Circuit, memory: IntArray, job: Job) -> list[Samples]:
    overflowed, *outputs = _run(circuit, memory, job, job.draw.samples + circuit.interleave)[1]
    return [Samples(row, overflowed != 0) for row in outputs]

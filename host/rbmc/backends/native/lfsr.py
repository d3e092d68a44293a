"""LFSR113's words in order, by a recurrence whose lags are long enough for vectors.

A register's n-th word is the 32 bits from position n * leap of a sequence that obeys its trinomial.
Squaring a polynomial over GF(2) doubles its exponents, so the sequence also obeys the trinomial
with all lags times any power of two: a word is the XOR of two stretches that lie far behind it.
"""

import hashlib
import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbmc.backends.native.code import Array, Code, Variable, Vector
from rbmc.backends.native.jit import Stage, buffer, kernel
from rbmc_model import lfsr
from rbmc_model.formats import INTERLEAVE, WORD_BITS, Words

_HISTORY = 256  # words of each register; with fewer, loads would wait for recent stores
# When a row is full, its last words move to its start. Rows that lay a multiple of 4 KiB apart
# would be mistaken for each other by the processor.
_ROW = 5 * _HISTORY + 2 * INTERLEAVE
_POSITION = len(lfsr.REGISTERS) * _ROW  # after the rows: where in each the next word is


def _behind(rows: Array, index: Vector, lag: int, leap: int) -> Vector:
    """Returns the 32 bits that start `lag` bits before each word from `index` on."""
    earlier, past = index + -lag // leap, -lag % leap
    if past == 0:
        return rows.load(earlier, INTERLEAVE)
    return rows.load(earlier, INTERLEAVE) << past | rows.load(earlier + 1, INTERLEAVE) >> (
        leap - past
    )


def _extend(rows: Array, index: Vector, degree: int, tap: int, leap: int) -> Vector:
    """Appends words to one register's history, and returns those that they push out of it."""
    factor = 1 << (_HISTORY * leap // degree).bit_length() - 1
    far, near = (_behind(rows, index + _HISTORY, n * factor, leap) for n in (degree, degree - tap))
    rows[index + _HISTORY] = far ^ near
    return rows.load(index, INTERLEAVE)


class Reader:
    """Writes the code that takes words from a `Generator`, which is the kernel's next argument."""

    def __init__(self, code: Code) -> None:
        self._code, self._rows = code, code.array(np.uint32)
        self._position = Variable(self._rows[_POSITION].astype(np.int64))

    def next(self) -> Vector:
        """Returns the next INTERLEAVE words."""
        code, rows, position = self._code, self._rows, self._position
        with code.when(position.value == _ROW - _HISTORY):
            with code.loop(_POSITION, _ROW) as row, code.loop(_HISTORY, INTERLEAVE) as n:
                rows[row + n] = rows.load(row + n + position.value, INTERLEAVE)
            position.value = 0
        registers = enumerate(lfsr.REGISTERS)
        words = [_extend(rows, position.value + n * _ROW, *register) for n, register in registers]
        rows[_POSITION] = position.value = position.value + INTERLEAVE
        return reduce(operator.xor, words)

    def restart(self, seeds: Sequence[Vector]) -> None:
        """Starts the stream anew, from a seed for each of the LFSR's registers."""
        registers = [Variable(seed.astype(np.int64)) for seed in seeds]
        with self._code.loop(_HISTORY) as n:
            for index, (register, shape) in enumerate(zip(registers, lfsr.REGISTERS, strict=True)):
                register.value = lfsr.leap_forward(register.value, *shape)
                self._rows[index * _ROW + n] = register.value
        self._rows[_POSITION] = self._position.value = 0


@kernel
def _seed(code: Code) -> None:
    reader, seeds = Reader(code), code.array(np.uint32)
    reader.restart([seeds[n * _ROW] for n in range(len(lfsr.REGISTERS))])


@kernel
def _fill(code: Code) -> None:
    reader, out, count = Reader(code), code.array(np.uint32), code.integer()
    with code.loop(count, INTERLEAVE) as n:
        out[n] = reader.next()


class Generator:
    """The state of one LFSR113 stream, which kernels read through a `Reader`."""

    def __init__(self, stream: int | None = None) -> None:
        self.rows = buffer(_POSITION + 1, np.uint32)
        self._seed = _seed().bind(self.rows, self.rows)
        if stream is not None:
            self.start(stream)

    def start(self, stream: int) -> None:
        self.rows[:_POSITION:_ROW] = lfsr.registers(stream)
        self._seed()

    def filling(self, out: NDArray[Any]) -> Stage:
        """Returns a stage that fills `out`, a multiple of INTERLEAVE words, with the next ones."""
        return _fill().bind(self.rows, out, out.nbytes // 4)


def stream_words(stream: int, count: int) -> Words:
    """Returns the first `count` words of a stream."""
    out = np.empty(-(-count // INTERLEAVE) * INTERLEAVE, np.uint32)
    Generator(stream).filling(out)()
    return out[:count]


def _lfsr113(state: list[Vector]) -> tuple[Vector, list[Vector]]:
    """Returns LFSR113's next word, and the state after it."""
    state = [lfsr.leap_forward(bits, *r) for bits, r in zip(state, lfsr.REGISTERS, strict=True)]
    return reduce(operator.xor, state), state


def _xoshiro128(state: list[Vector]) -> tuple[Vector, list[Vector]]:
    """Returns the next word and state of xoshiro128+ (Blackman and Vigna), which is cheaper."""
    a, b, c, d = state
    return a + d, [a ^ b ^ d, a ^ b ^ c, a ^ c ^ b << 9, (b ^ d) << 11 | (b ^ d) >> 21]


@contextmanager
def words_abreast(code: Code, xoshiro: bool) -> Iterator[tuple[Vector, Vector]]:
    """Writes a loop that yields how many words came before, and the next word of each stream.

    The kernel's next arguments are the `states` of some `Generators`, and the number of words.
    """
    states, count = code.array(np.uint32), code.integer()
    firsts = range(0, len(lfsr.REGISTERS) * INTERLEAVE, INTERLEAVE)
    registers = [Variable(states.load(first, INTERLEAVE)) for first in firsts]
    with code.loop(count, INTERLEAVE) as n:
        word, state = (_xoshiro128 if xoshiro else _lfsr113)([r.value for r in registers])
        for register, bits in zip(registers, state, strict=True):
            register.value = bits
        yield n, word
    for first, register in zip(firsts, registers, strict=True):
        states[first] = register.value


@kernel
def _fill_abreast(code: Code, xoshiro: bool) -> None:
    out = code.array(np.uint16 if xoshiro else np.uint32)
    with words_abreast(code, xoshiro) as (n, word):
        if xoshiro:  # a row of high halves and a row of low ones, which vectors part cheaply
            out[2 * n], out[2 * n + INTERLEAVE] = word >> WORD_BITS // 2, word
        else:
            out[n] = word


class Generators:
    """INTERLEAVE streams that give their words in turn. Their states stay in registers, so they are
    faster than one `Generator`."""

    def __init__(self, xoshiro: bool = False) -> None:
        self._xoshiro = xoshiro
        self.states = buffer(len(lfsr.REGISTERS) * INTERLEAVE, np.uint32)

    def start(self, stream: int) -> None:
        digest = hashlib.shake_128(str(stream).encode()).digest(self.states.nbytes)
        self.states[:] = np.frombuffer(digest, "<u4") | np.uint32(1 << (WORD_BITS - 1))  # not zero

    def filling(self, out: NDArray[Any]) -> Stage:
        return _fill_abreast(self._xoshiro).bind(out, self.states, out.nbytes // 4)

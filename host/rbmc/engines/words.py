"""LFSR113's words in order, by a recurrence whose lags are long enough for vectors.

A register's n-th word is the 32 bits from position n * leap of a sequence that obeys its trinomial.
Squaring a polynomial over GF(2) doubles its exponents, so the sequence also obeys the trinomial
with all lags times any power of two: a word is the XOR of two stretches that lie far behind it.
"""

import numpy as np

from rbmc.engines.batch import load, store
from rbmc.engines.jit import kernel, share
from rbmc_model import lfsr
from rbmc_model.formats import INTERLEAVE, Fixed, Words

BLOCK = 1024
_HISTORY = 128  # words of each register
_ROW = _HISTORY + BLOCK


def _lags(degree: int, tap: int, leap: int) -> tuple[int, int, int]:
    """In bits, as long as the history allows, and then the leap."""
    factor = 1 << (_HISTORY * leap // degree).bit_length() - 1
    return degree * factor, (degree - tap) * factor, leap


_A, _B, _C, _D = (_lags(*register) for register in lfsr.REGISTERS)


def _behind(rows: Words, index: int, lag: int, leap: int) -> Fixed:
    """The 32 bits that start `lag` bits before each word from `index` on."""
    earlier, past = index + -lag // leap, -lag % leap
    if past == 0:
        return load(rows, earlier)
    return load(rows, earlier) << past | load(rows, earlier + 1) >> (leap - past)


def _extend(rows: Words, index: int, far: int, near: int, leap: int) -> Fixed:
    """Returns the words that the new ones push out of the history."""
    ahead = index + _HISTORY
    store(rows, ahead, _behind(rows, ahead, far, leap) ^ _behind(rows, ahead, near, leap))
    return load(rows, index)


share(lfsr, _behind, _extend)


@kernel
def _seeded(registers: Words) -> Words:
    rows = np.empty(len(registers) * _ROW, np.uint32)
    for row, (degree, tap, leap) in enumerate(lfsr.REGISTERS):
        register = np.int64(registers[row])
        for index in range(row * _ROW + BLOCK, (row + 1) * _ROW):
            rows[index] = register = lfsr.leap_forward(register, degree, tap, leap)
    return rows


def source(stream: int) -> Words:
    """A row for each register, which ends with its next words."""
    return _seeded(np.array(lfsr.registers(stream), np.uint32))


@kernel
def fill(source: Words, out: Words) -> None:
    """The next words, in whole blocks."""
    for first in range(0, len(out), BLOCK):
        for row in range(0, len(source), _ROW):
            for n in range(row, row + _HISTORY, INTERLEAVE):
                store(source, n, load(source, n + BLOCK))
        for n in range(0, BLOCK, INTERLEAVE):
            words = _extend(source, n, *_A) ^ _extend(source, n + _ROW, *_B)
            words ^= _extend(source, n + 2 * _ROW, *_C) ^ _extend(source, n + 3 * _ROW, *_D)
            store(out, first + n, words)


def stream_words(stream: int, count: int) -> Words:
    out = np.empty(-(-count // BLOCK) * BLOCK, np.uint32)
    fill(source(stream), out)
    return out[:count]

"""Implements L'Ecuyer's LFSR113: four sparse LFSRs that each leap several bits a
step, combined by XOR."""

import hashlib
import operator
from functools import cache, reduce

import numpy as np

from rbmc_model.formats import WORD_BITS, Fixed, Words

# Each register runs the trinomial x^degree + x^tap + 1, `leap` bits a step: (degree, tap, leap).
REGISTERS = ((31, 6, 18), (29, 2, 2), (28, 13, 7), (25, 3, 13))
STREAM_BITS = len(REGISTERS) * WORD_BITS
_WORD_MASK = (1 << WORD_BITS) - 1


def leap_forward(register: Fixed, degree: int, tap: int, leap: int) -> Fixed:
    """Returns one register after one step, in which it leaps `leap` bits."""
    feedback = (((register << tap) ^ register) & _WORD_MASK) >> (degree - leap)
    live = register >> (WORD_BITS - degree) << (WORD_BITS - degree)
    return ((live << leap) & _WORD_MASK) ^ feedback


def registers(stream: int) -> list[int]:
    return [(stream >> (WORD_BITS * index)) & _WORD_MASK for index in range(len(REGISTERS))]


def _mapped(images: list[int], register: int) -> int:
    """Applies a linear map over GF(2), which is given by its `images` of the single bits."""
    chosen = (image for bit, image in enumerate(images) if register >> bit & 1)
    return reduce(operator.xor, chosen, 0)


@cache
def _images(index: int, doublings: int) -> list[int]:
    """Returns the image of each single bit under 2^doublings steps of the register `index`."""
    if not doublings:
        return [leap_forward(1 << bit, *REGISTERS[index]) for bit in range(WORD_BITS)]
    half = _images(index, doublings - 1)
    return [_mapped(half, image) for image in half]


def advanced(stream: int, count: int) -> int:
    """Returns the stream that is left after `count` of its words."""
    left = registers(stream)
    for bit in (bit for bit in range(count.bit_length()) if count >> bit & 1):
        left = [_mapped(_images(index, bit), register) for index, register in enumerate(left)]
    return sum(register << (WORD_BITS * index) for index, register in enumerate(left))


def stream_for(*key: object) -> int:
    """Returns the start of the stream that belongs to `key`: a hashed point of the
    2^113 long cycle."""
    digest = hashlib.blake2b(repr(key).encode(), digest_size=STREAM_BITS // 8).digest()
    # A register whose live bits are all zero would stay so; setting its top bit rules that out.
    alive = sum(1 << (WORD_BITS * (index + 1) - 1) for index in range(len(REGISTERS)))
    return int.from_bytes(digest, "big") | alive


def words(stream: int, count: int) -> Words:
    """Returns the first `count` words of a stream."""
    combined = np.zeros(count, np.uint32)
    for register, parameters in zip(registers(stream), REGISTERS, strict=True):
        history = []
        for _ in range(count):
            register = leap_forward(register, *parameters)
            history.append(register)
        combined ^= np.array(history, np.uint32)
    return combined

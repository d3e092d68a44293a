"""Turns random words into p-bit normals, one a clock, by a table with dyadic segments."""

from amaranth import Cat, Const, Mux, Value

from rbmc_hdl.pipeline import Pipeline, Timed, timed_at
from rbmc_hdl.primitives import Ram
from rbmc_hdl.table import lookup
from rbmc_model.formats import ENTRY_BITS, OPERAND_BITS, SEGMENTS, WORD_BITS
from rbmc_model.quantile import DROPPED_BITS, MANTISSA_BITS, OCTAVE_BITS, rom


def _leading_ones(pipe: Pipeline, count: Timed) -> Timed:
    """Builds a word that starts with `count` ones, in two clocks.

    Bytes and bits are decoded apart, to stay shallow.
    """

    def at_least(value: Value, most: int) -> Value:
        return Cat(value.matches(*range(n, 1 << len(value))) for n in range(most + 1))

    return pipe.stage(
        lambda eights, ones: Cat(
            eights[n // 8 + 1] | (eights[n // 8] & ones[n % 8]) for n in range(WORD_BITS, 0, -1)
        ),
        pipe.stage(lambda count: at_least(count[3:6], WORD_BITS // 8 + 1), count),
        pipe.stage(lambda count: at_least(count[:3], 7), count),
    )


def _fold(word: Value, kept: Value) -> Value:
    """Returns the distance from the cell's midpoint to the nearer end of (0, 1)."""
    tail = Cat(Const(0, 1), word[:-1] ^ word[-1].replicate(WORD_BITS - 1))
    below = kept.shift_left(1)[:WORD_BITS]
    return (tail & below) | (kept & ~below)


def _normalise(pipe: Pipeline, tail: Timed) -> Timed:
    """Builds the count of leading zeros above the bits that follow the leading one,
    in seven clocks."""
    # The zero count grows beside the tail. Wide shifts test first and shift a clock later.
    for shift in (1 << bit for bit in reversed(range(OCTAVE_BITS))):

        def empty(value: Value, shift: int = shift) -> Value:
            return value[WORD_BITS - shift : WORD_BITS] == 0

        def shifted(value: Value, zeros: Value, shift: int = shift) -> Value:
            digits = value[:WORD_BITS]
            moved = Mux(zeros, digits.shift_left(shift)[:WORD_BITS], digits)
            return Cat(moved, zeros, value[WORD_BITS:])

        tail = pipe.stage(shifted, tail, pipe.stage(empty, tail) if shift > 4 else tail.map(empty))
    top = WORD_BITS - 1
    return tail.map(lambda value: Cat(value[top - MANTISSA_BITS : top], value[WORD_BITS:]))


def rom_pages(pipe: Pipeline, pages: range) -> Ram:
    """Adds a RAM that holds these pages of the quantile ROM, and returns it."""
    entries = rom()[pages.start * SEGMENTS : pages.stop * SEGMENTS].tolist()
    ram = Ram(ENTRY_BITS, len(entries), entries)
    pipe.m.submodules += ram
    return ram


def quantile(
    pipe: Pipeline,
    ram: Ram,
    page: Timed | Value | None,
    word: Timed,
    bits: Timed | Value,
    unsigned: Value | int = 0,
) -> Timed:
    """Builds the value of a `page` of `ram` at the `bits`-bit cell of `word`, for 1 <= bits <= 32.

    The result is a signed operand with NORMAL_FRACTION_BITS below its point, and comes 14 clocks
    after `word`. Its sign is the word's top bit, or positive if `unsigned` is set.
    """
    kept = _leading_ones(pipe, timed_at(bits, word.time - 2))
    position = _normalise(pipe, pipe.stage(_fold, word, kept))
    if page is not None:
        position = pipe.join(position, timed_at(page, position.time))
    magnitude = lookup(pipe, ram, position)
    return pipe.stage(
        lambda value, positive: ((value ^ (~positive).replicate(OPERAND_BITS)) + ~positive)[
            :OPERAND_BITS
        ].as_signed(),
        magnitude.map(lambda value: value.shift_right(DROPPED_BITS)),
        pipe.stage(lambda word: word[-1] | unsigned, word),
    )

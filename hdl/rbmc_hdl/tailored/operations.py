"""Builds the logic of the operations in `rbmc_model.tailored.arithmetic`."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest

from amaranth import Cat, Const, Mux, Value

from rbmc_hdl.logic import less
from rbmc_hdl.pipeline import Pipeline, Timed

PRODUCT_LATENCY = 3  # a hard multiplier's, and a clock to leave its row


def _below(a: Value, low: int) -> Value:
    if not a.shape().signed:
        return Const(0, 1)
    return a[-1] if low == 0 else a[-1] & ~a[(~low).bit_length() :].all()


def _above(a: Value, high: int) -> Value:
    signed = a.shape().signed
    beyond = a[: len(a) - signed][high.bit_length() :].any()
    return beyond & ~a[-1] if signed else beyond


def _field(a: Value, first: int, bits: int, signed: int) -> Value:
    field = (a.shift_right(first) | Const(0, bits))[:bits]
    return field.as_signed() if signed else field


def _extreme(larger: bool, pipe: Pipeline, a: Timed, b: Timed) -> Timed:
    """Builds the minimum of two values, or with `larger` the maximum, in two clocks."""
    ordered = pipe.stage(lambda a, b: less(b, a) if larger else less(a, b), a, b)
    return pipe.stage(Mux, ordered, a, b)


def _leading_one(*groups: Value) -> Value:
    """Finds the leading one of equal groups of bits, given lowest first.

    Each group, and the result, is the place of its leading one below a flag for having one. A
    single bit is such a group.
    """
    while len(groups) > 1:
        pairs = zip_longest(groups[::2], groups[1::2], fillvalue=Const(0, len(groups[0])))
        groups = tuple(
            Cat(Mux(high[-1], high[:-1], low[:-1]), high[-1], high[-1] | low[-1])
            for low, high in pairs
        )
    return groups[0]


def _float(pipe: Pipeline, a: Timed, mantissa_bits: int) -> Timed:
    """Builds the octave of an unsigned value above its `mantissa_bits` next bits,
    in four clocks."""

    def in_byte(first: int, a: Value) -> Value:
        return _leading_one(*_field(a, first, 8, False))

    # A tree over two clocks. Synthesis would make a slow chain of a running OR.
    firsts = range(mantissa_bits, max(len(a.value), mantissa_bits + 1), 8)
    found = pipe.stage(_leading_one, *(pipe.stage(partial(in_byte, first), a) for first in firsts))
    amount = found.map(lambda place: place[:-1])
    coarse = pipe.stage(lambda a, n: (a >> n[2:].shift_left(2))[: mantissa_bits + 3], a, amount)
    octave = pipe.stage(lambda place: place[:-1] + place[-1], found)
    return pipe.stage(
        lambda a, n, octave: Cat((a >> n[:2])[:mantissa_bits], octave), coarse, amount, octave
    )


def hard_product(pipe: Pipeline, a: Timed, b: Timed) -> Timed:
    """Builds the exact product of two signed operands, in PRODUCT_LATENCY clocks."""
    return pipe.stage(lambda product: product, pipe.multiply(a, b))


def logic_product_latency(bits: int) -> int:
    """Returns the clocks of `logic_product`, if the shorter factor has so many bits."""
    return 1 + (-(-bits // 2) - 1).bit_length()


def logic_product(pipe: Pipeline, a: Timed, b: Timed) -> Timed:
    """Builds an exact product from LUTs: the longer factor times each two bits of the shorter one,
    and then a tree of adders."""
    wider, narrower = sorted((a, b), key=lambda factor: -len(factor.value))
    bits, signed = len(narrower.value), narrower.value.shape().signed

    def two_rows(first: int, wider: Value, narrower: Value) -> Value:
        low, *high = (Mux(bit, wider, 0) for bit in narrower[first : first + 2])
        negative = signed and first + 2 >= bits
        if not high:
            return -low if negative else low
        return _shifted_sum(1, negative, low, *high)

    rows = [pipe.stage(partial(two_rows, first), wider, narrower) for first in range(0, bits, 2)]
    shift = 2
    while len(rows) > 1:
        pairs = zip(rows[::2], rows[1::2], strict=False)
        sums = [pipe.stage(partial(_shifted_sum, shift, False), *pair) for pair in pairs]
        rows, shift = sums + rows[2 * len(sums) :], 2 * shift
    return rows[0]


def _shifted_sum(shift: int, negative: bool, low: Value, high: Value) -> Value:
    """Returns low plus or minus (high << shift). The bits below the shift need no adder."""
    upper = low.shift_right(shift) - high if negative else low.shift_right(shift) + high
    total = Cat(_field(low, 0, shift, False), upper)
    return total.as_signed() if upper.shape().signed else total


def _staged(logic: Callable[..., Value], operands: int) -> Callable[..., Timed]:
    def body(pipe: Pipeline, *arguments: Timed | int) -> Timed:
        inputs, fixed = arguments[:operands], arguments[operands:]
        return pipe.stage(lambda *values: logic(*values, *fixed), *inputs)  # type: ignore[arg-type]

    return body


WIRES: dict[str, Callable[..., Value]] = {
    "field": _field,
    "shift": lambda a, down: a.shift_right(down),
    "round": lambda a, down: a.shift_right(down) | 1,
}
# Each takes a pipeline, its operands and its fixed numbers, and as long as `LATENCIES` allows.
STAGES: dict[str, Callable[..., Timed]] = {
    "add": _staged(lambda a, b: a + b, 2),
    "subtract": _staged(lambda a, b: a - b, 2),
    "minimum": partial(_extreme, False),
    "maximum": partial(_extreme, True),
    "select": _staged(Mux, 3),
    "below": _staged(_below, 1),
    "above": _staged(_above, 1),
    "clip": _staged(
        lambda a, low, high: Mux(_below(a, low), low, Mux(_above(a, high), high, a)), 1
    ),
    "float": _float,
}

"""Keeps wide sums at the full clock rate."""

from amaranth import Cat, Const, Signal, Value

from rbmc_hdl.pipeline import Pipeline, Timed

_SLICE_BITS = 22


def accumulate(pipe: Pipeline, term: Timed, clear: Value, width: int) -> Timed:
    """Builds the sum of all terms since `clear`, modulo 2^width. A term may be signed.

    The adder is cut into slices of _SLICE_BITS with a registered carry between them. So the latency
    is one clock for each slice, and the sum is right only once the terms have ended.
    """
    extended = Signal(width)
    pipe.m.d.comb += extended.eq(term.value)
    slices, clear = [], pipe.driver(clear)
    carry: Value = Const(0, 1)
    for low in range(0, width, _SLICE_BITS):
        part = extended[low : low + _SLICE_BITS]
        total = Signal(len(part) + 1, reset_less=True)
        # The carry enters as a low bit of both operands, which keeps this one adder.
        pipe.m.d.sync += total.eq((Cat(carry, total[:-1]) + Cat(carry, part))[1:])
        with pipe.m.If(clear):
            pipe.m.d.sync += total.eq(0)
        slices.append(total[:-1])
        carry = total[-1]
    return Timed(Cat(slices), term.time + len(slices))

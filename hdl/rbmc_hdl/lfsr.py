"""Builds the random source: LFSR113, one or several fresh words every clock."""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import xor

from amaranth import Mux, Signal, Value

from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_model.formats import WORD_BITS
from rbmc_model.lfsr import REGISTERS, leap_forward

_STATE_LATENCY = 1  # the register that enables the generator
WORD_LATENCY = _STATE_LATENCY + 1  # and the one that holds the XOR of its four states


def leapt(register: Value, parameters: tuple[int, int, int], leaps: int) -> Value:
    """Returns an LFSR's state after `leaps` steps, as XOR gates without a register. A step is
    linear over GF(2), so its matrix is the model's answer to each single bit."""
    diagonals: dict[int, int] = defaultdict(int)
    for source in range(WORD_BITS):
        image = 1 << source
        for _ in range(leaps):
            image = leap_forward(image, *parameters)
        for target in range(WORD_BITS):
            diagonals[target - source] |= image & (1 << target)
    parts = (register.shift_left(shift) & mask for shift, mask in diagonals.items() if mask)
    return reduce(xor, parts)[:WORD_BITS]


def several_words(
    pipe: Pipeline,
    stream: Value,
    load: Value,
    draws: Timed,
    count: int,
    fewer: Mapping[int, Value] | None = None,
) -> list[Timed]:
    """Builds the next `count` words of `stream` for each item that `draws`.

    `load` restarts the stream.

    While a condition in `fewer` holds, an item uses up only so many of its words.

    `stream` has the four 32-bit states. A word is unsigned, of WORD_BITS, and comes WORD_LATENCY
    clocks after `draws`.
    """
    m, draws = pipe.m, pipe.leaving(draws)
    ahead = []
    for index, parameters in enumerate(REGISTERS):
        register = Signal(WORD_BITS, reset_less=True, name="lfsr")
        states = [Signal(WORD_BITS, name="leapt") for _ in range(count)]
        m.d.comb += [state.eq(leapt(register, parameters, n)) for n, state in enumerate(states, 1)]
        following = states[-1]
        for used, condition in (fewer or {}).items():
            following = Mux(pipe.driver(condition), states[used - 1], following)
        following = Mux(pipe.driver(load), stream.word_select(index, WORD_BITS), following)
        enable = pipe.driver(load | draws.value)
        with m.If(enable):
            m.d.sync += register.eq(following)
        ahead.append([Timed(state, draws.time + _STATE_LATENCY) for state in states])
    return [pipe.stage(lambda *s: reduce(xor, s), *states) for states in zip(*ahead, strict=True)]


def random_words(pipe: Pipeline, stream: Value, load: Value, draws: Timed) -> Timed:
    """Builds one word for each item that `draws`, with the formats and latency of
    `several_words`."""
    return several_words(pipe, stream, load, draws, 1)[0]

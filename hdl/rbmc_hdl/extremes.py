"""Builds a Brownian bridge's extreme and its chance to stay in a corridor, as in
`rbmc_model.extremes`. Positions are unsigned, of POSITION_BITS."""

from collections.abc import Callable

from amaranth import Cat, Mux, Value

from rbmc_hdl.logic import less, within
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_model import extremes as model
from rbmc_model.formats import OPERAND_BITS, POSITION_BITS

_CORDIC_BITS = POSITION_BITS + 3  # two signed sides, times the gain


def saturate(pipe: Pipeline, timed: Timed, bits: int) -> Timed:
    """Clamps a signed value to a signed number of `bits` bits, in two clocks."""
    return pipe.stage(
        lambda low, negative, fits: Mux(
            fits, low, Cat((~negative).replicate(bits - 1), negative)
        ).as_signed(),
        timed.map(lambda value: value[:bits]),
        timed.map(lambda value: value[-1]),
        pipe.stage(lambda value: within(value, bits), timed),
    )


def _flipped(value: Value, flip: Value) -> Value:
    """Returns the ones' complement if `flip`: within a unit of the negative, and
    free of a carry."""
    return value ^ flip.as_signed()


def _half_hypotenuse(pipe: Pipeline, a: Timed, b: Timed) -> Timed:
    """Builds sqrt(a^2 + b^2) / 2 of two signed values by CORDIC, in ROTATIONS + 4 clocks."""

    def rotated(side: Value, other: Value, flip: Value, rotation: int) -> Value:
        return (side + _flipped(other.shift_right(rotation), flip))[:_CORDIC_BITS].as_signed()

    a = pipe.stage(lambda a: _flipped(a, a[-1]), a)
    for rotation in range(model.ROTATIONS):
        a, b = (
            pipe.stage(lambda a, b, n=rotation: rotated(a, b, b[-1], n), a, b),
            pipe.stage(lambda a, b, n=rotation: rotated(b, a, ~b[-1], n), a, b),
        )

    def total(shifts: tuple[int, ...]) -> Timed:
        return pipe.total([Timed(a.value.shift_right(shift), a.time) for shift in shifts])

    added, subtracted = total(model.HALVING_ADDED), total(model.HALVING_SUBTRACTED)
    return pipe.stage(lambda a, b: a - b, added, subtracted)


def extreme(pipe: Pipeline, start: Timed, end: Timed, reach: Timed, maximises: Value) -> Timed:
    """Builds the minimum or maximum of a bridge from `start` to `end`, in ROTATIONS + 6 clocks.

    `reach` is the bridge's deviation times a Rayleigh variate, signed and in units of a position.
    The result is signed, as it may lie outside the range of positions.
    """
    chord = pipe.stage(lambda start, end: end - start, start, end)
    reach = reach.map(lambda reach: reach[: POSITION_BITS + 1].as_signed())
    depth = _half_hypotenuse(pipe, chord, reach)
    centre = pipe.stage(lambda start, end: (start + end)[1:], start, end)
    return pipe.stage(lambda centre, depth: centre + _flipped(depth, ~maximises), centre, depth)


def gap(pipe: Pipeline, position: Timed, low: Value, high: Value, shift: Value) -> Timed:
    """Builds the scaled distance to the nearer barrier, negative outside, in seven clocks. It
    saturates at a signed operand."""
    above = pipe.stage(lambda position: position - low, position)
    below = pipe.stage(lambda position: high - position, position)
    distance = pipe.stage(Mux, pipe.stage(less, above, below), above, below)
    scaled = pipe.shift_right(distance.map(lambda d: d.shift_left(model.GAP_HEADROOM)), shift)
    return saturate(pipe, scaled, OPERAND_BITS)


def chance(
    pipe: Pipeline,
    weight_table: Callable[[Timed], Timed],
    odd_level: Value,
    ratio: Timed,
    first_gap: Timed,
    gap: Timed,
) -> Timed:
    """Builds the weight table's value at ratio * first_gap * gap, in nine clocks and a lookup.

    The inputs are signed operands. `ratio` has RATIO_BITS below its point, the result WEIGHT_BITS.
    """
    product = pipe.multiply(first_gap, gap).map(lambda full: full.shift_right(model.RATIO_BITS))
    exponent = pipe.stage(
        lambda value: Mux(odd_level, value.shift_right(1), value.shift_right(2)),
        pipe.multiply(saturate(pipe, product, OPERAND_BITS), ratio),
    )
    offset = saturate(pipe, exponent, POSITION_BITS)
    return weight_table(offset.map(lambda offset: Cat(offset[:-1], ~offset[-1])))


def weigh(pipe: Pipeline, value: Timed, weight: Timed) -> Timed:
    """Multiplies an operand by a weight with WEIGHT_BITS below its point, in three clocks. The
    result is truncated to an operand."""
    product = pipe.multiply(value, weight)
    return pipe.stage(lambda full: full[model.WEIGHT_BITS :][:OPERAND_BITS].as_signed(), product)

"""A Brownian bridge's extreme and its chance to stay in a corridor, as `rbmc_model.extremes`."""

from collections.abc import Callable

from amaranth import Cat, Mux, Value

from rbmc_hdl.lane import less, within
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_model.extremes import (
    GAP_HEADROOM,
    HALVING_ADDED,
    HALVING_SUBTRACTED,
    RATIO_BITS,
    ROTATIONS,
    WEIGHT_BITS,
)
from rbmc_model.formats import OPERAND_BITS, POSITION_BITS

_CORDIC_BITS = POSITION_BITS + 3  # two signed sides, times the gain


def saturate(pipe: Pipeline, timed: Timed, bits: int) -> Timed:
    return pipe.stage(
        lambda low, negative, fits: Mux(
            fits, low, Cat((~negative).replicate(bits - 1), negative)
        ).as_signed(),
        timed.map(lambda value: value[:bits]),
        timed.map(lambda value: value[-1]),
        pipe.stage(lambda value: within(value, bits), timed),
    )


def _flipped(value: Value, flip: Value) -> Value:
    """The ones' complement if `flip`: within a unit of the negative, and free of a carry."""
    return value ^ flip.as_signed()


def _half_hypotenuse(pipe: Pipeline, a: Timed, b: Timed) -> Timed:
    def rotated(own: Value, other: Value, flip: Value, rotation: int) -> Value:
        return (own + _flipped(other.shift_right(rotation), flip))[:_CORDIC_BITS].as_signed()

    a = pipe.stage(lambda a: _flipped(a, a[-1]), a)
    for rotation in range(ROTATIONS):
        a, b = (
            pipe.stage(lambda a, b, n=rotation: rotated(a, b, b[-1], n), a, b),
            pipe.stage(lambda a, b, n=rotation: rotated(b, a, ~b[-1], n), a, b),
        )

    def total(shifts: tuple[int, ...]) -> Timed:
        return pipe.total([Timed(a.value.shift_right(shift), a.time) for shift in shifts])

    return pipe.stage(lambda a, b: a - b, total(HALVING_ADDED), total(HALVING_SUBTRACTED))


def extreme(pipe: Pipeline, start: Timed, end: Timed, reach: Timed, maximises: Value) -> Timed:
    depth = _half_hypotenuse(
        pipe,
        pipe.stage(lambda start, end: end - start, start, end),
        reach.map(lambda reach: reach[: POSITION_BITS + 1].as_signed()),
    )
    return pipe.stage(
        lambda centre, depth: centre + _flipped(depth, ~maximises),
        pipe.stage(lambda start, end: (start + end)[1:], start, end),
        depth,
    )


def gap(pipe: Pipeline, position: Timed, low: Value, high: Value, shift: Value) -> Timed:
    above = pipe.stage(lambda position: position - low, position)
    below = pipe.stage(lambda position: high - position, position)
    distance = pipe.stage(Mux, pipe.stage(less, above, below), above, below)
    scaled = pipe.shift_right(distance.map(lambda d: d.shift_left(GAP_HEADROOM)), shift)
    return saturate(pipe, scaled, OPERAND_BITS)


def chance(
    pipe: Pipeline,
    weight_table: Callable[[Timed], Timed],
    odd_level: Value,
    ratio: Timed,
    first_gap: Timed,
    gap: Timed,
) -> Timed:
    product = pipe.multiply(first_gap, gap).map(lambda product: product.shift_right(RATIO_BITS))
    exponent = pipe.stage(
        lambda value: Mux(odd_level, value.shift_right(1), value.shift_right(2)),
        pipe.multiply(saturate(pipe, product, OPERAND_BITS), ratio),
    )
    offset = saturate(pipe, exponent, POSITION_BITS)
    return weight_table(offset.map(lambda offset: Cat(offset[:-1], ~offset[-1])))


def weigh(pipe: Pipeline, value: Timed, weight: Timed) -> Timed:
    return pipe.stage(
        lambda product: product[WEIGHT_BITS:][:OPERAND_BITS].as_signed(),
        pipe.multiply(value, weight),
    )

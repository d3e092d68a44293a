"""The moments of an array in one pass, summed in an order that no processor changes."""

import numpy as np

from rbmc.backends.native.code import Code, Variable, Vector, fma, intrinsic, select
from rbmc.backends.native.jit import kernel
from rbmc.mlmc.moments import Moments
from rbmc_model.formats import FloatArray

_WIDTH = 16


@kernel
def _power_sums(code: Code, dtype: np.dtype) -> None:
    """Adds the first four powers of a block's deviations to `out`, whose fifth entry is the origin.

    The origin is the first value of all, which makes a constant's deviations exactly zero. Values
    in single precision get only two powers, as the kurtosis is taken from double precision.
    """
    values, length, out = code.array(dtype), code.integer(), code.array(np.float64)
    count = intrinsic("smin", length, code.integer() - code.block * length)
    out[4] = origin = select(code.block == 0, values[0], out[4])
    powers, width = (4, _WIDTH) if dtype == np.float64 else (2, 2 * _WIDTH)
    whole = count & -width

    def add(sums: list[Variable], deviation: Vector) -> None:
        square = deviation * deviation
        if powers == 2:
            factors = [(deviation, 1), (deviation, deviation)]
        else:
            factors = [(deviation, 1), (square, 1), (square, deviation), (square, square)]
        for total, (a, b) in zip(sums, factors, strict=True):
            total.value = fma(a, b, total.value)

    wide = [Variable(code.vector(0, np.float64, width)) for _ in range(powers)]
    with code.loop(whole, width) as n:
        add(wide, values.load(n, width) - origin)
    sums = [Variable(total.value.sum()) for total in wide]
    with code.loop(count, start=whole) as n:
        add(sums, values[n] - origin)
    for power, total in enumerate(sums):
        out[power] = out[power] + total.value


class PowerSums:
    """Collects the moments of `count` values. They pass through `block`, and `stage` must run after
    each filling of it."""

    def __init__(self, block: FloatArray, count: int) -> None:
        self._sums, self._count = np.zeros(5), count
        self._single = block.dtype == np.float32
        self.stage = _power_sums(block.dtype).bind(block, len(block), self._sums, count)

    def moments(self) -> Moments:
        first, second, third, fourth, origin = self._sums.tolist()
        shift = first / self._count
        found = Moments(
            self._count,
            origin + shift,
            max(second - shift * first, 0.0),
            third - shift * (3 * second - 2 * shift * first),
            fourth - shift * (4 * third - shift * (6 * second - 3 * shift * first)),
        )
        return Moments(*found[:3]) if self._single else found


def moments(values: FloatArray) -> Moments:
    sums = PowerSums(np.ascontiguousarray(values, np.float64), len(values))
    sums.stage()
    return sums.moments()

"""The moments of an array in one pass, summed in an order that no processor changes."""

from typing import Any

import numpy as np

from rbmc.backends.native.code import Array, Code, Variable, Vector, fma, intrinsic, select
from rbmc.backends.native.jit import kernel
from rbmc.mlmc.moments import Moments
from rbmc_model.formats import FloatArray

_WIDTH = 16


def _add_powers(code: Code, values: Array, count: Vector, out: Array) -> None:
    """Adds the first four powers of some deviations to `out`, whose fifth entry is the origin.

    The origin is the first value of all, which makes a constant's deviations exactly zero. Values
    in single precision get only two powers, as the kurtosis is taken from double precision.
    """
    out[4] = origin = select(code.block == 0, values[0], out[4])
    powers, width = (4, _WIDTH) if values.dtype == np.float64 else (2, 2 * _WIDTH)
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


@kernel
def _power_sums(code: Code, dtype: np.dtype) -> None:
    values, length, out = code.array(dtype), code.integer(), code.array(np.float64)
    _add_powers(code, values, intrinsic("smin", length, code.integer() - code.block * length), out)


@kernel
def _power_sums_of_rows(code: Code) -> None:
    rows, count, address, row_bytes, out = (code.integer() for _ in range(5))
    with code.loop(rows) as row:
        sums = Array(out + row * (5 * 8), np.float64)
        _add_powers(code, Array(address + row * row_bytes, np.float64), count, sums)


def _central(count: int, first: Any, second: Any, third: Any, fourth: Any, origin: Any) -> Moments:
    shift = first / count
    return Moments(
        count,
        origin + shift,
        np.maximum(second - shift * first, 0.0),
        third - shift * (3 * second - 2 * shift * first),
        fourth - shift * (4 * third - shift * (6 * second - 3 * shift * first)),
    )


@np.errstate(all="ignore")
def moments_of_rows(rows: FloatArray) -> Moments:
    """Returns the moments of an array's rows, with an entry for each in every field."""
    if rows.dtype != np.float64 or rows.strides[1] != rows.itemsize:
        rows = np.ascontiguousarray(rows, np.float64)
    sums = np.zeros((len(rows), 5))
    _power_sums_of_rows().bind(*rows.shape, rows.ctypes.data, rows.strides[0], sums)()
    return _central(len(rows[0]), *sums.T)


def by_row(several: Moments) -> list[Moments]:
    """Parts moments whose fields are arrays."""
    count, *fields = several
    return [Moments(count, *row) for row in np.transpose(np.broadcast_arrays(*fields)).tolist()]


class PowerSums:
    """Collects the moments of `count` values. They pass through `block`, and `stage` must run after
    each filling of it."""

    def __init__(self, block: FloatArray, count: int) -> None:
        self._sums, self._count = np.zeros(5), count
        self._single = block.dtype == np.float32
        self.stage = _power_sums(block.dtype).bind(block, len(block), self._sums, count)

    def moments(self) -> Moments:
        count, *sums = _central(self._count, *self._sums.tolist())
        return Moments(count, *map(float, sums[: 2 if self._single else 4]))


def moments(values: FloatArray) -> Moments:
    sums = PowerSums(np.ascontiguousarray(values, np.float64), len(values))
    sums.stage()
    return sums.moments()

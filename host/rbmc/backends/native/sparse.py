"""The product of a sparse matrix and long rows of numbers, summed in a fixed order."""

from collections.abc import Callable

import numpy as np

from rbmc.backends.native.code import Code, Variable, fma
from rbmc.backends.native.jit import kernel
from rbmc_model.formats import FloatArray, IntArray

_COLUMNS = 64  # at a time; the long rows must have room for a multiple of this


@kernel
def _product(code: Code) -> None:
    rows, ends, places = code.integer(), code.array(np.int64), code.array(np.int64)
    weights, source, out = (code.array(np.float64) for _ in range(3))
    source_length, length = code.integer(), code.integer()
    with code.loop(length, _COLUMNS) as column, code.loop(rows) as row:
        total = Variable(code.vector(0, np.float64, _COLUMNS))
        with code.loop(ends[row + 1], start=ends[row]) as n:
            values = source.load(places[n] * source_length + column, _COLUMNS)
            total.value = fma(weights[n], values, total.value)
        out[row * length + column] = total.value


class SparseMatrix:
    """A matrix of which only the entries that are not zero are kept."""

    def __init__(self, height: int, rows: IntArray, columns: IntArray, values: FloatArray) -> None:
        order = np.argsort(rows, kind="stable")
        self._ends = np.searchsorted(rows[order], np.arange(height + 1)).astype(np.int64)
        self._columns, self._values = columns[order].astype(np.int64), values[order]

    def times(
        self, matrix: FloatArray, columns: int, room: Callable[[int], FloatArray]
    ) -> FloatArray:
        """Returns the product with the first so many columns of a matrix. It lies in what `room`
        gives for so many numbers."""
        rows, length = len(self._ends) - 1, -(-columns // _COLUMNS) * _COLUMNS
        out = room(rows * length).reshape(rows, length)
        arguments = rows, self._ends, self._columns, self._values, matrix, out
        _product().bind(*arguments, matrix.shape[1], length)()
        return out[:, :columns]

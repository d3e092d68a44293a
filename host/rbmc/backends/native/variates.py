"""Turns a block of words into the variates of a noise. Both lie as [batch, row, path]."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbmc.backends.native import elementary
from rbmc.backends.native.code import Code, Variable, Vector, fma, sqrt
from rbmc.backends.native.jit import Stage, buffer, kernel
from rbmc.graph.noise import Law, Noise, Shape
from rbmc_model.formats import INTERLEAVE, WORD_BITS


@kernel
def _variates(code: Code, law: Law, word: np.dtype, dtype: np.dtype, stretched: bool) -> None:
    batches, rows, word_rows = code.integer(), code.integer(), code.integer()
    words, masks, offsets = code.array(word), code.array(word), code.array(dtype)
    stretch, out = code.array(dtype)[0], code.array(dtype)

    def each_row(function: Callable[[Vector, Vector], Vector]) -> None:
        """Stores a function of the cells' midpoints in (-1, 1), and of what `out` had there."""
        with code.loop(batches) as batch, code.loop(rows) as row:
            cells = words.load((batch * word_rows + row) * INTERLEAVE, INTERLEAVE) & masks[row]
            place = fma(cells.astype(dtype), 2.0 ** (1 - 8 * word.itemsize), offsets[row])
            index = (batch * rows + row) * INTERLEAVE
            out[index] = function(place, out.load(index, INTERLEAVE))

    if law is Law.RAYLEIGH:
        each_row(lambda place, _: elementary.rayleigh(place))
    elif law is Law.UNIFORM:
        each_row(lambda place, _: fma(place, 0.5, 0.5))
    elif dtype == np.float32:
        each_row(lambda place, _: elementary.approximate_quantile(place))
    else:  # the processor overlaps the turns of two short loops better than those of a long one
        each_row(lambda place, _: elementary.quantile_depth(place))
        each_row(elementary.quantile)
    if stretched and law is not Law.UNIFORM:
        each_row(lambda _, values: values * stretch)


@kernel
def _sum_of_hats(code: Code, dtype: np.dtype) -> None:
    """Builds Brownian paths from their hat functions' normals. Row r is the value after step r."""
    batches, steps, all_normals, out = (
        code.integer(),
        code.integer(),
        code.array(dtype),
        code.array(dtype),
    )
    length = steps * INTERLEAVE
    with code.loop(batches * length, length) as first:
        out[first + length - INTERLEAVE] = all_normals.load(first, INTERLEAVE)
        hat, span = Variable(first + INTERLEAVE), Variable(length)
        variance = Variable(code.vector(0.25, dtype))
        with code.loop(code.integer()):  # over the depths
            left, height = Variable(code.vector(0, dtype, INTERLEAVE)), sqrt(variance.value)
            with code.loop(first + length, span.value, first + span.value - INTERLEAVE) as end:
                right, peak = out.load(end, INTERLEAVE), all_normals.load(hat.value, INTERLEAVE)
                out[end - (span.value >> 1)] = (left.value + right) * 0.5 + peak * height
                left.value, hat.value = right, hat.value + INTERLEAVE
            span.value, variance.value = span.value >> 1, variance.value * 0.5


@kernel
def _split(code: Code, dtype: np.dtype) -> None:
    """Builds increments by Brownian bridges. Each normal after the first splits the sum over some
    rows, which the first of them holds, into the sums over two parts."""
    batches, steps, normals, out = (code.integer(), code.integer(), *map(code.array, [dtype] * 2))
    rows, weights = code.array(np.int64), code.array(dtype)
    with code.loop(batches * steps * INTERLEAVE, steps * INTERLEAVE) as first:
        out[first] = normals.load(first, INTERLEAVE)
        with code.loop(steps - 1) as n:
            left, right = (first + rows[2 * n + side] * INTERLEAVE for side in (0, 1))
            whole = out.load(left, INTERLEAVE)
            fresh = normals.load(first + (n + 1) * INTERLEAVE, INTERLEAVE)
            out[left] = fma(whole, weights[2 * n], fresh * weights[2 * n + 1])
            out[right] = fma(whole, weights[2 * n + 1], -fresh * weights[2 * n])


@lru_cache(maxsize=64)
def _splits(count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Lists the splits from coarse to fine: the first row of each part, and the root of its
    share."""
    starts, lengths, rows, shares = np.array([0]), np.array([count]), [], []
    while len(starts):
        # Whole cells of level 0 are parted first.
        units = np.where(lengths > count & -count, count & -count, 1)
        lefts = lengths // units // 2 * units
        rows.append(np.column_stack([starts, starts + lefts]))
        shares.append(np.column_stack([lefts, lengths - lefts]) / lengths[:, None])
        parts = np.column_stack([lefts, lengths - lefts]).ravel()
        starts, lengths = rows[-1].ravel()[parts > 1], parts[parts > 1]
    return np.concatenate(rows), np.sqrt(np.concatenate(shares))


def variates(
    noise: Noise,
    words: NDArray[Any],
    dtype: np.dtype,
    most_bits: int,
    stretch: float,
    bridged: bool,
) -> tuple[list[Stage], NDArray[Any]]:
    """Returns the stages that make a noise's variates of its words, and the array that they fill.
    If `bridged`, increments are built by Brownian bridges."""
    batches = len(words) // (noise.stream.length * INTERLEAVE)
    word_bits = 8 * words.itemsize
    wanted = np.full(noise.count, WORD_BITS) if noise.bits is None else noise.bits
    bits = np.minimum(wanted, min(most_bits, word_bits))
    masks = (-1 << (word_bits - bits)).astype(words.dtype)
    offsets = (np.ldexp(1.0, -bits) - 1).astype(dtype)  # to the cell's midpoint, within (-1, 1)
    drawn = buffer(batches * noise.count * INTERLEAVE, dtype)
    stage = _variates(noise.law, words.dtype, dtype, stretch != 1).bind(
        *(batches, noise.count, noise.stream.length),
        *(words, masks, offsets, np.array([stretch], dtype), drawn),
    )
    if noise.shape is Shape.PATH:
        out, depths = buffer(len(drawn), dtype), noise.count.bit_length() - 1
        return [stage, _sum_of_hats(dtype).bind(batches, noise.count, drawn, out, depths)], out
    if noise.shape is Shape.INCREMENTS and bridged and noise.count > 1:
        out, (rows, weights) = buffer(len(drawn), dtype), _splits(noise.count)
        split = _split(dtype).bind(batches, noise.count, drawn, out, rows, weights.astype(dtype))
        return [stage, split], out
    return [stage], drawn

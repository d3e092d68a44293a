"""Draws the paper's random-bit approximations, and counts the bits that they take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rbmc.api import approximations
from rbmc.api.options import check_whole
from rbmc.backends.native.lfsr import stream_words
from rbmc.backends.reference import ReferenceSampler
from rbmc.errors import InputError
from rbmc.problem.callback import Callback
from rbmc.problem.definition import Problem, dates_of, resolve
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.gaussian.brownian import Brownian
from rbmc.schemes.events.scheme import EventScheme
from rbmc.schemes.events.trial import fitted
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc_model.formats import WORD_BITS, FloatArray, IntArray
from rbmc_model.lfsr import stream_for

_MOST_VALUES = 1 << 25
_DEFAULT_LEVEL = 6
_DEFAULT_NORMAL_BITS = 8


@dataclass(frozen=True)
class Sample:
    """Paths or normals that were drawn from few random bits."""

    # As [sample, node], or for a system [sample, node, state]. A spectrum has its coefficients in
    # place of nodes, and normals are 1-D.
    values: FloatArray
    times: FloatArray | None  # the nodes, if the values are paths
    bits: int  # that one sample took


class _BitSource:
    """Cuts the LFSR's output into cells, without wasting a bit between them."""

    def __init__(
        self, seed: int, count: int, point: Callable[[IntArray, IntArray], FloatArray]
    ) -> None:
        self._seed, self.count, self._point = seed, count, point
        self._draws = 0
        self.consumed = 0

    def __call__(self, bits: IntArray) -> FloatArray:
        widths = np.repeat(bits, self.count)
        starts, total = np.cumsum(widths) - widths, int(widths.sum())
        stream = stream_for("sample", self._seed, self._draws)
        words = stream_words(stream, total // WORD_BITS + 2).astype(np.uint64)
        index, offset = np.divmod(starts, WORD_BITS)
        window = (words[index] << np.uint64(WORD_BITS) | words[index + 1]) << offset.astype(
            np.uint64
        )
        cells = (window >> (64 - widths).astype(np.uint64)).astype(np.int64)
        self._draws += 1
        self.consumed += total
        return self._point(cells, widths).reshape(len(bits), self.count)


def _unused(process: str, **arguments: int | None) -> None:
    for name, value in arguments.items():
        if value:
            raise InputError(f"{name}: does not apply to {process}; leave it out")


def _usual_bits(level: int) -> int:
    return min(max(2 * level, 1), WORD_BITS)


def _check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise InputError(f"count: that is more than {_MOST_VALUES:,} values; draw fewer at a time")


def _paths(
    draw: _BitSource,
    problem: Problem,
    level: int,
    bits: int | None,
    bridge_level: int,
    extra_bits: int,
) -> tuple[FloatArray, FloatArray | None]:
    law = resolve(problem)[0]
    if isinstance(law, Dynamics):
        _unused("a system", extra_bits=extra_bits, bridge_level=bridge_level)
        nothing, dates = Callback(lambda paths: np.zeros(len(paths.x))), dates_of(problem)
        scheme = (
            fitted(EventScheme(law, nothing, dates=dates), ReferenceSampler, may_weigh=False)
            if law.events
            else StructuredScheme(law, nothing, dates=dates)
        )
        _check_size(draw.count * scheme.work(level))
        grid = approximations.system(draw, scheme, level, bits or _usual_bits(level), draw.count)
        return grid.values, grid.times
    if isinstance(law, Diffusion):
        _unused("an SDE", extra_bits=extra_bits)
        bits = bits or _usual_bits(level)
        values = approximations.milstein(draw, law, 1 << level, bits, bridge_level)
        return values, np.linspace(0, law.horizon, len(values))
    _unused("a Gaussian process", bits=bits, bridge_level=bridge_level)
    if isinstance(law, Brownian) and law.by_hats:
        values = approximations.hats(draw, level, law.bridge, extra_bits) * np.sqrt(law.horizon)
        return values, np.linspace(0, law.horizon, len(values))
    check_whole("level", level, 0, law.finest_with_paths)
    coefficients = approximations.karhunen_loeve(draw, law, 1 << level, extra_bits)
    if law.dimension == 0:
        return coefficients, None
    grid = law.paths(coefficients)
    return grid.values, grid.times


def sample(
    problem: Problem | None = None,
    *,
    count: int = 1,
    level: int | None = None,
    bits: int | None = None,
    bridge_level: int = 0,
    extra_bits: int = 0,
    cell_means: bool = False,
    seed: int = 0,
) -> Sample:
    """Draw `count` paths of the problem's process, or without a problem, p-bit normals.

    Args:
        level: There are 2^level Milstein steps, Karhunen-Loeve terms or Levy-Ciesielski steps;
            6 by default. A system takes so many between any two of its dates, and for each
            event that a path may expect.
        bits: Of a normal, 8 by default, or of each Milstein increment, 2 * level by default.
        bridge_level: Fills in each Milstein step with a bridge of this level.
        extra_bits: Added to the paper's bit numbers for a Gaussian process.
        cell_means: Represent each cell by the normal's mean on it, not by its midpoint.
    """
    check_whole("count", count, 1)
    check_whole("seed", seed, 0)
    check_whole("bridge_level", bridge_level, 0, 16)
    check_whole("extra_bits", extra_bits, 0, WORD_BITS - 1)
    if bits is not None:
        check_whole("bits", bits, 1, WORD_BITS)
    if problem is None:
        _unused("a normal", level=level, bridge_level=bridge_level, extra_bits=extra_bits)
        level = 0
    level = _DEFAULT_LEVEL if level is None else level
    check_whole("level", level, 0, 16)
    _check_size(count << (level + bridge_level))
    point = approximations.cell_means if cell_means else approximations.midpoints
    draw = _BitSource(int(seed), count, point)
    if problem is None:
        values, times = draw(np.array([bits or _DEFAULT_NORMAL_BITS]))[0], None
    else:
        values, times = _paths(draw, problem, level, bits, bridge_level, extra_bits)
    return Sample(np.ascontiguousarray(values.T), times, draw.consumed // count)

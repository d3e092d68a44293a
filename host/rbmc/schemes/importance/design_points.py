"""Searches for the likeliest ways into a rare event, with nothing but the payoff as a guide.

A design point is a vector z of normals at which payoff(z) exp(-|z|^2 / 2) is locally largest.
Stretched normals reach all ways of a similar chance about equally often. From there a random
descent takes out of each path what the event does not need.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc_model.formats import FloatArray, IntArray

# Takes normals as [path, stream, variate], and returns each output's size as [output, path].
Sizes = Callable[[FloatArray], FloatArray]

_STRETCHES = (0.25, 1, 1.5, 2, 3, 4.5, 7, 10, 15)
_STRETCHES_WITH_HITS = 4  # after so many the search ends, as far larger ones only blow paths up
_SCOUTS, _STARTS, _FEWEST_STARTS = (
    2048,
    64,
    8,
)  # for each stretch; starts of all outputs, and of one
_FEWEST_MOVES, _MOVES_FOR_A_DOUBLING = 60, 36  # of the number of normals
_RADIAL_FACTORS = 0.5, 0.7, 0.85, 0.92, 0.96, 0.98
_LONGEST_MOVE = 0.3  # of a point's length, so that none leaps to another way


class DesignPoints(NamedTuple):
    """Local maxima, many of which lie on the same way."""

    normals: FloatArray  # as [point, stream, variate]
    outputs: IntArray
    log_sizes: FloatArray

    @property
    def heights(self) -> FloatArray:
        """The logarithm of the size times the density, but for a constant."""
        return np.asarray(self.log_sizes - _lengths(self.normals) ** 2 / 2)


def _lengths(normals: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("pij,pij->p", normals, normals))


def _joined(parts: Sequence[tuple[Any, Any, Any]]) -> DesignPoints:
    return DesignPoints(*map(np.concatenate, zip(*parts, strict=True)))


def _starts(sizes: Sizes, shape: tuple[int, int], random: np.random.Generator) -> DesignPoints:
    """Picks from each stretch some paths that pay: the largest, and any."""
    scouts, found = random.standard_normal((_SCOUTS, *shape)), []
    stretches_with_hits = np.zeros(1)
    for stretch in _STRETCHES:
        paid = sizes(stretch * scouts)
        half = max(_STARTS // len(paid), _FEWEST_STARTS) // 2
        for output, row in enumerate(paid):
            hits = random.permutation(np.flatnonzero(row))
            picks = np.union1d(hits[np.argsort(-row[hits], kind="stable")[:half]], hits[-half:])
            found.append((stretch * scouts[picks], np.full(len(picks), output), np.log(row[picks])))
        stretches_with_hits = stretches_with_hits + paid.any(axis=1) * (stretch > 1)
        if stretches_with_hits.min() >= _STRETCHES_WITH_HITS:
            break
    return _joined(found)


def _proposals(normals: FloatArray, random: np.random.Generator) -> FloatArray:
    """Clears, smooths or lifts a random block of each point, and changes its length a little."""
    points, streams, count = normals.shape

    def uniform(*shape: int) -> FloatArray:
        return random.random((points, *shape, 1, 1)[:3])

    width = (2.0 * count) ** np.sqrt(uniform())
    start = uniform() * (count + width) - width
    in_time = (start <= np.arange(count) + 0.5) & (np.arange(count) + 0.5 < start + width)
    block = in_time & (uniform(streams) < streams ** -uniform())
    block = block ^ (uniform() < 0.15)
    members, lengths = np.maximum(block.sum(axis=2, keepdims=True), 1), _lengths(normals)
    level = (normals * block).sum(axis=2, keepdims=True) / members
    size = _LONGEST_MOVE * lengths[:, None, None] * 0.1 ** uniform()
    lift = size * (2 * uniform(streams) - 1) / np.sqrt(members)
    kind, kept = uniform(), np.where(uniform() < 0.7, 0.0, 0.5)
    changed = np.where(
        kind < 0.8, kept * normals + (1 - kept) * level * (kind < 0.4), normals + lift
    )
    proposals = np.where(block, changed, normals)
    shrink = 0.3 * 0.01 ** uniform() * np.where(uniform() < 0.85, 1, -1)
    new = _lengths(proposals)[:, None, None]
    wanted = np.where(
        uniform() < 0.3, np.minimum(new, lengths[:, None, None]), lengths[:, None, None]
    )
    return np.asarray(proposals * (wanted * (1 - shrink) / np.maximum(new, 1e-9)))


def _moved(points: DesignPoints, normals: FloatArray, sizes: Sizes) -> DesignPoints:
    """Moves each point to its new normals, if it is higher there."""
    paid = np.log(sizes(normals)[points.outputs, np.arange(len(normals))])
    better = DesignPoints(normals, points.outputs, paid).heights > points.heights
    normals[~better] = points.normals[~better]
    return DesignPoints(normals, points.outputs, np.where(better, paid, points.log_sizes))


@np.errstate(divide="ignore")
def design_points(
    sizes: Sizes, shape: tuple[int, int], random: np.random.Generator
) -> DesignPoints:
    """Returns the ends of the descents, and the highest points on the rays through their starts.
    Descents favour the axes, and would leave gaps in an event that surrounds the origin."""
    if not len((on_rays := _starts(sizes, shape, random)).outputs):
        return on_rays
    for factor in np.repeat(_RADIAL_FACTORS, 2):
        on_rays = _moved(on_rays, factor * on_rays.normals, sizes)
    points = on_rays
    for _ in range(_FEWEST_MOVES + _MOVES_FOR_A_DOUBLING * (shape[0] * shape[1] - 1).bit_length()):
        points = _moved(points, _proposals(points.normals, random), sizes)
    return _joined([points, on_rays])

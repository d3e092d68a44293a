"""How much variance three kinds of point set save, for docs/numerics.md.

    .venv/bin/python benchmarks/point_sets.py

rbmc's Sobol points, scipy's scrambling of the same points, and shifted rank-1 lattices.
"""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import rbmc
from rbmc.backends import reference
from rbmc.backends.native.words import PointSets
from rbmc.backends.piloting import piloted
from rbmc.backends.sampler import Sampler
from rbmc.graph.listing import Listing
from rbmc.graph.noise import Shape
from rbmc.schemes.choice import Request
from rbmc.schemes.scheme import Scheme, differences
from rbmc_model.formats import FloatArray, IntArray
from rbmc_model.job import Draw
from rbmc_model.lfsr import stream_for

EXAMPLES = Path(__file__).parent.parent / "examples"
NAMES, LEVELS = ("european_call", "asian_call", "barrier_call", "cir_bond"), (0, 2, 4)
POINTS, SETS = 4096, 64
CANDIDATES, WEIGHT = 24, 2.0  # for each component of a lattice; of a dimension in its merit

Uniforms = Callable[[np.random.Generator, int], FloatArray]  # one set, as [dimension, point]


@cache
def lattice_generator(dimensions: int) -> IntArray:
    """Builds a lattice component by component, by its worst error in a weighted Sobolev space."""
    index, random = np.arange(POINTS), np.random.default_rng(0)
    factors = 1 + WEIGHT * ((index / POINTS) ** 2 - index / POINTS + 1 / 6)
    chosen, product = [1], factors
    for _ in range(1, dimensions):
        candidates = random.integers(POINTS, size=CANDIDATES) | 1
        trials = product * factors[np.outer(candidates, index) % POINTS]
        best = trials.mean(axis=1).argmin()
        chosen.append(candidates[best])
        product = trials[best] / trials[best].mean()
    return np.array(chosen)


def lattice(random: np.random.Generator, dimensions: int) -> FloatArray:
    strata = np.outer(lattice_generator(dimensions), np.arange(POINTS))
    strata += random.integers(POINTS, size=(dimensions, 1))
    return (strata % POINTS + random.random(strata.shape)) / POINTS


def scipys(random: np.random.Generator, dimensions: int) -> FloatArray:
    return np.asarray(qmc.Sobol(dimensions, bits=32, seed=random).random(POINTS).T + 2.0**-33)


def in_numpy(scheme: Scheme, level: int, uniforms: Uniforms) -> FloatArray:
    graph, random = scheme.graph(level, level > 0), np.random.default_rng(1)
    noises = sorted(Listing(graph).noises, key=lambda noise: noise.stream.number)
    sets = [uniforms(random, len(noises) << level) for _ in range(SETS)]
    normals, variates = ndtri(np.hstack(sets)), {}
    for number, noise in enumerate(noises):
        variates[noise] = rows = normals[number :: len(noises)]
        if noise.shape is Shape.INCREMENTS:
            variates[noise] = np.diff(reference.sum_of_hats(rows), axis=0) * math.sqrt(len(rows))
    values = reference.run(graph, variates, SETS * POINTS)
    return differences(scheme.outcomes(level, level > 0, values))


def ours(scheme: Scheme, level: int) -> FloatArray:
    draw = Draw(SETS * POINTS, stream_for("main"), stream_for("bridge"))
    chunks = Sampler(scheme).chunks(level, level > 0, draw, PointSets(points=POINTS))
    return np.concatenate([chunk.differences[0].copy() for chunk in chunks])


def gain(samples: FloatArray) -> str:
    means = samples.reshape(SETS, POINTS).mean(axis=1)
    return f"{float(f'{samples.var() / POINTS / means.var(ddof=1):.2g}'):,g}"


def main() -> None:
    headings = ["rbmc, scipy, lattices", *(f"level {level}" for level in LEVELS)]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for name in NAMES:
        scheme, cells = piloted(rbmc.load(EXAMPLES / f"{name}.toml"), Request()).scheme, []
        for level in LEVELS:
            rivals = (in_numpy(scheme, level, uniforms) for uniforms in (scipys, lattice))
            cells.append("; ".join(map(gain, (ours(scheme, level), *rivals))))
        print(f"| `{name}` |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()

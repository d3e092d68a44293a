"""The paper's random-bit approximations, as functions of the normals that they draw."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from rbmc.backends import reference
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import Variate
from rbmc.graph.noise import Law, Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.gaussian.eigensystem import Eigensystem, Grid
from rbmc.schemes.milstein.scheme import milstein_step
from rbmc.schemes.scheme import PATH
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc_model import bit_numbers
from rbmc_model.formats import FloatArray, IntArray

# Takes some bit numbers, and gives a normal with so many bits for each, as [number, sample].
Normals = Callable[[IntArray], FloatArray]


def midpoints(cells: IntArray, bits: IntArray) -> FloatArray:
    return ndtri((cells + 0.5) * 0.5**bits)


def cell_means(cells: IntArray, bits: IntArray) -> FloatArray:
    """Returns the mean of a normal on each cell, which is the best single point for that cell."""
    mirrored = np.minimum(cells, 2**bits - 1 - cells)  # the lower tail has the precise quantiles
    low, high = (ndtri((mirrored + edge) * 0.5**bits) for edge in (0, 1))
    means = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) * 2.0**bits / np.sqrt(2 * np.pi)
    return np.where(mirrored == cells, means, -means)


def hats(draw: Normals, level: int, bridge: bool, extra_bits: int = 0) -> FloatArray:
    """Sums the Levy-Ciesielski series on [0, 1], and returns the paths as [time, sample]."""
    drawn = draw(bit_numbers.levy_ciesielski(level, extra_bits)[bridge:])
    return reference.sum_of_hats(np.pad(drawn, ((int(bridge), 0), (0, 0))))


def karhunen_loeve(draw: Normals, law: Eigensystem, terms: int, extra_bits: int = 0) -> FloatArray:
    """Draws the coefficients of the eigenfunctions, as [term, sample]."""
    drawn = draw(bit_numbers.karhunen_loeve(terms, *law.decay, extra_bits))
    return np.sqrt(law.eigenvalues(terms))[:, None] * drawn


def system(draw: Normals, scheme: StructuredScheme, level: int, bits: int, count: int) -> Grid:
    """Draws the paths of a system, with a scheme that traces them."""
    graph = scheme.graph(level, coupled=False)
    variates = {noise: draw(np.full(noise.count, bits)) for noise in Listing(graph).noises}
    for noise in variates:
        if noise.law is Law.UNIFORM:
            variates[noise] = ndtr(variates[noise])
        elif noise.law is Law.RAYLEIGH:  # halving undoes the fold, so that no bit is lost
            variates[noise] = reference.quantiles(noise.law, ndtr(variates[noise]) / 2)
    return scheme.paths(level, reference.run(graph, variates, count)[0, PATH])


def milstein(draw: Normals, law: Diffusion, steps: int, bits: int, bridge_level: int) -> FloatArray:
    """Draws the paper's X_m^(q,l) as [time, sample]: m steps, each filled in by a level-l
    bridge."""
    deviation = np.sqrt(law.horizon / steps)
    noise = Noise(Stream(0, steps), steps)
    with np.errstate(all="ignore"):
        x, slope = milstein_step(law, steps, Variate(noise), deviation)
    graph = StepGraph(steps, {}, {"start": (x,), "end": (x.moved,), "diffusion": (slope,)})
    normals = draw(np.full(steps, bits))
    starts, ends, diffusion = reference.run(graph, {noise: normals}, normals.shape[1]).values()
    shares = np.arange(1 << bridge_level)[:, None] / (1 << bridge_level)
    pieces = [
        start + shares * (end - start) + b * deviation * hats(draw, bridge_level, bridge=True)[:-1]
        for start, end, b in zip(starts, ends, diffusion, strict=True)
    ]
    return np.concatenate([*pieces, ends[-1:]])

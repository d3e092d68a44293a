"""The chance that a Brownian bridge stays between two walls."""

import math

import numpy as np

from rbmc.graph.nodes import Value, apply, where

TINY = 1e-300  # stands in for a variance of zero

# Up to this variance, in squared widths, the first image left out is below exp(-36). From there on,
# so is the first mode left out.
_CROSSOVER = 1 / 3
_IMAGES, _MODES = 2, 4


def _by_images(start: Value, end: Value, variance: Value) -> Value:
    rate, shifts = -2 / variance, range(-_IMAGES, _IMAGES + 1)
    added = (np.exp(rate * k * (k + end - start)) for k in shifts if k)
    taken = (np.exp(rate * (k + start) * (k + end)) for k in (-_IMAGES - 1, *shifts))
    return sum(added, 1.0) - sum(taken)


def _sines(angle: Value) -> list[Value]:
    """Returns the sines of the angle's first multiples."""
    doubled_cosine, sines = 2 * np.cos(angle), [0.0, np.sin(angle)]
    while len(sines) <= _MODES:
        sines.append(doubled_cosine * sines[-1] - sines[-2])
    return sines[1:]


def _by_modes(start: Value, end: Value, variance: Value) -> Value:
    """Divides the density of the paths that stay inside by that of all paths."""
    decay = np.exp(variance * (-math.pi * math.pi / 2))
    modes = zip(_sines(math.pi * start), _sines(math.pi * end), strict=True)
    inside = sum(a * b * decay ** (k * k) for k, (a, b) in enumerate(modes, 1))
    return inside * np.sqrt(8 * math.pi * variance) * np.exp((end - start) ** 2 / (2 * variance))


def survival(start: Value, end: Value, variance: Value, low: float, high: float) -> Value:
    """Returns the chance to stay between two walls, of which one may be infinite; NaN for NaN."""
    variance, width = np.maximum(variance, TINY), high - low
    if math.isinf(width):
        wall = low if math.isfinite(low) else high
        chance = -np.expm1(-2 / variance * (start - wall) * (end - wall))
    else:
        scaled = (start - low) / width, (end - low) / width, variance / width / width
        chance = where(scaled[2] < _CROSSOVER, _by_images(*scaled), _by_modes(*scaled))
    if math.isfinite(low):
        chance = where(np.minimum(start, end) <= low, 0, chance)
    return where(np.maximum(start, end) >= high, 0, chance) if math.isfinite(high) else chance


def log_survival(start: Value, end: Value, variance: Value, high: float) -> Value:
    """Returns the logarithm of the chance to stay below one wall, by tables and sums alone."""
    gaps = [apply("apart", high - place) for place in (start, end)]
    exponent = sum((np.log(gap) for gap in gaps), -np.log(variance))
    chance = np.log(-np.expm1(-2 * np.exp(exponent)))
    return where(np.maximum(*(gap < 0 for gap in gaps)), -np.inf, chance)

"""Fits a mixture of drifts to the paths that carry a mean, by the cross-entropy method.

Each way into the event is one shape of drift, which may come at any time. All its times are learnt
together, so an excursion over a long horizon needs no more samples than one at a known time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import dct, idct, irfft, rfft
from scipy.special import logsumexp

from rbmc.schemes.importance.design_points import DesignPoints, Sizes
from rbmc_model.formats import FloatArray

MOST_WAYS = 48

_ROUNDS, _MOST_ROUNDS = 3, 7
_VALUES_IN_A_ROUND, _FEWEST_PATHS, _MOST_PATHS = 1 << 21, 4096, 16384
_EVEN_SHARE = 1 / 4  # of the paths, that is dealt evenly among the ways, and among a way's times
# A point is served unless it raises the mean square by the first, as a logarithm. The others are
# for events that curve around the usual paths.
_SLACKS = 7.0, 4.0, 1.0, -2.0, -5.0
_SIGNIFICANT = 2.5  # standard errors, at least, for a wave to be kept in a drift
_PIECES = 1, 4, 16, 64, 256  # steps
_PRIOR_PATHS = 4.0  # that a drift counts for beside new samples
_NEGLIGIBLE = 1e-9  # of a way's weight
_SAME = 1.0  # the squared distance below which two drifts serve the same paths


@dataclass
class Way:
    """A `shape` as [stream, time] spans twice the horizon. A path takes the part of it from one of
    its `offsets` on."""

    shape: FloatArray
    offsets: FloatArray  # the chance of each
    share: float = 0.0  # of the mean
    noise: float = 0.0  # the squared error of its drift

    @classmethod
    def through(cls, normals: FloatArray, slides: bool) -> "Way":
        streams, count = normals.shape
        energy = np.square(normals).sum(axis=0) + 1e-300
        offset = count - round(float(energy @ np.arange(count) / energy.sum()))
        shape, offsets = np.zeros((streams, 2 * count)), np.zeros(count + 1)
        shape[:, offset : offset + count], offsets[offset] = normals, 1
        return cls(shape, (offsets + slides / len(offsets)) / (1 + slides))

    @property
    def drifts(self) -> FloatArray:
        """The drift for each offset, as [offset, stream, variate]."""
        windows = np.lib.stride_tricks.sliding_window_view(
            self.shape, len(self.offsets) - 1, axis=1
        )
        return windows.swapaxes(0, 1)

    @property
    def mean_drift(self) -> FloatArray:
        return np.tensordot(self.offsets, self.drifts, 1)

    @property
    def spread(self) -> float:
        """The mean squared distance of its drifts from their mean."""
        return float(self.offsets @ np.square(self.drifts - self.mean_drift).sum(axis=(1, 2)))

    def chances(self, slides: bool) -> FloatArray:
        even = _EVEN_SHARE * slides
        return (1 - even) * self.offsets + even / len(self.offsets)


def _denoised(shape: FloatArray, errors: FloatArray, lengths: Sequence[int]) -> FloatArray:
    """Leaves out what the samples do not tell from zero. `errors` are those at each time.

    It thresholds cosine transforms of pieces, with whichever of the `lengths` is sparsest.
    """
    scores = shape / errors
    least = _SIGNIFICANT**2 + 2 * math.log1p(shape.size * errors.min() ** 2)

    def waves_of(length: int) -> FloatArray:
        padded = np.pad(scores, ((0, 0), (0, -scores.shape[1] % length)))
        return np.asarray(dct(padded.reshape(len(shape), -1, length), norm="ortho"))

    waves = max(map(waves_of, lengths), key=lambda w: np.maximum(w * w - least, 0).sum())
    kept = idct(np.where(waves * waves > least, waves, 0), norm="ortho").reshape(len(shape), -1)
    return np.asarray(kept[:, : shape.shape[1]] * errors)


class Mixture:
    """The ways that are known so far. If it `slides`, the variates are increments in time."""

    def __init__(self, slides: bool, log_means: FloatArray) -> None:
        self.ways, self._slides, self.log_means = list[Way](), slides, log_means

    @property
    def shares(self) -> FloatArray:
        own = np.array([way.share for way in self.ways]) + 1e-300
        return np.asarray((1 - _EVEN_SHARE) * own / own.sum() + _EVEN_SHARE / len(own))

    @np.errstate(divide="ignore")
    def _log_terms(self, way: Way, spectra: Any) -> FloatArray:
        """Returns each offset's chance times its density over the true one, as [path, offset]."""
        size, offsets = way.shape.shape[1], len(way.offsets)
        products = irfft(np.einsum("psf,sf->pf", spectra, rfft(way.shape)), size)[:, :offsets]
        energies = np.square(way.drifts).sum(axis=(1, 2))
        return np.asarray(products - energies / 2 + np.log(way.chances(self._slides)))

    @staticmethod
    def _spectra(normals: FloatArray) -> Any:
        return rfft(normals, 2 * normals.shape[2]).conj()

    def _log_densities(self, spectra: Any) -> FloatArray:
        by_way = [logsumexp(self._log_terms(way, spectra), axis=1) for way in self.ways]
        return np.array(by_way) + np.log(self.shares)[:, None]

    def cover(self, points: DesignPoints, slack: float = _SLACKS[0]) -> bool:
        """Adds ways until all points are served, and returns whether it added any.

        An unserved point spoils the variance even if it adds little to the mean (Glasserman and
        Wang, 1997).
        """
        known, spectra = len(self.ways), self._spectra(points.normals)
        relative = points.heights - self.log_means[points.outputs]
        harm = relative + points.log_sizes - self.log_means[points.outputs]
        density = logsumexp(self._log_densities(spectra), axis=0) if known else np.zeros(len(harm))
        while len(self.ways) <= MOST_WAYS:
            unserved = (harm - np.maximum(density, 0) > slack) | (not self.ways)
            if not unserved.any():
                break
            best = np.argmax(np.where(unserved, relative, -np.inf))
            self.ways.append(way := Way.through(points.normals[best], self._slides))
            density = np.logaddexp(density, logsumexp(self._log_terms(way, spectra), axis=1))
            harm[best] = -np.inf
        return len(self.ways) > known

    def draw(self, paths: int, random: np.random.Generator) -> FloatArray:
        normals = random.standard_normal((paths, *self.ways[0].drifts.shape[1:]))
        ends = np.round(np.cumsum([0, *self.shares]) * paths).astype(int)
        for way, first, last in zip(self.ways, ends, ends[1:], strict=False):
            chances = way.chances(self._slides)
            normals[first:last] += way.drifts[random.choice(len(chances), last - first, p=chances)]
        return normals

    @np.errstate(divide="ignore")
    def refit(self, normals: FloatArray, sizes: FloatArray) -> None:
        """Takes a step of the EM algorithm, which also estimates each output's mean."""
        paying = sizes.any(axis=0)
        spectra, count = self._spectra(normals[paying]), normals.shape[2]
        density = logsumexp(self._log_densities(spectra), axis=0)
        logs = np.log(sizes[:, paying]) - density
        totals = logsumexp(logs, axis=1, keepdims=True)
        weights = np.exp(logs - np.nan_to_num(totals, neginf=0)).mean(axis=0)
        lengths = [n for n in _PIECES if n <= 2 * count] if self._slides else [1]
        for way, log_share in zip(self.ways, np.log(self.shares), strict=True):
            terms = np.exp(self._log_terms(way, spectra) + (log_share - density)[:, None])
            own = weights * terms.sum(axis=1)
            if not (share := float(own.sum())) > 1e-150:
                continue
            # Weights are truncated, lest one path set the drift (Ionides, 2008).
            kept = np.minimum(own / share, np.count_nonzero(own > share * _NEGLIGIBLE) ** -0.5)
            terms *= (kept / kept.sum() / np.maximum(terms.sum(axis=1), 1e-300))[:, None]
            effective = kept.sum() ** 2 / (kept @ kept)
            offsets = terms.sum(axis=0)
            sums = irfft(np.einsum("psf,pf->sf", spectra.conj(), rfft(terms, 2 * count)), 2 * count)
            paths = effective * np.convolve(offsets, np.ones(count))
            mean = (effective * sums + _PRIOR_PATHS * way.shape) / (paths + _PRIOR_PATHS)
            way.shape = _denoised(mean, (paths + _PRIOR_PATHS) ** -0.5, lengths)
            way.offsets, way.share, way.noise = offsets, share, count / effective
        self.log_means = totals[:, 0] - math.log(len(normals))

    def merge(self) -> None:
        """Drops each way whose usual drift another has too."""
        kept: list[Way] = []
        for way in sorted(self.ways, key=lambda way: -way.share):
            usual = way.drifts[np.argmax(way.offsets)]
            distances = [
                np.square(other.drifts[other.offsets > 0] - usual).sum(axis=(1, 2)).min()
                for other in kept
            ]
            if min(distances, default=math.inf) < _SAME + min(way.noise, _SAME):
                kept[int(np.argmin(distances))].share += way.share
            else:
                kept.append(way)
        self.ways = kept


def fitted_mixtures(
    sizes: Sizes, points: DesignPoints, slides: bool, random: np.random.Generator
) -> Iterator[Mixture]:
    """Yields a mixture that serves all the points, and then the same with ever more ways."""
    outputs = range(points.outputs.max() + 1)
    heights = np.array([points.heights[points.outputs == n].max() for n in outputs])
    paths = int(np.clip(_VALUES_IN_A_ROUND // points.normals[0].size, _FEWEST_PATHS, _MOST_PATHS))
    mixture = Mixture(slides, heights)
    for slack in _SLACKS:
        if not mixture.cover(points, slack):
            continue
        rounds_left = _ROUNDS
        for _ in range(_MOST_ROUNDS):
            if len(mixture.ways) > MOST_WAYS:
                return
            if not (paid := sizes(normals := mixture.draw(paths, random))).any(axis=1).all():
                return
            mixture.refit(normals, paid)
            mixture.merge()
            rounds_left = _ROUNDS - 1 if mixture.cover(points) else rounds_left - 1
            if not rounds_left:
                break
        if len(mixture.ways) <= MOST_WAYS:
            yield mixture

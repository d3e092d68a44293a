"""The rivals that we wrote: MLMC in numpy and in C, and multilevel quasi-Monte Carlo in C."""

import ctypes
import math
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from problems import (
    ALL,
    ASIAN,
    CIR_MEAN,
    CIR_SIGMA,
    CIR_START,
    DUFFING,
    HESTON,
    LAPLACE,
    RATE,
    REVERSION,
    SABR,
    SIGMA,
    SINH,
    SINH_START,
    SPOT,
    SQUARE_ROOT,
    STRIKE,
    WORST_OF,
    Benchmark,
)
from scipy.special import ndtri
from scipy.stats import qmc

from rbmc_model.cache import cached_folder
from rbmc_model.formats import FloatArray

BATCH = 64  # of vectors.h
# The levels from which the C programs are fastest, where that is not 0.
COARSEST = {HESTON.name: 3, SABR.name: 5, DUFFING.name: 8}
FIRST_STEPS = {WORST_OF.name: 504}  # on level 0, where that is not 1
_SEED_BYTES, _SCRAMBLINGS, _DIMENSIONS = 768, 16, 256
_PATHS_PER_CORRECTION = 256  # adds a few percent to the variance, and one to the time
# The sum of so many differences on a level, and the sum of their squares.
Sampler = Callable[[Benchmark, np.random.Generator, int, int], FloatArray]


def steps_of(level: int) -> int:
    return 3 << level >> 1


def multilevel(sampler: Sampler, case: Benchmark, rmse: float, seed: int) -> tuple[float, int]:
    """Runs Giles's algorithm, with a quarter of the squared error for the bias. Returns the
    estimate and the steps."""
    random = np.random.default_rng(seed)
    sums, done, wanted = np.zeros((3, 2)), np.zeros(3, int), np.full(3, 64 * BATCH)
    while True:
        for level in np.flatnonzero(wanted > done).tolist():
            count = -(-int(wanted[level] - done[level]) // BATCH) * BATCH
            sums[level] += sampler(case, random, level, count)
            done[level] += count
        means, costs = sums[:, 0] / done, np.array([steps_of(n) for n in range(len(done))])
        deviations = np.sqrt(np.maximum(sums[:, 1] / done - means**2, 0))
        effort = deviations @ np.sqrt(costs) / (0.75 * rmse**2)
        wanted = np.ceil(effort * deviations / np.sqrt(costs)).astype(int)
        if (wanted <= 1.01 * done).all():
            if max(abs(means[-1]), abs(means[-2]) / 2) <= rmse / 2:
                return float(means.sum()), int(done @ costs)
            sums, done = np.vstack([sums, [0, 0]]), np.append(done, 0)
            wanted = np.append(wanted, 4 * BATCH)


def _numpy_payoff(case: Benchmark, noise: FloatArray, bridges: FloatArray) -> FloatArray:
    h = 1 / len(noise)
    start = {SQUARE_ROOT.name: CIR_START, SINH.name: SINH_START}.get(case.name, SPOT)
    x, integral = np.full(noise.shape[1], start), 0.0
    for step, w in enumerate(noise):
        if case is SQUARE_ROOT:
            ito, slope = CIR_SIGMA**2 / 4, CIR_SIGMA * np.sqrt(np.maximum(x, 0))
            moved = x + (REVERSION * (CIR_MEAN - x) - ito) * h + w * (slope + ito * w)
        elif case is SINH:
            moved = x + w * (np.sqrt(1 + x * x) + x * w / 2)
        else:
            moved = x + x * ((RATE - SIGMA**2 / 2) * h + w * (SIGMA + SIGMA**2 / 2 * w))
        if case is ASIAN:
            integral = integral + h * (x * (0.5 + SIGMA * bridges[step]) + moved / 2)
        x = moved
    if case in (SQUARE_ROOT, SINH):
        return np.maximum(x - (CIR_START if case is SQUARE_ROOT else 0), 0)
    return math.exp(-RATE) * np.maximum((integral if case is ASIAN else x) - STRIKE, 0)


def _numpy_differences(
    case: Benchmark, random: np.random.Generator, level: int, count: int
) -> FloatArray:
    steps = 1 << level
    if case is LAPLACE:
        eigenvalues = (np.pi * (np.arange(steps) + 0.5)) ** -2
        centred = random.standard_normal((steps, count)) ** 2 - 1
        fine, coarse = (
            np.exp(-0.25 - eigenvalues[:terms] @ centred[:terms] / 2)
            for terms in (steps, steps // 2)
        )
        return fine - coarse if level else fine
    noise = random.normal(0, steps**-0.5, (steps, count))
    bridges = random.normal(0, (12 * steps) ** -0.5, noise.shape) if case is ASIAN else noise
    fine = _numpy_payoff(case, noise, bridges)
    if not level:
        return fine
    if case is ASIAN:
        bridges = (bridges[::2] + bridges[1::2]) / 2 + (noise[::2] - noise[1::2]) / 4
    return fine - _numpy_payoff(case, noise[::2] + noise[1::2], bridges)


def in_numpy(case: Benchmark, random: np.random.Generator, level: int, count: int) -> FloatArray:
    sums, chunk = np.zeros(2), max(4096, (1 << 14) >> level)
    for first in range(0, count, chunk):
        differences = _numpy_differences(case, random, level, min(chunk, count - first))
        sums += differences.sum(), differences @ differences
    return sums


@cache
def _compiled(name: str, *macros: str) -> ctypes.CDLL:
    here = Path(__file__).parent
    sources = [here / f"{name}.c", *sorted(here.glob("*.h"))]
    # Regrouped, a step adds its drift to 1, where float32 rounds it: a bias on the deep levels.
    flags = ["-Ofast", "-fno-associative-math", "-march=native", "-fPIC", *macros]

    def make(folder: Path) -> None:
        subprocess.run(["gcc", *flags, "-c", "-o", "rival.o", sources[0]], cwd=folder, check=True)
        # Linked apart, as -Ofast would make the whole process flush denormals.
        subprocess.run(
            ["gcc", "-shared", "rival.o", "-o", "rival.so", "-lm"], cwd=folder, check=True
        )

    folder = cached_folder("rival", ([source.read_text() for source in sources], flags), make)
    return ctypes.CDLL(str(folder / "rival.so"))


@cache
def _quantile(degree: int) -> bytes:
    """Fits polynomials to the normal quantile on each octave of a tail, with a variance of 1.

    Their argument is 2^32 times the tail's probability, and its exponent's low bits pick one.
    """
    tails = np.arange(0.5, 1 << 15 if degree == 1 else 1 << 20)
    tails *= 2**31 / len(tails)
    exponents = np.maximum(np.frexp(tails)[1] + 126, 127 + 15) % 16
    normals, table = -ndtri(tails / 2**32), np.zeros((4, 16))
    for octave in range(16):
        x, y = tails[exponents == octave], normals[exponents == octave]
        powers = np.arange(min(degree + 1, len(x)))
        table[powers, octave] = polyfit(x / x[-1], y, powers[-1]) / x[-1] ** powers
    deviation = np.sqrt(np.mean(polyval(tails, table[:, exponents], tensor=False) ** 2))
    return (table / deviation).astype(np.float32).tobytes()


@cache
def _directions() -> bytes:
    return bytes(qmc.Sobol(_DIMENSIONS, scramble=False, bits=32)._sv.tobytes())  # no public way


def _program(case: Benchmark, *macros: str) -> ctypes.CDLL:
    if case in ALL:
        return _compiled("scalar", f"-DPROBLEM={ALL.index(case)}", *macros)
    return _compiled("heston" if case is HESTON else case.name, *macros)


def in_c(
    case: Benchmark,
    random: np.random.Generator,
    level: int,
    count: int,
    coarsest: int | None = None,
    bumps: tuple[float, ...] = (),
) -> FloatArray:
    """Samples a level, counted from the coarsest. The bumps are in the order of heston.c.

    On paths of one or two steps the linear quantile's bias shows, so the scalar problems repeat
    some paths with precise normals to correct it. The others have many steps on every level.
    """
    macros = [f"-DBUMPS={','.join(map(str, bumps))}"] * bool(bumps)
    fine = level + (COARSEST.get(case.name, 0) if coarsest is None else coarsest)

    def sums_of(batches: int, seed: bytes, precise: bool = False) -> FloatArray:
        program = _program(case, *macros, *["-DPRECISE"] * precise)
        sums, span = (ctypes.c_double * 2)(), map(ctypes.c_long, (0, batches))
        program.sample(fine, level > 0, *span, _quantile(3 if precise else 1), seed, None, sums)
        return np.array(sums)

    batches, seed = count // BATCH, random.bytes(_SEED_BYTES)
    sums = sums_of(batches, seed)
    if case in ALL:
        repeated = -(-batches // _PATHS_PER_CORRECTION)
        correction = sums_of(repeated, seed, precise=True) - sums_of(repeated, seed)
        sums[0] += correction[0] * batches / repeated
    return sums


class _PointSets:
    """Independent scramblings of the Sobol points on one level, which grow by doubling."""

    def __init__(self, case: Benchmark, level: int, random: np.random.Generator) -> None:
        self._program, self._level = _program(case, f"-DSOBOL={_DIMENSIONS}"), level
        self._fine = level + COARSEST.get(case.name, 0)
        self._seeds = [random.bytes(_SEED_BYTES) for _ in range(_SCRAMBLINGS)]
        self._sums, self._batches = [(ctypes.c_double * 2)() for _ in self._seeds], 0
        self.double()

    def double(self) -> None:
        batches = [ctypes.c_long(count) for count in (self._batches, self._batches or 1)]
        for seed, sums in zip(self._seeds, self._sums, strict=True):
            self._program.sample(
                self._fine, self._level > 0, *batches, _quantile(3), seed, _directions(), sums
            )
        self._batches += batches[1].value
        means = np.array([sums[0] for sums in self._sums]) / (self._batches * BATCH)
        self.mean, self.variance = means.mean(), means.var(ddof=1) / len(means)
        self.cost = self._batches * steps_of(self._level)


def multilevel_sobol(case: Benchmark, rmse: float, seed: int) -> float:
    """Runs multilevel quasi-Monte Carlo in C, with the error shared as in `multilevel`.

    The spread between scramblings gives each level's variance. The level with the most variance for
    its cost doubles its points.
    """
    random = np.random.default_rng(seed)
    levels = [_PointSets(case, level, random) for level in range(3)]
    while True:
        while sum(level.variance for level in levels) > 0.75 * rmse**2:
            max(levels, key=lambda level: level.variance / level.cost).double()
        if max(abs(levels[-1].mean), abs(levels[-2].mean) / 2) <= rmse / 2:
            return float(sum(level.mean for level in levels))
        levels.append(_PointSets(case, len(levels), random))

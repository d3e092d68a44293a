"""Reproduces the paper's five theorems, for docs/theorems.md.

.venv/bin/python benchmarks/theorems.py [PLOT]
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.special import ndtri

import rbmc
from rbmc.api import approximations
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.expressions.functions import X
from rbmc.problem.gaussian.spectrum import GivenSpectrum
from rbmc_model import bit_numbers
from rbmc_model.formats import FloatArray, IntArray

PATHS = 200
SEEDS = 10


@dataclass
class Curve:
    theorem: str
    label: str
    x: FloatArray
    y: FloatArray
    predicted: float  # the slope of log y against log x
    logarithm: FloatArray | float = 1.0  # the theorem's further factor, divided out before the fit

    @property
    def fitted(self) -> float:
        half = len(self.x) // 2 - 1  # the theorems are asymptotic
        return float(
            np.polyfit(np.log(self.x[half:]), np.log(self.y / self.logarithm)[half:], 1)[0]
        )


class Coupled:
    """Two draws on the same uniforms: `exact` normals first, then their `rounded` versions."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._uniforms: list[FloatArray] = []
        self.bits = 0

    def exact(self, bits: IntArray) -> FloatArray:
        self._uniforms.append(self._random.random((len(bits), PATHS)))
        return ndtri(self._uniforms[-1])

    def rounded(self, bits: IntArray) -> FloatArray:
        self.bits += int(bits.sum())
        cells = (self._uniforms.pop(0)[: len(bits)] * 2.0 ** bits[:, None]).astype(np.int64)
        return approximations.midpoints(cells, bits[:, None])


def distance(fine: FloatArray, coarse: FloatArray) -> float:
    """The root mean square L2 distance of piecewise linear paths on [0, 1]."""
    times, nodes = (np.linspace(0, 1, len(paths)) for paths in (fine, coarse))
    filled = np.stack([np.interp(times, nodes, path) for path in coarse.T], axis=1)
    return float(np.sqrt(np.mean((fine - filled) ** 2)))


def squared_error(bits: int) -> float:
    """Returns the exact mean squared error of the p-bit normal."""
    cells, width = np.arange(1 << bits), np.array(bits)
    points = approximations.midpoints(cells, width)
    return float(1 - np.mean(points * (2 * approximations.cell_means(cells, width) - points)))


def normal() -> Curve:
    bits = np.arange(1.0, 21)
    errors = np.sqrt([squared_error(int(p)) for p in bits])
    return Curve("1: the normal", "midpoints", 2**bits, errors, -0.5, bits**-0.5)


def bridge() -> Curve:
    points = []
    for level in range(1, 11):
        draws = Coupled()
        exact = approximations.hats(draws.exact, level + 5, bridge=True)
        error = distance(exact, approximations.hats(draws.rounded, level, bridge=True))
        points.append((draws.bits, error))
    bits, errors = np.array(points).T
    return Curve("2: the bridge", "Levy-Ciesielski", bits, errors, -0.5)


def karhunen_loeve(beta: float) -> Curve:
    law, points = GivenSpectrum(lambda index: index**-beta, 1), []
    for terms in (2**level for level in range(1, 13)):
        draws = Coupled()
        exact = approximations.karhunen_loeve(draws.exact, law, terms)
        kept = (exact - approximations.karhunen_loeve(draws.rounded, law, terms)) ** 2
        dropped = law.trace - law.eigenvalues(terms).sum()
        points.append((draws.bits, math.sqrt(kept.sum(axis=0).mean() + dropped)))
    bits, errors = np.array(points).T
    return Curve("3: Karhunen-Loeve", f"beta = {beta}", bits, errors, (1 - beta) / 2)


def sde() -> Curve:
    motion = Diffusion(sympy.S.Zero, sympy.S.One, 0, 1)
    geometric, points = Diffusion(0.05 * X, 0.5 * X, 1, 1), []
    for level in range(1, 7):
        draws = Coupled()
        noise = approximations.milstein(draws.exact, motion, 2**level, 32, level + 4)
        exact = np.exp((0.05 - 0.5**2 / 2) * np.linspace(0, 1, len(noise))[:, None] + 0.5 * noise)
        rounded = approximations.milstein(draws.rounded, geometric, 2**level, 2 * level, level)
        points.append((draws.bits, distance(exact, rounded)))
    bits, errors = np.array(points).T
    return Curve("4: the SDE", "geometric Brownian motion", bits, errors, -0.5)


def mean_norm(beta: float) -> float:
    """From the Laplace transform of the squared norm."""
    law = GivenSpectrum(lambda index: index**-beta, 1)
    values = law.eigenvalues(1 << 16)

    def integrand(root: float) -> float:
        exponent = np.log1p(2 * root**2 * values).sum() / 2 + root**2 * (law.trace - values.sum())
        return float(-np.expm1(-exponent) / root**2)

    return float(quad(integrand, 0, np.inf)[0] / math.sqrt(math.pi))


def quadrature(beta: float, smallest_eps: float) -> tuple[Curve, float]:
    """The cost in bits of the paper's schedule, and its largest true rmse over eps."""
    problem, truth = rbmc.Problem("norm(x)", rbmc.Spectrum(f"i^-{beta}")), mean_norm(beta)
    all_eps, costs, ratios = np.geomspace(0.13, smallest_eps, 6), [], []
    for eps in all_eps:
        runs = [rbmc.estimate(problem, rmse=eps, schedule="paper", seed=n) for n in range(SEEDS)]
        ratios.append(math.sqrt(np.mean([(run.estimate - truth) ** 2 for run in runs])) / eps)
        costs.append(
            sum(
                level.samples * bit_numbers.karhunen_loeve(1 << level.level, beta, 0).sum()
                for level in runs[0].levels
            )
        )
    logarithm = np.log(all_eps) ** 2 if beta == 2 else 1.0
    rate = max(2, 2 / (beta - 1))
    curve = Curve("5: quadrature", f"beta = {beta}", 1 / all_eps, np.array(costs), rate, logarithm)
    return curve, max(ratios)


def savings() -> Iterator[str]:
    """Against the least constant bit number whose rounding error is no larger."""
    errors = np.array([squared_error(bits) for bits in range(21)])
    errors = np.append(errors, errors[-1] / 2.0 ** np.arange(1, 13))  # negligible by then
    for level in (4, 8, 12):
        index = np.arange(1, 2**level + 1)
        hat_norms = 4.0 ** -np.floor(np.log2(index[:-1]))
        for name, weights, bits in (
            ("bridge, Levy-Ciesielski", hat_norms, bit_numbers.levy_ciesielski(level)[1:]),
            ("Karhunen-Loeve, beta = 2", index**-2.0, bit_numbers.karhunen_loeve(2**level, 2, 0)),
        ):
            constant = int(np.argmax(errors * weights.sum() <= errors[bits] @ weights))
            total = constant * len(bits)
            yield (
                f"| {name} | {level} | {bits.sum():,} | {constant} x {len(bits):,} = {total:,} "
                f"| {1 - bits.sum() / total:.0%} |"
            )


def plot(curves: list[Curve], path: str) -> None:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    theorems = list(dict.fromkeys(curve.theorem for curve in curves))
    for number, theorem in enumerate(theorems):
        axes = figure.add_subplot(2, 3, number + 1)
        for curve in (curve for curve in curves if curve.theorem == theorem):
            (dots,) = axes.loglog(curve.x, curve.y, "o", markersize=4, label=curve.label)
            law = curve.x**curve.predicted * curve.logarithm
            axes.loglog(curve.x, law * curve.y[-1] / law[-1], color=dots.get_color(), linewidth=1)
        names = {0: ("2^bits", "error"), 4: ("1 / eps", "bits")}.get(number, ("bits", "error"))
        axes.set(title=f"Theorem {theorem}", xlabel=names[0], ylabel=names[1])
        axes.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main(path: str = "docs/images/theorems.png") -> None:
    costs = [quadrature(1.7, 0.022), quadrature(2, 0.005), quadrature(3, 0.001)]
    curves = [normal(), bridge(), *map(karhunen_loeve, (1.5, 2, 3)), sde()]
    curves += [curve for curve, _ in costs]
    print("| theorem | case | fitted | predicted |\n|---|---|---|---|")
    for curve in curves:
        print(f"| {curve.theorem} | {curve.label} | {curve.fitted:.2f} | {curve.predicted:.2f} |")
    print("\nlargest true rmse / eps:", ", ".join(f"{c.label}: {r:.2f}" for c, r in costs), "\n")
    print("| expansion | level | the paper's bits | constant bits | saved |\n|---|---|---|---|---|")
    print("\n".join(savings()))
    plot(curves, path)


if __name__ == "__main__":
    main(*sys.argv[1:])

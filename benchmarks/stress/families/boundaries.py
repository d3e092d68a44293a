"""Diffusions that meet a boundary or a pole."""

import math

import numpy as np
from numpy.polynomial import Polynomial
from numpy.random import Generator
from scipy.linalg import expm
from scipy.special import eval_jacobi

from ..case import Case, Payoff, Unsuitable, sde
from ..draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, uniform
from ..payoffs import MOST_KURTOSIS, event
from ..squared_bessel import AbsorbedPower, SquareRootProcess
from ..statistic import Statistic

_ROOTS = ("sigma * sqrt(x)", "sigma * x^0.5", "sigma * sqrt(max(x, 0))", "sqrt(sigma^2 * x)")
_POWERS = ("sigma * x^beta", "sigma * max(x, 0)^beta", "x**beta * sigma")


def cev(rng: Generator) -> Case:
    horizon, x0 = draw_horizon(rng), draw_scale(rng)
    beta = one_of(rng, 0.5, *(round(uniform(rng, 0.1, 0.98), 2) for _ in range(3)))
    sigma = rounded(log_uniform(rng, 0.15, 2.5) * x0 ** (1 - beta) / horizon**0.5)
    r = one_of(rng, 0.0, rounded(rng.uniform(-0.5, 0.5) / horizon))
    x = AbsorbedPower(r, sigma, beta, x0, horizon)

    diffusion = one_of(rng, *(_ROOTS if beta == 0.5 else _POWERS)).replace("beta", str(beta))
    process = sde(f"{r} * x" if r else "0", diffusion, x0, horizon)
    extinct = x.extinction()
    if extinct > 0.01 and chance(rng, 0.5):
        text, probability = one_of(
            rng,
            ("final(x) <= 0", extinct),
            ("final(x) > 0", 1 - extinct),
            ("minimum(x) <= 0", extinct),
        )
        return Case(event(text, probability), process, {"sigma": sigma})
    return Statistic("final(x)", x.final(), process, {"sigma": sigma}).draw_case(rng)


def cir(rng: Generator) -> Case:
    x, statistic = draw_cir(rng)
    if chance(rng, 0.6):
        return statistic.draw_case(rng)
    return Case(_draw_bond(rng, x, "x"), statistic.process, statistic.parameters, statistic.steps)


def bessel(rng: Generator) -> Case:
    """The distance from a pole, whose square is a square-root process."""
    horizon, scale = draw_horizon(rng), draw_scale(rng)
    sigma = rounded(scale / horizon**0.5)
    dimension = one_of(rng, 2.0, 3.0, uniform(rng, 1.1, 2), log_uniform(rng, 2, 20))
    kappa = one_of(rng, 0.0, rounded(log_uniform(rng, 0.2, 20) / horizon))
    pole = one_of(rng, 0.0, rounded(scale * rng.uniform(-10, 10)))
    start = rounded(scale * log_uniform(rng, 0.02, 3))
    square = SquareRootProcess(dimension * sigma**2, 2 * kappa, 2 * sigma, start**2, horizon)

    distance = f"(x - {pole})" if pole else "x"
    push = one_of(
        rng, "(d - 1) * sigma^2 / (2 * {0})", "0.5 * sigma^2 * (d - 1) * {0}^(-1)", "{1} / {0}"
    ).format(distance, rounded((dimension - 1) * sigma**2 / 2, 12))
    drift = f"{push} - {kappa} * {distance}" if kappa else push
    process = sde(drift, "sigma", rounded(pole + start, 12), horizon)
    parameters = {"sigma": sigma} | ({"d": dimension} if "d" in push else {})
    if chance(rng, 0.2):
        return Case(_draw_bond(rng, square, f"{distance}^2"), process, parameters)
    law = square.final().mapped(lambda square: pole + np.sqrt(square))
    return Statistic("final(x)", law, process, parameters).draw_case(rng)


def jacobi(rng: Generator) -> Case:
    """A share u in [0, 1]: du = kappa (theta - u) dt + sigma sqrt(u (1 - u)) dW."""
    horizon = draw_horizon(rng)
    sigma = rounded(log_uniform(rng, 0.2, 3) / horizon**0.5)
    kappa = rounded(sigma**2 * log_uniform(rng, 0.05, 10)) if chance(rng, 0.65) else 0.0
    theta, start = uniform(rng, 0.05, 0.95), uniform(rng, 0.02, 0.98)
    if kappa and chance(rng, 0.2):
        start = one_of(rng, 0.0, 1.0)
    size = draw_scale(rng)
    low, width, share, root = one_of(
        rng,
        (0, 1.0, "x", "sqrt(x * (1 - x))"),
        (0, 1.0, "x", one_of(rng, "sqrt(x - x^2)", "sqrt(x) * sqrt(1 - x)")),
        (0, 1.0, "x", one_of(rng, "sqrt(max(x * (1 - x), 0))", "(x * (1 - x))^0.5")),
        (-1, 2.0, "(1 + x) / 2", "sqrt(1 - x^2)"),
        (0, size, f"x / {size}", f"sqrt(x * ({size} - x))"),
    )
    drift = f"{kappa} * ({rounded(low + width * theta, 12)} - x)" if kappa else "0"
    process = sde(drift, f"{sigma} * {root}", rounded(low + width * start, 12), horizon)
    if not kappa and chance(rng, 0.4):
        fixed = fixation(start, sigma**2 * horizon)
        return Case(event(f"final(x) >= {low + width}", fixed), process)

    u, power = Polynomial([0, 1]), int(rng.integers(2, 6))
    final = f"final({share})"
    text, polynomial = one_of(
        rng, (final, u), (f"{final}^{power}", u**power), (f"{final} * (1 - {final})", u * (1 - u))
    )
    mean, square, fourth = (
        jacobi_mean(polynomial**n, kappa * horizon, theta, sigma**2 * horizon, start)
        for n in (1, 2, 4)
    )
    if fourth > MOST_KURTOSIS * square**2:
        raise Unsuitable
    return Case(Payoff(text, mean, math.sqrt(square - mean**2)), process)


def draw_cir(rng: Generator) -> tuple[SquareRootProcess, Statistic]:
    horizon = draw_horizon(rng)
    theta = one_of(rng, uniform(rng, 0.01, 0.1), draw_scale(rng))
    kappa = rounded(log_uniform(rng, 0.1, 50) / horizon)
    feller_ratio = log_uniform(rng, 0.05, 20)  # below 1, the paths touch zero
    sigma = rounded(math.sqrt(2 * kappa * theta / feller_ratio))
    x0 = 0.0 if chance(rng, 0.2) else rounded(theta * log_uniform(rng, 0.05, 5))
    x = SquareRootProcess(kappa * theta, kappa, sigma, x0, horizon)

    drift = one_of(rng, "kappa * (theta - x)", "kappa * theta - kappa * x", "-kappa * (x - theta)")
    process = sde(drift, one_of(rng, *_ROOTS, "sigma * sqrt(abs(x))"), x0, horizon)
    parameters = {"kappa": kappa, "theta": theta, "sigma": sigma}
    return x, Statistic("final(x)", x.final(), process, parameters, steps=30 * kappa * horizon)


def jacobi_mean(
    polynomial: Polynomial, pull: float, theta: float, spread: float, start: float
) -> float:
    """At time 1, with kappa = pull and sigma² = spread. The generator raises no degree."""
    k = np.arange(len(polynomial.coef))
    diffusion = spread * k * (k - 1) / 2
    generator = np.diag(-pull * k - diffusion) + np.diag((pull * theta * k + diffusion)[1:], 1)
    return float(start**k @ expm(generator) @ polynomial.coef)


def fixation(start: float, spread: float) -> float:
    """Kimura's series for the chance that a neutral share is 1 once sigma² t = spread."""
    i = np.arange(1, 200)
    modes = (2 * i + 1) / i * eval_jacobi(i - 1, 1, 1, 1 - 2 * start) * (-1.0) ** i
    return start + start * (1 - start) * float(modes @ np.exp(-i * (i + 1) * spread / 2))


def _draw_bond(rng: Generator, x: SquareRootProcess, integrand: str) -> Payoff:
    typical = x.horizon * (x.x0 + x.final().moments(np.positive)[0]) / 2
    weight = 1.0 if 0.01 < typical < 2 else rounded(log_uniform(rng, 0.05, 2) / typical)
    text = f"exp(-{weight} * integral({integrand}))".replace("-1.0 * ", "-")
    value = x.bond(weight)
    return Payoff(text, value, math.sqrt(x.bond(2 * weight) - value**2))

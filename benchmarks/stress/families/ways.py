"""Events too rare for plain samples, with several ways into them."""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.linalg import solve_banded

from ..case import Case, Payoff, sde, system
from ..draws import draw_horizon, log_uniform, one_of, rounded, uniform

_CELLS, _TIME_STEPS = 1500, 4000


def _rare(text: str, value: float) -> Payoff:
    return Payoff(text, value, 0, rare=True)


def two_tails(rng: Generator) -> Case:
    """The further tail pays so much that it matters too."""
    horizon, near, far = draw_horizon(rng), uniform(rng, 4, 7), uniform(rng, 4, 10)
    chances = stats.norm.sf([near, far])
    prize = rounded(chances[0] / chances[1] * log_uniform(rng, 0.1, 10))
    scaled = f"final(x) / sqrt({horizon})"
    text = f"({scaled} > {near}) + {prize} * ({scaled} < -{far})"
    return Case(_rare(text, chances @ [1, prize]), sde("0", "1", 0, horizon))


def two_times(rng: Generator) -> Case:
    """Either of two increments is large."""
    split, first = uniform(rng, 0.1, 0.9), uniform(rng, 4, 7)
    second = rounded(first + rng.uniform(-0.3, 0.3))
    early, late = f"at(x, {split})", f"{one_of(rng, '', '-')}(final(x) - at(x, {split}))"
    text = f"max({early} > {first} * sqrt({split}), {late} > {second} * sqrt(1 - {split}))"
    a, b = stats.norm.sf([first, second])
    return Case(_rare(text, a + b - a * b), sde("0", "1", 0, 1))


def one_of_several(rng: Generator) -> Case:
    """Any of some independent states reaches a wall of its own."""
    walls = np.round(rng.uniform(4.5, 7) + rng.uniform(-0.3, 0.3, rng.integers(2, 7)), 2)
    names = [f"X{n}" for n in range(len(walls))]
    text = ", ".join(f"maximum({name}) > {wall}" for name, wall in zip(names, walls, strict=True))
    process = system({name: f"dW{name}" for name in names}, dict.fromkeys(names, 0), 1)
    return Case(
        _rare(f"max({text})", -math.expm1(np.log1p(-2 * stats.norm.sf(walls)).sum())), process
    )


def passage_chance(drift: np.ndarray, grid: np.ndarray, sigma: float, horizon: float) -> np.ndarray:
    """Solves the backward equation for the chance to reach the grid's end, by implicit steps."""
    width = grid[1] - grid[0]
    rate, bias = sigma**2 / 2 / width**2 * horizon / _TIME_STEPS, (drift[:-1] + drift[1:]) / 2
    up = np.append(rate * np.exp(bias * width / sigma**2), 0)
    down = np.append(0, rate * np.exp(-bias * width / sigma**2))
    down[-1] = 0
    bands = [np.append(0, -up[:-1]), 1 + up + down, np.append(-down[1:], 0)]
    chances = (grid == grid[-1]) * 1.0
    for _ in range(_TIME_STEPS):
        chances = solve_banded((1, 1), bands, chances)
    return np.asarray(chances)


def excursion(rng: Generator) -> Case:
    """A high excursion of a stationary process, at any time."""
    horizon, wall = log_uniform(rng, 2, 100), uniform(rng, 3.3, 5)
    grid = np.linspace(-5, wall, _CELLS)
    value = np.interp(0, grid, passage_chance(-grid, grid, 1, horizon))
    return Case(_rare(f"maximum(x) > {wall}", float(value)), sde("-x", "1", 0, horizon))


def escape(rng: Generator) -> Case:
    """An escape over the barrier between two wells."""
    horizon, sigma, wall = log_uniform(rng, 8, 60), uniform(rng, 0.15, 0.22), uniform(rng, 0, 0.7)
    grid = np.linspace(-1.9, wall, _CELLS)
    value = np.interp(-1, grid, passage_chance(grid - grid**3, grid, sigma, horizon))
    process = sde("x - x^3", str(sigma), -1, horizon)
    return Case(_rare(f"maximum(x) > {wall}", float(value)), process)

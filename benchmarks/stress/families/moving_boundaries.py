"""Poles and boundaries that depend on several states, or move in t."""

import math

import numpy as np
from numpy.random import Generator

from ..case import Case, Payoff, sde, system
from ..draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, uniform
from ..payoffs import draw_payoff
from ..squared_bessel import SquareRootProcess


def dyson(rng: Generator) -> Case:
    """Repelling particles, whose squared distances add up to a squared Bessel process."""
    count, horizon, scale = one_of(rng, 2, 2, 3, 4), draw_horizon(rng), draw_scale(rng)
    noise = rounded(scale / math.sqrt(horizon))
    force = rounded(noise**2 * uniform(rng, 0.6, 3))  # beyond a half, they never meet
    gap = rounded(scale * log_uniform(rng, 0.05, 2))
    starts = {f"X{n + 1}": rounded(n * gap, 6) for n in range(count)}
    changes = {
        x: f"({' + '.join(f'k / ({x} - {y})' for y in starts if y != x)}) * dt + sigma * dW{x[1:]}"
        for x in starts
    }
    pairs = [(x, y) for x in starts for y in starts if x < y]
    spread = SquareRootProcess(
        count * (count - 1) * (noise**2 + count * force),
        0,
        2 * noise * math.sqrt(count),
        sum((starts[x] - starts[y]) ** 2 for x, y in pairs),
        horizon,
    )
    text = f"final({' + '.join(f'({x} - {y})^2' for x, y in pairs)})"
    payoff = draw_payoff(rng, text, spread.final())
    return Case(
        payoff, system(changes, starts, horizon), {"k": force, "sigma": noise}, 1000 * count
    )


def shifted_root(rng: Generator) -> Case:
    """A square-root process above a floor, which is a line or a wave in t, or a second state."""
    horizon, mean = log_uniform(rng, 0.2, 10), log_uniform(rng, 0.01, 0.1)
    rate, x0 = rounded(log_uniform(rng, 0.3, 4) / horizon), rounded(mean * uniform(rng, 0.2, 2))
    noise = rounded(math.sqrt(4 * rate * mean / log_uniform(rng, 0.5, 6)))
    height, pace = rounded(mean * uniform(rng, -2, 2)), rounded(uniform(rng, 1, 6) / horizon)
    turn = pace * horizon
    floor, slope, last, area = one_of(
        rng,
        (f"h * {pace} * t", f"h * {pace}", turn, turn * horizon / 2),
        (f"h * sin({pace} * t)", f"h * {pace} * cos({pace} * t)", *_wave(turn, pace)),
    )
    above = "x - y" if (second_state := chance(rng, 0.3)) else f"x - {floor}"
    drift, diffusion = f"kappa * (theta - ({above})) + {slope}", f"xi * sqrt({above})"
    process = sde(drift, diffusion, x0, horizon)
    if second_state:
        changes = {"x": f"({drift}) * dt + {diffusion} * dW", "y": f"{slope} * dt"}
        process = system(changes, {"x": x0, "y": 0.0}, horizon)
    root = SquareRootProcess(rate * mean, rate, noise, x0, horizon)
    if chance(rng, 0.5):
        payoff = draw_payoff(rng, "final(x)", root.final().mapped(lambda x: x + height * last))
    else:
        bond, square = (root.bond(n) * math.exp(-n * height * area) for n in (1, 2))
        payoff = Payoff("exp(-integral(x))", bond, float(np.sqrt(square - bond**2)))
    return Case(payoff, process, {"kappa": rate, "theta": mean, "xi": noise, "h": height}, 100)


def _wave(turn: float, pace: float) -> tuple[float, float]:
    """Returns the last value and the integral of sin(pace * t)."""
    return math.sin(turn), (1 - math.cos(turn)) / pace

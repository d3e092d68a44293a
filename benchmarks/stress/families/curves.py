"""Coefficients, payoffs and barriers that are given by tables."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ..case import Case, Extras, sde
from ..crowds import Crowd
from ..curves import Curve, draw_term_structure
from ..draws import chance, draw_maturity, log_uniform, one_of, rounded, rounded_within, uniform
from ..laws import Law, normal
from ..local_volatility import final_law
from ..payoffs import (
    Formula,
    above,
    call,
    draw_level,
    draw_payoff,
    event,
    knocked_out,
    priced,
    put,
    scaled,
)
from ..quadrature import Array
from ..statistic import Statistic
from ..walks import draw_arithmetic, draw_stock

_SPOT = 100.0
_LOCAL_STEPS = 200


def term_structure(rng: Generator) -> Case:
    horizon = draw_maturity(rng)
    r, r_extras = draw_term_structure(rng, "r", horizon, 0.03)
    size = log_uniform(rng, 0.1, 0.4) / max(horizon / 5, 1) ** 0.5
    sigma, sigma_extras = draw_term_structure(rng, "sigma", horizon, size)
    growth, spread = horizon * r.mean(horizon), math.sqrt(horizon) * sigma.mean(horizon, 2)
    law = normal(math.log(_SPOT) + growth - spread**2 / 2, spread).mapped(np.exp)
    extras = r_extras | sigma_extras
    if chance(rng, 0.25):
        points = sorted({draw_level(rng, law) for _ in range(one_of(rng, 3, 6, 30))})
        table = Curve(points, [uniform(rng, 0, 10) for _ in points], chance(rng, 0.5))
        payoff = priced(Formula("pays(final(x))", table.at, tuple(points)), law)
        extras |= table.declared("pays")
    else:
        payoff = draw_payoff(rng, "final(x)", law)
    return Case(
        scaled(payoff, "exp(-integral(r(t)))", math.exp(-growth)),
        sde("r(t) * x", one_of(rng, "sigma(t) * x", "x * sqrt(sigma(t)^2)"), _SPOT, horizon),
        steps=1 + len(r.breaks + sigma.breaks),
        extras=extras,
    )


def local_volatility(rng: Generator) -> Case:
    draw = one_of(rng, *[_smile] * 4, *[_surface] * 5, _two_regimes)
    return draw(rng, draw_maturity(rng)).draw_case(rng)


def moving_barrier(rng: Generator) -> Case:
    """Stepped, or straight between its points where the process is a Brownian motion."""
    draw, stepped = one_of(rng, draw_stock, draw_arithmetic), chance(rng, 0.4)
    walk, count, side = draw(rng), one_of(rng, 1, 2, 3, 5, 12), one_of(rng, -1, 1)
    horizon, gaps = walk.process["horizon"], rng.uniform(0.3, 1, count)
    times = [rounded(horizon * share, 4) for share in np.append(0, np.cumsum(gaps) / gaps.sum())]
    wander = np.cumsum(np.append(0, rng.normal(0, 0.6 / math.sqrt(count), count)))
    levels = walk.value(side * (log_uniform(rng, 0.2, 1.5) + wander))
    in_logs = draw is draw_stock and not stepped
    heights = np.log(levels) if in_logs else levels
    heights = np.array([rounded_within(h, np.ptp(heights) / 10) for h in heights])
    if stepped:
        heights[-1] = heights[-2]  # or the last instant would have a barrier of its own
    extras = Curve(times, heights.tolist(), stepped).declared("b")

    # Mirrored if need be, so that the barrier is a floor.
    floors = -side * walk.position(np.exp(heights) if in_logs else heights)
    ends = [(first, first if stepped else second) for first, second in pairwise(floors.tolist())]
    mirrored = above_floor(-side * walk.drift, np.diff(times) / horizon, ends)
    edges = np.sort(-side * mirrored.edges)
    survivors = Law(edges, lambda u: mirrored.density(-side * u), walk.value)

    distance = one_of(rng, "log(x) - b(t)", "x - exp(b(t))") if in_logs else "x - b(t)"
    alive = f"(minimum({distance}) > 0)" if side < 0 else f"(maximum({distance}) < 0)"
    if chance(rng, 0.4):
        payoff = event(alive, float(survivors.points()[1].sum()))
    else:
        option = one_of(rng, call, put, above)("final(x)", draw_level(rng, walk.final()))
        payoff = knocked_out(option, alive, survivors)
    return Case(payoff, walk.process, walk.parameters, 4 * count, extras)


def above_floor(drift: float, gaps: Array, ends: list[tuple[float, float]]) -> Law:
    """The last values of the paths that stay above a floor, which has these ends in each gap."""
    crowd = Crowd(drift, gaps.min())
    for gap, floor, following in zip(gaps, ends, ends[1:], strict=False):
        crowd = crowd.gathered(crowd.after(gap, max(floor[1], following[0]), floor=floor))
    return crowd.after(gaps[-1], ends[-1][1], floor=ends[-1])


def _smile(rng: Generator, horizon: float) -> Statistic:
    prices, shape = _draw_skew(rng, horizon)
    curve = Curve(prices, shape(1))
    extras = curve.declared("vol")
    return _local(rng, "vol(x)", lambda _, x: curve.at(x), max(curve.values), horizon, [], extras)


def _surface(rng: Generator, horizon: float) -> Statistic:
    prices, shape = _draw_skew(rng, horizon)
    shares = np.linspace(one_of(rng, 0, 0.1), one_of(rng, 1, 0.8, 1.5), one_of(rng, 2, 5, 20))
    times = [rounded(horizon * share, 4) for share in shares]
    grid = np.array([shape(1 / math.sqrt(0.5 + share)) for share in shares])

    def volatility(t: float, x: Array) -> Array:
        row, share = divmod(float(np.interp(t, times, range(len(times)))), 1)
        earlier, later = grid.take([int(row), int(row) + 1], axis=0, mode="clip")
        return np.interp(x, prices, earlier + share * (later - earlier))

    rows = [["t", *prices], *([t, *row] for t, row in zip(times, grid, strict=True))]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    extras = Extras(curves={"vol": {"file": "vol.csv"}}, files={"vol.csv": text})
    kinks = [time for time in times if time < horizon]
    return _local(rng, "vol(t, x)", volatility, grid.max(), horizon, kinks, extras)


def _two_regimes(rng: Generator, horizon: float) -> Statistic:
    """The diffusion jumps at the start, and x over it is a skew Brownian motion."""
    under = log_uniform(rng, 0.1, 10)
    over = rounded(under * log_uniform(rng, 0.4, 2.5))
    free = normal(0, math.sqrt(horizon))
    law = Law(
        free.edges,
        lambda z: free.density(z) * 2 * np.where(z > 0, under, over) / (under + over),
        lambda z: free.value(z) * np.where(z > 0, over, under),
    )
    extras = Curve([-1.0, 0.0], [under, over], stepped=True).declared("vol")
    process = sde("0", "vol(x)", 0, horizon)
    return Statistic("final(x)", law, process, steps=100 * _LOCAL_STEPS, extras=extras)


def _draw_skew(
    rng: Generator, horizon: float
) -> tuple[list[float], Callable[[float], list[float]]]:
    """Prices, and a function from a steepness to volatilities at them, perhaps noisy ones."""
    level = log_uniform(rng, 0.1, 0.4) / max(horizon / 2, 1) ** 0.5
    scores = np.linspace(-3, 2.5, one_of(rng, 3, 7, 15, 60))
    prices = [rounded(_SPOT * math.exp(score * level * horizon**0.5), 6) for score in scores]
    skew, smile, noise = rng.uniform(-0.35, 0.1), rng.uniform(0, 0.08), one_of(rng, 0, 0, 0.05)

    def shape(steepness: float) -> list[float]:
        logs = steepness * (skew * scores + smile * scores**2) + rng.normal(0, noise, len(scores))
        return [rounded(level * math.exp(log), 4) for log in logs.clip(-0.9, 0.9)]

    return prices, shape


def _local(
    rng: Generator,
    text: str,
    volatility: Callable[[float, Array], Array],
    highest: float,
    horizon: float,
    kinks: list[float],
    extras: Extras,
) -> Statistic:
    r = one_of(rng, 0.0, rounded(uniform(rng, -0.01, 0.06) / max(horizon / 5, 1)))
    law = final_law(volatility, highest, r, _SPOT, horizon, kinks)
    process = sde("r * x", f"{text} * x", _SPOT, horizon)
    return Statistic("final(x)", law, process, {"r": r}, _LOCAL_STEPS, extras)

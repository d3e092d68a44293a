"""Jumps, resets and stops."""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats

from ..case import Case, Extras, Payoff, Table, Unsuitable, sde, system
from ..draws import chance, draw_maturity, draw_scale, log_uniform, one_of, rounded, uniform


def _case(payoff: Payoff, process: Table, steps: float = 30, **events: Table) -> Case:
    return Case(payoff, process, steps=steps, extras=Extras(events=events))


def _merton(rng: Generator, count: float, mean: float, deviation: float) -> Case:
    """A put, whose value is a Poisson mixture of Black and Scholes's."""
    horizon, start = draw_maturity(rng), draw_scale(rng)
    rate, sigma = rounded(count / horizon), rounded(uniform(rng, 0.05, 0.5) / horizon**0.5)
    drift = rounded(-rate * math.expm1(mean + deviation**2 / 2))
    strike, jumps = rounded(start * rng.uniform(0.7, 1.3)), np.arange(2 * count + 60).round()
    centres = math.log(start) + (drift - sigma**2 / 2) * horizon + jumps * mean
    spreads = np.sqrt(sigma**2 * horizon + jumps * deviation**2)
    below = (math.log(strike) - centres) / spreads
    forwards = np.exp(centres + spreads**2 / 2 + stats.norm.logcdf(below - spreads))
    value = stats.poisson.pmf(jumps, rate * horizon) @ (strike * stats.norm.cdf(below) - forwards)
    jump = {
        "rate": rate,
        "draw": {"J": f"normal({mean}, {deviation})"},
        "set": {"x": one_of(rng, "x * exp(J)", "x + x * (exp(J) - 1)")},
    }
    payoff = Payoff(f"max({strike} - final(x), 0)", value, strike / 5)
    process = sde(f"{drift} * x", f"{sigma} * x", start, horizon)
    return _case(payoff, process, 30 + 30 * count, jump=jump)


def merton(rng: Generator) -> Case:
    return _merton(rng, log_uniform(rng, 0.01, 5), uniform(rng, -0.3, 0.1), uniform(rng, 0.01, 0.3))


def many_jumps(rng: Generator) -> Case:
    size = rng.uniform(0.1, 0.4) / math.sqrt(count := log_uniform(rng, 30, 500))
    return _merton(rng, count, rounded(size * rng.uniform(-0.5, 0.5)), rounded(size))


def shot_noise(rng: Generator) -> Case:
    """Jumps that fade, and that may be rare and huge."""
    horizon, is_rare = draw_maturity(rng), chance(rng, 0.6)
    count = log_uniform(rng, 1e-9, 1e-2) if is_rare else log_uniform(rng, 0.1, 20)
    rate, speed = rounded(count / horizon), rounded(log_uniform(rng, 0.1, 5) / horizon)
    size, offset = rounded(log_uniform(rng, 0.1, 3) / min(count, 1)), one_of(rng, 0, 0, 1000)
    law = one_of(rng, f"exponential({size})", f"uniform(0, 2 * {size})", f"normal({size}, {size})")
    value = offset - rate * size * math.expm1(-speed * horizon) / speed
    process = sde(f"{speed} * ({offset} - x)", f"{rounded(horizon**-0.5)}", offset, horizon)
    jump = {"rate": rate, "draw": {"J": law}, "set": {"x": "x + J"}}
    deviation = 1 + size * (count * 4 if is_rare else count**0.5)
    return _case(Payoff("final(x)", value, deviation), process, 300, jump=jump)


def growing_rate(rng: Generator) -> Case:
    """A rate that grows with the count, or towards a pole just beyond the horizon."""
    horizon = draw_maturity(rng)
    base = rounded(log_uniform(rng, 0.1, 5) / horizon)
    if chance(rng, 0.5):
        pole = rounded(horizon * (1 + log_uniform(rng, 1e-5, 1)), 9)
        scale = rounded(base * horizon)
        rate, mean = f"{scale} / ({pole} - t)", -scale * math.log1p(-horizon / pole)
        variance = mean
    else:
        feedback = rounded(rng.uniform(0.1, 3) / horizon)
        rate, mean = f"{base} + {feedback} * N", base / feedback * math.expm1(feedback * horizon)
        variance = mean * math.exp(feedback * horizon)
    payoff = Payoff("final(N)", mean, variance**0.5)
    birth = {"rate": rate, "set": {"N": "N + 1"}}
    return _case(payoff, system({"N": "0"}, {"N": 0}, horizon), 3000, birth=birth)


def jump_across_barrier(rng: Generator) -> Case:
    """The Laplace transform of a first passage with exponential jumps (Kou and Wang, 2003)."""
    drift, sigma, level = uniform(rng, -0.5, 1), uniform(rng, 0.2, 1), uniform(rng, 0.2, 2)
    rate, size, discount = uniform(rng, 0.2, 3), uniform(rng, 0.1, 2), uniform(rng, 0.5, 2)
    exponent = np.polymul([sigma**2 / 2, drift, -rate - discount], [-size, 1])
    near, far = np.sort(np.roots(np.polyadd(exponent, [rate])).real)[1:]
    value = (1 - near * size) * far * math.exp(-level * near)
    value = (value + (far * size - 1) * near * math.exp(-level * far)) / (far - near)
    events: dict[str, Table] = {
        "jump": {"rate": rate, "draw": {"J": f"exponential({size})"}, "set": {"x": "x + J"}},
        "passage": {"when": f"x >= {level}", "stop": True},
    }
    order = rng.permutation(list(events)).tolist()
    payoff = Payoff(f"final(exp(-{discount} * t))", value, 0.3)
    process = sde(str(drift), str(sigma), 0, rounded(12 / discount))
    return _case(payoff, process, 1000, **{name: events[name] for name in order})


def on_dates(rng: Generator) -> Case:
    """Straight maps of a mean-reverting state on some dates, often 0 and the horizon."""
    horizon, start = draw_maturity(rng), uniform(rng, -2, 2)
    speed, sigma = rounded(rng.uniform(0.1, 3) / horizon), rounded(horizon**-0.5)
    inner = (rounded(horizon * rng.uniform(0.01, 0.99)) for _ in range(rng.integers(4)))
    dates = sorted({*inner, *(date for date in (0, horizon) if chance(rng, 0.7))} or {horizon})
    factor, shift, spread = uniform(rng, -1.5, 1.5), uniform(rng, -1, 1), uniform(rng, 0, 1)
    mean, variance, time, squares = start, 0.0, 0.0, {}
    for date in sorted({*dates, horizon}):
        decay, time = math.exp(-speed * (date - time)), date
        mean, variance = mean * decay, variance * decay**2 + sigma**2 * (1 - decay**2) / 2 / speed
        if date in dates:
            mean, variance = factor * mean + shift, factor**2 * variance + spread**2
        squares[date] = mean**2 + variance
    read = one_of(rng, *squares)
    text, value = one_of(
        rng,
        (f"at(x^2, {read})", squares[read]),
        ("sum(x^2, D)", sum(squares[date] for date in dates)),
    )
    draw = {"U": f"normal({shift}, {spread})"}
    events = {"reset": {"on": "D", "draw": draw, "set": {"x": f"{factor} * x + U"}}}
    process = sde(f"-{speed} * x", str(sigma), start, horizon)
    return Case(
        Payoff(text, value, value), process, extras=Extras(dates={"D": dates}, events=events)
    )


def exit_from_interval(rng: Generator) -> Case:
    """The side and the time of a drifting walk's exit, which may start on a wall or outside."""
    width, sigma = draw_scale(rng), log_uniform(rng, 0.1, 10)
    tilt = rng.uniform(0.1, 3) * one_of(rng, -1, 1)
    drift = rounded(tilt * sigma**2 / 2 / width)
    start = rounded(width * one_of(rng, *rng.uniform(0.02, 0.98, 4), 0, 1.5))
    inside, decay = min(start, width), -2 * drift / sigma**2
    upper = math.expm1(decay * inside) / math.expm1(decay * width)
    time, unit = (upper * width - inside) / drift, (width / sigma) ** 2
    payoff = one_of(
        rng,
        Payoff(f"final(x >= {width})", upper, 0.5),
        Payoff(one_of(rng, "final(t)", "integral(1)"), time, unit / 5),
        Payoff(f"{drift} * final(t) + {start} - final(x)", 0, width / 2),
    )
    walls = ("x <= 0", f"x >= {width}")
    conditions = one_of(rng, walls, (f"max({', '.join(walls)})",), (f"x * ({width} - x) <= 0",))
    if len(conditions) == 1 and "max" not in conditions[0] and ">=" in payoff.text:
        raise Unsuitable  # rounding decides whether the product and the payoff agree on the wall
    events = {f"wall{n}": {"when": when, "stop": True} for n, when in enumerate(conditions)}
    process = sde(str(drift), str(sigma), start, rounded(unit * log_uniform(rng, 5, 1000)))
    return _case(payoff, process, 1000, **events)


def _passage_chance(drift: float, sigma: float, level: float, time: float) -> float:
    spread = sigma * math.sqrt(time)
    mirrored = 2 * drift * level / sigma**2 + stats.norm.logsf((level + drift * time) / spread)
    return float(stats.norm.sf((level - drift * time) / spread) + math.exp(mirrored))


def passages(rng: Generator) -> Case:
    """A lognormal state that reaches a level, and is flagged there, frozen or reset."""
    horizon, start = draw_maturity(rng), draw_scale(rng)
    sigma = rounded(rng.uniform(0.1, 0.6) / horizon**0.5)
    growth = rounded(rng.uniform(-0.3, 1) / horizon)
    wall = rounded(start * math.exp(rng.uniform(0.05, 0.5)))
    drift, level = growth - sigma**2 / 2, math.log(wall / start)
    chances = [_passage_chance(drift, sigma, n * level, horizon) for n in range(1, 300)]
    change = f"S * ({growth} * dt + {sigma} * dW)"
    payoff = Payoff("final(n)", chances[0], 0.5)
    changes: Table = {"n": 1}
    match one_of(rng, "flag", "freeze", "reset"):
        case "freeze":
            payoff, change = payoff._replace(text=f"final(S >= {wall})"), f"(1 - n) * {change}"
        case "reset":
            payoff, changes = Payoff("final(n)", sum(chances), 2), {"n": "n + 1", "S": start}
    process = system({"S": change, "n": "0"}, {"S": start, "n": 0}, horizon)
    return _case(payoff, process, 1000, passage={"when": f"S >= {wall}", "set": changes})

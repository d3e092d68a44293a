"""Contracts on dates, for a stock or a Brownian motion with drift."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import ncx2

from ..case import Case, Extras, Payoff
from ..crowds import Crowd
from ..draws import chance, log_uniform, one_of, rounded, rounded_within, uniform
from ..laws import Law, normal
from ..payoffs import draw_payoff, from_moments
from ..quadrature import Array, gauss, graded
from ..walks import Walk, draw_arithmetic, draw_stock
from ..watched_walks import WatchedWalk
from .barriers import draw_barrier_payoff


class Schedule(NamedTuple):
    text: str  # a count or a name
    shares: Array  # of the horizon
    extras: Extras

    @property
    def gaps(self) -> Array:
        return np.diff(self.shares, prepend=0)

    def case(self, payoff: Payoff, walk: Walk) -> Case:
        return Case(payoff, walk.process, walk.parameters, len(self.shares), self.extras)


def asian(rng: Generator) -> Case:
    """Geometric for a stock, arithmetic for a Brownian motion: the average of u is normal."""
    draw, pattern = one_of(
        rng,
        (draw_stock, "exp(average(log(x), {dates}))"),
        (draw_stock, "exp(sum(log(x), {dates}) / {count})"),
        (draw_arithmetic, "average(x, {dates})"),
    )
    walk = draw(rng)
    schedule = _draw_schedule(rng, walk, most=3000, to_the_end=chance(rng, 0.7))
    count = len(schedule.shares)
    later = np.arange(count, 0, -1) / count  # the share of the dates that each step moves
    law = normal(walk.drift * schedule.shares.mean(), math.sqrt(schedule.gaps @ later**2))
    text = pattern.format(dates=schedule.text, count=count)
    return schedule.case(draw_payoff(rng, text, law.mapped(walk.value)), walk)


def returns(rng: Generator) -> Case:
    walk = draw_stock(rng)
    schedule = _draw_schedule(rng, walk, most=1000, to_the_end=chance(rng, 0.8))
    return schedule.case(one_of(rng, _cliquet, _realised_variance)(rng, walk, schedule), walk)


def extreme(rng: Generator) -> Case:
    free = one_of(rng, draw_stock, draw_stock, draw_arithmetic)(rng)
    schedule = _draw_schedule(rng, free, most=400, to_the_end=True)
    walk = WatchedWalk(**vars(free), gaps=tuple(schedule.gaps))
    if chance(rng, 0.6):
        payoff = draw_barrier_payoff(rng, walk)
    else:
        text, side = one_of(rng, ("maximum(x)", 1), ("minimum(x)", -1))
        payoff = draw_payoff(rng, text, walk.extreme(side))
    text = payoff.text.replace("imum(x)", f"imum(x, {schedule.text})")
    return schedule.case(payoff._replace(text=text), walk)


def autocallable(rng: Generator) -> Case:
    """It is redeemed with its coupons on the first date that finds the stock above a trigger."""
    walk, count = draw_stock(rng), one_of(rng, 2, 3, 4, 6, 12)
    horizon, x0 = walk.process["horizon"], walk.process["x0"]
    times = [rounded(horizon * n / count, 4) for n in range(1, count)]
    first, fall = rng.uniform(-0.1, 0.6), one_of(rng, 0, rng.uniform(0, 0.5))
    triggers = [_typed_level(walk, first - fall * time / horizon) for time in times]
    coupon = rounded(100 * _spread(walk) * rng.uniform(0.1, 0.6) / count)
    amounts = [rounded(100 + coupon * n, 6) for n in range(1, count + 1)]
    protection = _typed_level(walk, -uniform(rng, 0.5, 1.5))

    r, powers = walk.parameters["r"], np.array([1, 2])
    crowd, moments = Crowd(walk.drift, shortest=1 / count), np.zeros(2)
    *gaps, last_gap = np.diff([0, *times, horizon]) / horizon
    calls = list(zip(times, triggers, amounts, strict=False))
    for gap, (time, trigger, amount) in zip(gaps, calls, strict=True):
        alive = crowd.gathered(crowd.after(gap, high=float(walk.position(np.asarray(trigger)))))
        called = crowd.masses.sum() - alive.masses.sum()
        crowd, moments = alive, moments + called * (amount * math.exp(-r * time)) ** powers
    values, masses = crowd.after(last_gap).mapped(walk.value).points([protection])
    redemption = np.where(values >= protection, amounts[-1], 100 * values / x0)
    moments += masses @ (math.exp(-r * horizon) * redemption[:, None]) ** powers

    text = "exp(-r * T) * redemption"
    for time, trigger, amount in reversed(calls):
        text = f"where(at(x, {time}) >= {trigger}, {amount} * exp(-r * {time}), {text})"
    last = f"where(final(x) >= {protection}, {amounts[-1]}, 100 * final(x) / {x0})"
    extras = Extras(definitions={"redemption": last})
    return Case(from_moments(text, *moments), walk.process, walk.parameters, count, extras)


def _cliquet(rng: Generator, walk: Walk, schedule: Schedule) -> Payoff:
    """A sum of independent returns, each with a floor and perhaps a cap."""
    spread, gaps = _spread(walk), schedule.gaps[:, None]
    typical = spread * math.sqrt(gaps.mean())
    floor = one_of(rng, 0.0, -rounded(min(typical * rng.uniform(0.2, 1.5), 0.9)))
    cap = one_of(rng, math.inf, rounded(typical * rng.uniform(0.3, 2)))
    text = f"max({one_of(rng, 'x / previous(x) - 1', '(x - previous(x)) / previous(x)')}, {floor})"
    if cap < math.inf:
        text = f"min({text}, {cap})"
    means, deviations = spread * walk.drift * gaps, spread * np.sqrt(gaps)
    low, high = (((math.log1p(end) - means) / deviations).clip(-10, 10) for end in (floor, cap))
    nodes, weights = (part.ravel() for part in gauss(np.linspace(0, 1, 17)))
    mean, square = np.zeros((2, len(gaps)))
    for start, end in ((-10, low), (low, high), (high, 10)):
        z = start + (end - start) * nodes
        masses = (end - start) * weights * normal(0, 1).density(z)
        paid = np.expm1(means + deviations * z).clip(floor, cap)
        mean, square = mean + (masses * paid).sum(axis=1), square + (masses * paid**2).sum(axis=1)
    deviation = math.sqrt(np.sum(square - mean**2))
    return Payoff(f"sum({text}, {schedule.text})", float(mean.sum()), deviation)


def _realised_variance(rng: Generator, walk: Walk, schedule: Schedule) -> Payoff:
    """A swap, or on even dates, where its law is chi-squared, any payoff."""
    move = one_of(rng, "log(x / previous(x))", "(log(x) - previous(log(x)))")
    text, gaps = f"(sum({move}^2, {schedule.text}) / T)", schedule.gaps
    unit, drift, count = walk.parameters["sigma"] ** 2, walk.drift, len(gaps)
    if schedule.text.isdigit() and count > 1:
        edges = graded(math.sqrt(count + drift**2) + 12, 64) ** 2
        law = Law(edges, lambda u: ncx2.pdf(u, count, drift**2), lambda u: unit * u / count)
        return draw_payoff(rng, text, law)
    variance = np.sum(2 * gaps**2 + 4 * drift**2 * gaps**3)
    return Payoff(text, float(unit * np.sum(gaps + (drift * gaps) ** 2)), unit * variance**0.5)


def _spread(stock: Walk) -> float:
    return stock.parameters["sigma"] * math.sqrt(stock.process["horizon"])


def _typed_level(stock: Walk, position: float) -> float:
    level = float(stock.value(np.asarray(position)))
    return rounded_within(level, level * _spread(stock))


def _draw_schedule(rng: Generator, walk: Walk, most: int, to_the_end: bool) -> Schedule:
    count = one_of(rng, one_of(rng, 1, 2, 4, 12, 52, 252, 365), int(log_uniform(rng, 2, most)))
    if to_the_end and chance(rng, 0.5):
        return Schedule(str(count), np.arange(1, count + 1) / count, Extras())
    gaps = one_of(
        rng,
        rng.uniform(0.2, 1, count),
        np.resize([1.0, 1, 1, 1, 3], count),  # working days
        np.append(min(count, 20), np.ones(count - 1)),  # a late start
    )
    horizon, last = walk.process["horizon"], 1 if to_the_end else rng.uniform(0.3, 0.99)
    times = [rounded(time, 7) for time in horizon * last * np.cumsum(gaps) / gaps.sum()]
    extras = Extras(dates={"fixings": times})
    return Schedule("fixings", np.array(times) / horizon, extras)

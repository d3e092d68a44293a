"""Derivatives of contracts on one stock in the Black-Scholes model."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ...case import Case, Payoff, Unsuitable
from ...crowds import Crowd
from ...derivatives import Number, Values
from ...draws import chance, log_uniform, one_of, rounded, uniform
from ...laws import normal
from ...markets import (
    discounted,
    draw_market,
    draw_pegged_market,
    level_at,
    stock_process,
    stock_walk,
)
from ...payoffs import event, from_moments, knocked_out, priced
from ...study import ABOVE, BELOW, CALL, PUT, Study, draw_option
from ...walks import Walk
from ...watched_walks import WatchedWalk


def european(rng: Generator) -> Case:
    return _european(rng, draw_market(rng))


def pegged(rng: Generator) -> Case:
    """The stock hardly moves, so the payoff's scale is tiny beside the spot and the rates."""
    if chance(rng, 0.6):
        return _european(rng, draw_pegged_market(rng))
    return _barrier(rng, one_of(rng, 0, 0, 12), draw_pegged_market)


def _european(rng: Generator, market: dict[str, Number]) -> Case:
    option = draw_option(rng)

    def price(values: Values) -> Payoff:
        return discounted(priced(option.on("final(x)", values), stock_walk(values).final()), values)

    return Study(price, market, stock_process(market)).draw_case(rng)


def barrier(rng: Generator) -> Case:
    return _barrier(rng, dates=0)


def dated_barrier(rng: Generator) -> Case:
    return _barrier(rng, dates=one_of(rng, 2, 4, 12, 12, 52, 252))


def lookback(rng: Generator) -> Case:
    """With a fixed strike B, or a floating one."""
    market, side, dates = draw_market(rng), one_of(rng, -1, 1), one_of(rng, 0, 0, 0, 4, 12, 52)
    extreme, floating = _extreme(side, dates), chance(rng, 0.3)
    option = one_of(rng, CALL, CALL, ABOVE) if side > 0 else one_of(rng, PUT, PUT, BELOW)
    if not floating:
        market = _with_barrier(rng, market, side)

    def price(values: Values) -> Payoff:
        walk = _watched(values, dates)
        law = walk.extreme(side)
        if not floating:
            return discounted(priced(option.on(extreme, values, "B"), law), values)
        mean, deviation = law.moments(np.positive)
        gap = mean - walk.final().moments(np.positive)[0]
        return discounted(Payoff(f"{extreme} - final(x)", gap, deviation), values)

    return Study(price, market, stock_process(market), steps=dates or 16).draw_case(rng)


def asian(rng: Generator) -> Case:
    """Geometric, so that the average of the logarithm is normal."""
    market, option, dates = draw_market(rng), draw_option(rng), one_of(rng, 0, 0, 2, 12, 52, 252)
    statistic = f"exp(average(log(x), {dates}))" if dates else "exp(average(log(x)))"
    gap = 1 / dates if dates else 0

    def price(values: Values) -> Payoff:
        walk = stock_walk(values)
        law = normal(walk.drift * (1 + gap) / 2, math.sqrt((1 + gap) * (2 + gap) / 6))
        return discounted(priced(option.on(statistic, values), law.mapped(walk.value)), values)

    return Study(price, market, stock_process(market), steps=dates or 16).draw_case(rng)


def fixing(rng: Generator) -> Case:
    """An option that is fixed on the date s, which may be the horizon, or that starts then."""
    market, option = draw_market(rng), draw_option(rng)
    horizon, starts = market["T"].value, chance(rng, 0.4)
    date = rounded(horizon * one_of(rng, 0.5, 0.25, uniform(rng, 0.05, 0.95)))
    if not starts and chance(rng, 0.4):
        market |= {"s": Number(horizon, horizon, side=-1), "T": Number(horizon, horizon, side=1)}
    else:
        left = horizon - date
        market["s"] = Number(date, left if starts else date, min(date, left))
        market["T"] = Number(horizon, left if starts else horizon, left)
    statistic = f"{market['x0'].value} * final(x) / at(x, s)" if starts else "at(x, s)"

    def price(values: Values) -> Payoff:
        later = {"x0": market["x0"].value, "T": values["T"] - values["s"]}
        walk = stock_walk({**values, **(later if starts else {"T": values["s"]})})
        return discounted(priced(option.on(statistic, values), walk.final()), values)

    return Study(price, market, stock_process(market), ("s", "s", "T"), 2).draw_case(rng)


def autocallable(rng: Generator) -> Case:
    """It is redeemed on the first date above K. At the end, below B, it follows the stock."""
    market, count = draw_market(rng), one_of(rng, 2, 3, 4, 6)
    spot = market["x0"]
    coupon = rounded(100 * spot.scale / spot.value * rng.uniform(0.1, 0.6) / count)
    market |= {"B": level_at(spot, -rng.uniform(0.5, 1.5)), "c": Number(coupon, 4 * coupon)}
    text = f"where(final(x) >= B, 100 + {count} * c, 100 * final(x) / {spot.value}) * exp(-r * T)"
    for n in range(count - 1, 0, -1):
        date = f"{n} * T / {count}"
        text = f"where(at(x, {date}) >= K, (100 + {n} * c) * exp(-r * {date}), {text})"

    def price(values: Values) -> Payoff:
        walk, powers = stock_walk(values), np.array([1, 2])
        trigger = float(walk.position(np.asarray(values["K"])))
        discount = math.exp(-values["r"] * values["T"] / count)
        crowd, moments = Crowd(walk.drift, shortest=1 / count), np.zeros(2)
        for n in range(1, count):
            alive = crowd.gathered(crowd.after(1 / count, high=trigger))
            called = crowd.masses.sum() - alive.masses.sum()
            moments += called * ((100 + n * values["c"]) * discount**n) ** powers
            crowd = alive
        ends, masses = crowd.after(1 / count).mapped(walk.value).points([values["B"]])
        paid = np.where(ends >= values["B"], 100 + count * values["c"], 100 * ends / spot.value)
        return from_moments(text, *moments + masses @ (discount**count * paid[:, None]) ** powers)

    return Study(price, market, stock_process(market), ("x0", "K", "B"), count).draw_case(rng)


def _barrier(
    rng: Generator, dates: int, draw: Callable[[Generator], dict[str, Number]] = draw_market
) -> Case:
    side, option = one_of(rng, -1, 1), draw_option(rng)
    kind = one_of(rng, "out", "out", "in", "touch")
    market = _with_barrier(rng, draw(rng), side)
    alive = f"({_extreme(side, dates)} {'<' if side > 0 else '>'} B)"

    def price(values: Values) -> Payoff:
        walk, formula = _watched(values, dates), option.on("final(x)", values)
        position = float(walk.position(np.asarray(values["B"])))
        survivors = walk.survivors(*sorted((position, -side * math.inf)))
        if kind == "touch":
            return discounted(event(f"1 - {alive}", 1 - float(survivors.points()[1].sum())), values)
        payoff = knocked_out(formula, alive, survivors)
        if kind == "in":
            free = priced(formula, walk.final())
            mean, square = free.value - payoff.value, _square(free) - _square(payoff)
            if not mean > free.value / 50:
                raise Unsuitable
            payoff = from_moments(f"{formula.text} * (1 - {alive})", mean, square)
        return discounted(payoff, values)

    return Study(price, market, stock_process(market), ("x0", "B"), dates or 16).draw_case(rng)


def _with_barrier(rng: Generator, market: dict[str, Number], side: int) -> dict[str, Number]:
    """The value has kinks where B meets the spot or the strike."""
    level = level_at(market["x0"], side * log_uniform(rng, 0.03, 1.8))
    rooms = {name: abs(level.value - market[name].value) for name in ("x0", "K")}
    if not all(rooms.values()):
        raise Unsuitable
    near = {name: market[name]._replace(room=room) for name, room in rooms.items()}
    return market | near | {"B": level._replace(room=min(rooms.values()))}


def _extreme(side: int, dates: int) -> str:
    return ("maximum" if side > 0 else "minimum") + (f"(x, {dates})" if dates else "(x)")


def _watched(values: Values, dates: int) -> Walk:
    walk = stock_walk(values)
    return WatchedWalk(**vars(walk), gaps=(1 / dates,) * dates) if dates else walk


def _square(payoff: Payoff) -> float:
    return payoff.value**2 + payoff.deviation**2

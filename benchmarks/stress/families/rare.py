"""Events with a chance between about 1e-6 and 1e-3."""

import math

import numpy as np
from numpy.random import Generator

from ..case import Case, Payoff, Table, Unsuitable
from ..draws import draw_horizon, log_uniform, one_of, rounded
from ..spectra import draw_power_law, power_law
from ..squared_norm import SquaredNorm
from ..walks import draw_walk
from . import barriers, boundaries, gaussian, linear_sdes


def tail(rng: Generator) -> Case:
    draw_statistic = one_of(
        rng,
        lambda rng: linear_sdes.draw_additive(rng, stiffest=10),
        linear_sdes.draw_multiplicative,
        lambda rng: boundaries.draw_cir(rng)[1],
        barriers.draw_extreme,
        gaussian.draw_linear_statistic,
    )
    return draw_statistic(rng).draw_case(rng, rare=True)


def small_ball(rng: Generator) -> Case:
    return one_of(rng, _in_norm, _in_norm, _in_corridor)(rng)


def _in_norm(rng: Generator) -> Case:
    process, norm = one_of(rng, _draw_brownian, lambda rng: draw_power_law(rng, 1.5, 4))(rng)
    # The level at which Chernoff's bound, which is some ten times too large, meets the target.
    rates = np.geomspace(1e-1, 1e7, 200) / norm.trace
    level = np.max((math.log(log_uniform(rng, 1e-5, 1e-2)) - norm.log_laplace(rates)) / rates)
    radius = rounded(math.sqrt(level))
    text = one_of(rng, f"norm(x) < {radius}", f"integral(x^2) <= {radius}^2")
    return Case(_rare_event(text, norm.chance_below(radius**2)), process)


def _in_corridor(rng: Generator) -> Case:
    walk = draw_walk(rng)
    # The chance falls like exp(-pi² / (2 width²)).
    width = math.pi / math.sqrt(-2 * math.log(log_uniform(rng, 1e-6, 1e-3)))
    below = one_of(rng, 0.5, rng.uniform(0.2, 0.8))
    corridor = barriers.corridor_at(walk, [-below * width, (1 - below) * width])
    payoff = _rare_event(corridor.text, barriers.chance_inside(walk, corridor))
    return Case(payoff, walk.process, walk.parameters)


def _draw_brownian(rng: Generator) -> tuple[Table, SquaredNorm]:
    horizon, expansion = draw_horizon(rng), one_of(rng, "karhunen-loeve", "levy-ciesielski")
    kind, shift = one_of(rng, ("brownian-motion", -0.5), ("brownian-bridge", 0))
    process: Table = {"kind": kind, "expansion": expansion, "horizon": horizon}
    return process, power_law((horizon / math.pi) ** 2, shift, 2)


def _rare_event(text: str, probability: float) -> Payoff:
    if not probability > 0:
        raise Unsuitable
    return Payoff(text, probability, math.sqrt(probability), rare=True)

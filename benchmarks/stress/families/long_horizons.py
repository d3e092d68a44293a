"""Horizons of many relaxation times: stationary laws, time averages and mean velocities."""

import math

import numpy as np
from numpy.random import Generator

from ..case import Case, Payoff, Table, Unsuitable, sde
from ..draws import chance, draw_scale, log_uniform, one_of, rounded, uniform
from ..equilibria import Well, washboard_travel
from ..payoffs import Formula, above, draw_level
from ..quadrature import Function
from ..statistic import Statistic

LONGEST = 2000  # in the force's own time scale
_FORGOTTEN = 20  # relaxation times, after which exp(-20) of the start is left
_STEPS_PER_TIME_SCALE = 100


def stationary(rng: Generator) -> Case:
    force, potential = _draw_force(rng)
    well, start = Well(potential, log_uniform(rng, 0.1, 1.5)), uniform(rng, -2, 2)
    shortest = _FORGOTTEN * well.relaxation_time()
    if shortest > LONGEST:
        raise Unsuitable
    units = Units(rng, log_uniform(rng, shortest, LONGEST))
    process = units.process(force, well.heat, start)
    if chance(rng, 0.5):
        law = well.law.mapped(lambda y: units.origin + units.length * y)
        return Statistic("final(x)", law, process, steps=units.steps).draw_case(rng)

    y = units.y
    text, function, kinks = one_of(
        rng,
        Formula(y, np.positive),
        Formula(f"{y}^2", np.square),
        Formula(f"abs({y})", np.abs),
        above(y, draw_level(rng, well.law)),
    )
    mean, deviation = well.time_average(function, kinks, start, units.duration)
    return Case(Payoff(f"average({text})", mean, deviation), process, steps=units.steps)


def velocity(rng: Generator) -> Case:
    tilt = one_of(rng, 1, 1, -1) * log_uniform(rng, 0.2, 3)
    heat, start = log_uniform(rng, 0.2, 3), one_of(rng, 0.0, uniform(rng, -3, 3))
    units = Units(rng, log_uniform(rng, 10, LONGEST))
    way, deviation = washboard_travel(tilt, heat, start, units.duration)
    force = one_of(rng, "{} - sin(y)", "{} - 2 * sin(y / 2) * cos(y / 2)").format(tilt)
    process = units.process(force, heat, start)
    mean, deviation = units.origin + units.length * (start + way), units.length * deviation
    text, divisor = one_of(rng, ("final(x)", 1.0), ("final(x) / T", units.horizon))
    return Case(Payoff(text, mean / divisor, deviation / divisor), process, steps=units.steps)


class Units:
    """The user's, in which x = origin + length y and time runs `rate` times as fast."""

    def __init__(self, rng: Generator, duration: float) -> None:
        self.length = one_of(rng, 1.0, draw_scale(rng))
        self.origin = one_of(rng, 0.0, 0.0, rounded(self.length * rng.uniform(-20, 20)))
        self.rate = one_of(rng, 1.0, duration, log_uniform(rng, 1e-2, 1e4))
        self.horizon = rounded(duration / self.rate)
        self.duration = self.rate * self.horizon
        self.steps = _STEPS_PER_TIME_SCALE * self.duration
        shifted = f"(x - {self.origin})" if self.origin else "x"
        self.y = shifted if self.length == 1 else f"({shifted} / {self.length})"

    def process(self, force: str, heat: float, start: float) -> Table:
        speed, drift = rounded(self.length * self.rate, 12), force.replace("y", self.y)
        return sde(
            drift if speed == 1 else f"{speed} * ({drift})",
            f"sqrt({rounded(2 * heat * self.rate * self.length**2, 12)})",
            rounded(self.origin + self.length * start, 12),
            self.horizon,
        )


def _draw_force(rng: Generator) -> tuple[str, Function]:
    """As text in y, with its potential."""
    tilt = uniform(rng, -0.3, 0.3)
    forces: list[tuple[str, Function]] = [
        ("-y", lambda y: y**2 / 2),
        ("-y^3", lambda y: y**4 / 4),
        (one_of(rng, "y - y^3", "y * (1 - y^2)"), lambda y: y**4 / 4 - y**2 / 2),
        (f"y - y^3 + {tilt}", lambda y: y**4 / 4 - y**2 / 2 - tilt * y),
        ("-tanh(y)", lambda y: np.logaddexp(y, -y) - math.log(2)),
        ("-y / sqrt(1 + y^2)", lambda y: np.hypot(1, y) - 1),
        ("-sign(y)", np.abs),
        ("-y / 4 - sin(2 * y)", lambda y: y**2 / 8 + np.sin(y) ** 2),
    ]
    return one_of(rng, *forces)

"""Problems whose bias falls as the square root of the step, as events between nodes are missed."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad
from scipy.special import ndtr

from ..case import Case, Payoff, Unsuitable, sde, system
from ..draws import chance, draw_horizon, draw_scale, log_uniform, one_of, rounded, rounded_within
from ..laws import normal
from ..payoffs import draw_payoff, event, from_moments
from ..walks import Walk, draw_arithmetic, draw_stock

_STEPS = 1e4  # that leave a bias of a hundredth of the deviation


class Passage:
    """A walk with a level on one side of its start."""

    def __init__(self, rng: Generator) -> None:
        self.walk: Walk = one_of(rng, draw_stock, draw_arithmetic)(rng)
        side = one_of(rng, -1, 1)
        start, level = self.walk.value(np.array([0, side * log_uniform(rng, 0.2, 2)]))
        level = rounded_within(level, abs(level - start))
        self.before, self.beyond = ("{} < ", "{} >= ") if side > 0 else ("{} > ", "{} <= ")
        self.before, self.beyond = f"{self.before}{level}", f"{self.beyond}{level}"
        self._distance = side * float(self.walk.position(np.asarray(level)))
        self._drift = side * self.walk.drift

    def chance_by(self, share: float = 1) -> float:
        """Returns the chance of a passage within this share of the horizon."""
        distance, drift, root = self._distance, self._drift, math.sqrt(share)
        reflected = math.exp(2 * drift * distance) * ndtr((-distance - drift * share) / root)
        return float(ndtr((drift * share - distance) / root) + reflected)

    def time(self, text: str) -> Payoff:
        """Returns the payoff that is the time of passage, or T."""
        if not self.chance_by() > 0.05:
            raise Unsuitable
        mean = quad(lambda share: 1 - self.chance_by(share), 0, 1)[0]
        square = quad(lambda share: 2 * share * (1 - self.chance_by(share)), 0, 1)[0]
        horizon = self.walk.process["horizon"]
        return from_moments(text, horizon * mean, horizon**2 * square)

    def case(self, payoff: Payoff) -> Case:
        return Case(payoff, self.walk.process, self.walk.parameters, _STEPS)


def stopped(rng: Generator) -> Case:
    """The coefficients vanish beyond a level."""
    passage = Passage(rng)
    process, moving = passage.walk.process, passage.before.format("x")
    pattern = one_of(rng, "where({}, {}, 0)", "({}) * {}")
    coefficients = {key: pattern.format(moving, process[key]) for key in ("drift", "diffusion")}
    if chance(rng, 0.6):
        payoff = event(passage.beyond.format("final(x)"), passage.chance_by())
    else:
        payoff = passage.time(f"integral({moving})")
    return replace(passage.case(payoff), process={**process, **coefficients})


def comparison(rng: Generator) -> Case:
    """The extreme of a comparison, of one state or of the sum of two."""
    passage = Passage(rng)
    summed = not passage.walk.parameters and chance(rng, 0.5)
    watched = "X + Y" if summed else "x"
    case = passage.case(
        one_of(
            rng,
            event(f"maximum({passage.beyond.format(watched)})", passage.chance_by()),
            event(f"minimum({passage.before.format(watched)})", 1 - passage.chance_by()),
        )
    )
    if not summed:
        return case
    drift, noise, x0 = map(case.process.get, ("drift", "diffusion", "x0"))
    changes = {"X": f"{drift} * dt + 0.6 * {noise} * dW1", "Y": f"0.8 * {noise} * dW2"}
    return replace(case, process=system(changes, {"X": x0, "Y": 0.0}, case.process["horizon"]))


def first_passage(rng: Generator) -> Case:
    """A Python function returns the first node beyond a level."""
    passage = Passage(rng)
    payoff = passage.time(f"passage({passage.beyond.format('x')})")
    return replace(passage.case(payoff), as_function=True)


def oscillating(rng: Generator) -> Case:
    """The noise jumps at the start. Each side has a half normal, the quieter one more often."""
    horizon, low = draw_horizon(rng), draw_scale(rng)
    high = rounded(low * log_uniform(rng, 1.2, 4) ** one_of(rng, 1, -1))
    free = normal(0, math.sqrt(horizon))
    law = replace(
        free.mapped(lambda w: w * np.where(w < 0, low, high)),
        density=lambda z: free.density(z) * 2 * np.where(z < 0, high, low) / (low + high),
    )
    process = sde("0", f"where(x < 0, {low}, {high})", 0.0, horizon)
    return Case(draw_payoff(rng, "final(x)", law), process, steps=_STEPS)

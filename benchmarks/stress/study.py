"""A value as a function of its problem's named numbers: all of a case but the derivative."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .case import Case, Extras, Payoff, Sensitivity, Table, Unsuitable
from .derivatives import Number, Values, differentiate, values_of
from .draws import chance, log_uniform, one_of, rounded
from .payoffs import Formula, above, below, call, put

LOOSEST, TIGHTEST = 0.1, 0.003  # of a derivative's size, for its rmse
_MOST_PLAIN_STEPS = 5e7  # that a pathwise derivative would need in plain Monte Carlo
_NOISE_OF_A_JUMP = 6  # how much noisier each derivative gets that a path's payoff lacks


class Option(NamedTuple):
    """A formula whose level has a name."""

    pattern: str
    shape: Callable[[str, float], Formula]

    def on(self, statistic: str, values: Values, level: str = "K") -> Formula:
        text = self.pattern.format(x=statistic, K=level)
        return self.shape(statistic, values[level])._replace(text=text)


CALL, PUT = Option("max({x} - {K}, 0)", call), Option("max({K} - {x}, 0)", put)
ABOVE, BELOW = Option("({x} > {K})", above), Option("where({x} < {K}, 1, 0)", below)


def draw_option(rng: Generator) -> Option:
    return one_of(rng, CALL, CALL, CALL, PUT, ABOVE, BELOW)


@dataclass(frozen=True)
class Study:
    price: Callable[[Values], Payoff]
    numbers: Mapping[str, Number]  # those that the process does not hold become parameters
    process: Table
    favourites: Sequence[str] = ()  # the names that set the family apart
    steps: float = 1
    extras: Extras = field(default_factory=Extras)
    bystanders: Sequence[str] = ("final(x)", "max(final(x) - K, 0)", "final(x) > K", "average(x)")

    def draw_case(self, rng: Generator) -> Case:
        values = values_of(self.numbers)
        payoff = self.price(values)
        sensitivity = self._draw_sensitivity(rng, payoff)
        held = {"T", *self.process}.union(
            *(self.process.get(table, ()) for table in ("initial", "correlation"))
        )
        parameters = {name: value for name, value in values.items() if name not in held}
        return Case(payoff, self.process, parameters, self.steps, self.extras, sensitivity)

    def _draw_sensitivity(self, rng: Generator, payoff: Payoff) -> Sensitivity:
        first, second = self._draw_name(rng), self._draw_name(rng)
        names = one_of(rng, [first], [first], [first], [first, first], [first, second])
        truth = differentiate(lambda values: self.price(values).value, self.numbers, names)
        natural = payoff.deviation / math.prod(self.numbers[name].scale for name in names)
        # A derivative that is lost altogether should show, so few may be near zero.
        if abs(truth.value) < natural / 20 and chance(rng, 0.9):
            raise Unsuitable
        size = max(abs(truth.value), natural * one_of(rng, 1, 1 / 4))

        lacking = len(names) - 1 + any(sign in payoff.text for sign in "<>")
        affordable = math.sqrt(self.steps / _MOST_PLAIN_STEPS) * _NOISE_OF_A_JUMP**lacking
        tightest = np.clip(affordable * natural / size, TIGHTEST * len(names), LOOSEST)
        rmse = rounded(size * log_uniform(rng, tightest, LOOSEST), 2)
        if not truth.error < rmse / 10:
            raise Unsuitable
        return Sensitivity(",".join(names), truth.value, rmse, self._draw_outputs(rng, payoff))

    def _draw_name(self, rng: Generator) -> str:
        favoured = self.favourites and chance(rng, 0.6)
        return one_of(rng, *(self.favourites if favoured else self.numbers))

    def _draw_outputs(self, rng: Generator, payoff: Payoff) -> dict[str, str]:
        if chance(rng, 0.75):
            return {}
        others = rng.permutation(list(self.bystanders))[: rng.integers(1, 4)].tolist()
        outputs = [(f"other{n}", text) for n, text in enumerate(others, 1)]
        outputs.insert(rng.integers(len(outputs) + 1), ("value", payoff.text))
        return dict(outputs)

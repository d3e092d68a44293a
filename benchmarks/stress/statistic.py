"""A statistic of a process, with its law: all of a case but the payoff."""

from dataclasses import dataclass, field

from numpy.random import Generator

from .case import Case, Extras, Table
from .laws import Law
from .payoffs import draw_payoff, draw_rare_payoff


@dataclass(frozen=True)
class Statistic:
    text: str
    law: Law
    process: Table
    parameters: Table = field(default_factory=dict)
    steps: float = 1
    extras: Extras = field(default_factory=Extras)

    def draw_case(self, rng: Generator, rare: bool = False) -> Case:
        payoff = (draw_rare_payoff if rare else draw_payoff)(rng, self.text, self.law)
        return Case(payoff, self.process, self.parameters, self.steps, self.extras)

"""The axes of the tables: what the pilot saw, and a margin that grows if paths leave it."""

from dataclasses import dataclass

import sympy

from rbmc.backends.stock.tables import Axis
from rbmc.problem.expressions.functions import X
from rbmc.schemes.probing.pilot import Pilot

MARGINS = (0.08, 0.6, 3.0, 12.0)  # at each end, in spans of the pilot's range


@dataclass(frozen=True)
class Ranges:
    """Gives each table its axis, for the levels from `coarsest` on."""

    pilot: Pilot
    coarsest: int
    widenings: int

    def of(self, statistic: sympy.Symbol) -> Axis:
        low, high = self.pilot.reach(statistic, self.coarsest)
        return Axis.around(low, high, MARGINS[self.widenings])

    def of_states(self) -> Axis:
        return self.of(X)

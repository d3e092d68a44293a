"""Says what varies in a kind of process."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from rbmc.problem.expressions.functions import TIME, X


@dataclass(frozen=True)
class Variables:
    """These are the symbols that vary in a process."""

    states: Mapping[str, sympy.Symbol] = field(default_factory=lambda: {X.name: X})
    # Those that only the process's own expressions have, such as a kernel's s, or dt and dW.
    others: Mapping[str, sympy.Symbol] = field(default_factory=dict)
    dimension: int = 1  # of the index set: 1 for time, more for a sheet, 0 for none
    gaussian: bool = True  # then it is expanded in a series, and has no steps to put dates on

    @property
    def on_path(self) -> dict[str, sympy.Symbol]:
        """Returns the variables that may stand within a statistic."""
        return {**self.states, **({TIME.name: TIME} if self.dimension == 1 else {})}

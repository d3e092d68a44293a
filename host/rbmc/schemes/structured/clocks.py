"""A state that moves at a constant pace is time by another name, and gets time's grid."""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from rbmc.problem.dynamics import Dynamics
from rbmc.problem.statistics import Extreme, Integral, Statistic


def with_time_for_clocks(
    dynamics: Dynamics, statistics: Mapping[sympy.Symbol, Statistic]
) -> tuple[Dynamics, dict[sympy.Symbol, Statistic]]:
    clocks = dynamics.clocks
    equations = tuple(equation.substituted(clocks) for equation in dynamics.equations)
    return replace(dynamics, equations=equations), {
        symbol: replace(statistic, of=statistic.of.xreplace(clocks))
        if isinstance(statistic, Integral | Extreme)
        else statistic
        for symbol, statistic in statistics.items()
    }

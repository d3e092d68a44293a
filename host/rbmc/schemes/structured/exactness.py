"""Whether a single step from node to node draws all that the functional reads exactly."""

from collections.abc import Collection, Sequence
from itertools import combinations

import sympy

from rbmc.graph.nodes import is_number
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.statistics import Extreme, Integral, Statistic
from rbmc.schemes.structured.factors import Factor
from rbmc_model.formats import FloatArray


def _gaussian(factor: Factor) -> bool:
    noise = sympy.Add(*(loading**2 for loading in factor.loadings.values()))
    return not (factor.boundaries or factor.needs_corrector or noise.free_symbols & factor.states)


def _bridge(extreme: Extreme, factors: Sequence[Factor]) -> bool:
    """Whether the quantity is a Brownian motion with drift, or grows with one."""
    read = [factor for factor in factors if extreme.of.has(factor.state)]
    if not all(factor.slope.is_zero for factor in read):
        return False
    symbols = (TIME, *(factor.state for factor in read))
    straight = extreme.of.is_polynomial(*symbols) is True and not any(
        derivative(extreme.of, symbol).free_symbols for symbol in symbols
    )
    return extreme.of.is_Symbol or (straight and not any(factor.logarithmic for factor in read))


def is_exact(
    factors: Sequence[Factor],
    correlation: FloatArray,
    statistics: Collection[Statistic],
    varying: set[sympy.Symbol],
    corridor: bool,
) -> bool:
    """Whether steps from node to node have no discretisation error.

    `varying` are the averages whose parts change within a step. A `corridor` is two extremes that
    one bridge decides together.
    """
    extremes = [statistic for statistic in statistics if isinstance(statistic, Extreme)]
    integrands = [statistic.of for statistic in statistics if isinstance(statistic, Integral)]
    if not all(map(_gaussian, factors)) or any(g.free_symbols - {TIME} for g in integrands):
        return False
    if len(extremes) > 1 + corridor or not all(_bridge(extreme, factors) for extreme in extremes):
        return False

    def even_noise(factor: Factor) -> bool:
        return not any(loading.free_symbols & varying for loading in factor.loadings.values())

    def exact_alone(factor: Factor) -> bool:
        if extremes or not factor.slope.is_zero:
            return even_noise(factor) and not factor.drift.free_symbols & varying
        return even_noise(factor) or len(factor.loadings) == 1

    def exact_together(a: Factor, b: Factor) -> bool:
        """Whether two factors that share normals weigh the moments of a step alike."""
        if all(is_number(correlation[j, k], 0) for j in a.loadings for k in b.loadings):
            return True
        return a.slope == b.slope and even_noise(a) and even_noise(b)

    return all(map(exact_alone, factors)) and all(
        exact_together(*pair) for pair in combinations(factors, 2)
    )

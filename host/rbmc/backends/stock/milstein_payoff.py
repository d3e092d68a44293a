"""Recognises the functionals that the Milstein lanes can evaluate."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.backends.lanes import PayoffScale
from rbmc.backends.stock.payoff_tables import LARGEST_SHIFT, integrand_table, payoff_table
from rbmc.backends.stock.ranges import Ranges
from rbmc.backends.stock.tables import Axis, Fit
from rbmc.errors import DoesNotFit
from rbmc.graph.nodes import apply
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import FINAL, MAXIMUM, Functional
from rbmc.schemes.milstein.monitors import Digital, EndValue, Switch
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc_model import extremes, milstein, table
from rbmc_model.formats import MAX_LEVEL, OPERAND_BITS, POSITION_BITS, FloatArray, IntArray


class PayoffTables(NamedTuple):
    """These are the tables and registers with which a lane evaluates a functional."""

    tables: dict[int, IntArray]
    scale: PayoffScale
    registers: Callable[[int], dict[str, int]]  # of a level


def compile_payoff(scheme: MilsteinScheme, ranges: Ranges, states: Axis) -> PayoffTables:
    """Returns the tables for the scheme's functional, or raises DoesNotFit."""
    monitor = scheme.monitor
    if isinstance(monitor, Switch):
        return _switch(scheme, monitor, states)
    if isinstance(monitor, EndValue):
        functional = monitor.functional
        accumulated = [symbol for symbol in functional.statistics if symbol != FINAL]
        if not accumulated:
            entries, scale = payoff_table(numerical(functional.outer, FINAL), states)
            return PayoffTables({table.PAYOFF: entries}, scale, lambda level: {})
        if len(accumulated) == 1:
            return _accumulator(functional, accumulated[0], scheme.law.horizon, ranges, states)
    raise DoesNotFit("the payoff depends on more than one statistic of the path")


def _floating_ratio(outer: sympy.Expr, symbol: sympy.Symbol) -> float:
    """Returns the r for which `outer` is a function of final(x) + r * symbol alone."""
    ratios = []

    def visit(node: sympy.Expr) -> None:
        if node in (FINAL, symbol):
            raise DoesNotFit("the payoff depends on more than one statistic of the path")
        parts = dict(node.as_coefficients_dict()) if node.is_Add else {}
        if FINAL in parts and symbol in parts:
            ratios.append(float(parts.pop(symbol) / parts.pop(FINAL)))
        for part in parts or ([] if node.is_Add else node.args):
            visit(part)

    visit(outer)
    if not np.allclose(ratios, ratios[0], rtol=1e-12, atol=0):
        raise DoesNotFit("the payoff depends on more than one statistic of the path")
    return ratios[0]


def _accumulator(
    functional: Functional, symbol: sympy.Symbol, horizon: float, ranges: Ranges, states: Axis
) -> PayoffTables:
    """The lane works out z = gain * statistic + final_sign * final(x), and the payoff of z."""
    integrates = symbol in functional.integrands
    integrand = horizon * functional.integrands[symbol] if integrates else X
    if integrand.has(TIME):
        raise DoesNotFit("the integrand depends on t")
    side = -1 if symbol == MAXIMUM else 1  # the lane keeps the least of the integrand
    reach, gain, final_sign = ranges.of(symbol), float(side), 0
    half_width = reach.half_width
    if FINAL in functional.statistics:
        ratio = _floating_ratio(functional.outer, symbol)
        gain, half_width = side * abs(ratio), 2 * states.half_width
        final_sign = round(gain / ratio)
        if abs(gain) * reach.half_width > 1.5 * states.half_width:
            raise DoesNotFit("the end value and the other statistic differ too much in size")
    accumulators = Axis(gain * reach.middle, half_width)
    terms, shift = integrand_table(numerical(gain * integrand, X), states, accumulators)
    outer = numerical(functional.outer, symbol, FINAL)
    entries, scale = payoff_table(lambda z: outer(z / gain, states.middle), accumulators)
    mode = milstein.AVERAGE if integrates else milstein.EXTREME
    return PayoffTables(
        {table.PAYOFF: entries, table.INTEGRAND: terms},
        scale,
        lambda level: {
            "mode": mode,
            "accumulator_shift": shift + level * integrates,
            "final_sign": final_sign,
            "maximises": side < 0,
        },
    )


def _switch(scheme: MilsteinScheme, monitor: Switch, states: Axis) -> PayoffTables:
    """The lane works out offset + payoff * chance, where the chance may be that of leaving."""
    law, (low, high, inside, outside) = scheme.law, monitor.corridor
    complement = not outside.is_Number
    if complement and not inside.is_Number:
        raise DoesNotFit("the payoff depends on the end value on both sides of the barrier")
    varying, constant = (outside, inside) if complement else (inside, outside)
    entries, scale = payoff_table(numerical(varying, FINAL), states, offset=float(constant))

    def deviation(x: FloatArray) -> FloatArray:
        """Returns the noise's deviation over the whole horizon, in positions."""
        spread = np.abs(law.coefficients(x, 0)[1]) * math.sqrt(law.horizon)
        return spread * (2 ** (POSITION_BITS - 1) / states.half_width)

    # The reference is the deviation at the barriers, which is where the chance matters.
    nearest = (states.middle - states.half_width, states.middle + states.half_width)
    barriers = np.clip([barrier for barrier in (low, high) if math.isfinite(barrier)], *nearest)
    reference = float(np.nanmax(deviation(np.append(barriers, law.x0))))
    if not 0 < reference < math.inf:
        raise DoesNotFit("the diffusion vanishes at the start and at the threshold")
    headroom = extremes.GAP_HEADROOM - extremes.DEVIATION_BITS
    gap_shift = round(math.log2(reference)) + headroom
    if not MAX_LEVEL // 2 <= gap_shift <= LARGEST_SHIFT:
        raise DoesNotFit("the noise is too small beside the drift to resolve the threshold")

    digital = isinstance(monitor, Digital)
    largest_ratio = 2 ** (OPERAND_BITS - 1 - extremes.RATIO_BITS) * 0.999

    def ratio(x: FloatArray) -> FloatArray:
        return np.minimum(
            (2 ** (gap_shift - headroom) / deviation(x)) ** (2 - digital), largest_ratio
        )

    if digital:
        weights = Fit.of(partial(apply, "ndtr"), Axis(0, 8))
    else:
        weights = Fit.of(lambda u: -np.expm1(-np.maximum(u, 0)), Axis(0, 16))
    ratios = Fit.of(ratio, states).within(0, largest_ratio)
    tables = {
        table.PAYOFF: entries,
        table.INTEGRAND: ratios.entries(2.0**-extremes.RATIO_BITS),
        table.WEIGHT: weights.within(0, 1).entries(1 / extremes.CERTAIN),
    }
    far = 7 * states.half_width
    low, high = np.clip((low, high), states.middle - far, states.middle + far).tolist()
    return PayoffTables(
        tables,
        scale,
        lambda level: {
            "mode": milstein.DIGITAL if digital else milstein.SURVIVAL,
            "complement": complement,
            "gap_shift": gap_shift - level // 2,
            "low": states.code(low, POSITION_BITS),
            "high": min(states.code(high, POSITION_BITS), 2 ** (milstein.BARRIER_BITS - 1) - 1),
        },
    )

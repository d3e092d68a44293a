"""The tables that end every stock lane: the integrand of a path's statistic, and the payoff."""

from collections.abc import Callable

from rbmc.backends.lanes import PayoffScale
from rbmc.backends.stock.tables import Axis, Fit, exponent_for
from rbmc.errors import DoesNotFit
from rbmc_model.formats import GUARD_BITS, MAX_LEVEL, POSITION_BITS, FloatArray, IntArray
from rbmc_model.payoff import INTEGRAND_DROPPED_BITS, PAYOFF_DROPPED_BITS, ZOOM_BITS

LARGEST_SHIFT = 31


def payoff_table(
    function: Callable[[FloatArray], FloatArray], axis: Axis, offset: float | None = None
) -> tuple[IntArray, PayoffScale]:
    fit = Fit.of(function, axis)
    offset = fit.middle if offset is None else offset
    fit = fit.minus(offset)
    if not fit.peak < 1e150:
        raise DoesNotFit("the payoff overflows in the range of the paths")
    unit = fit.finest_unit or 1e-150  # a constant payoff is its offset
    return fit.entries(unit), PayoffScale(offset, unit * 2 ** (PAYOFF_DROPPED_BITS - GUARD_BITS))


def integrand_table(
    function: Callable[[FloatArray], FloatArray], states: Axis, statistic: Axis
) -> tuple[IntArray, int]:
    """Tabulates a statistic's integrand, and gives the `accumulator_shift` for a single term."""
    fit = Fit.of(function, states).minus(statistic.middle)
    gain_bits = ZOOM_BITS + GUARD_BITS - INTEGRAND_DROPPED_BITS
    coarsest_unit = statistic.half_width * 2.0 ** (gain_bits - (POSITION_BITS - 1))
    shift = exponent_for(fit.finest_unit, coarsest_unit, LARGEST_SHIFT - MAX_LEVEL)
    if shift < 0:
        raise DoesNotFit("the integrand varies over a thousand times more than its integral")
    return fit.entries(coarsest_unit / 2**shift), shift

"""A problem as the gateware holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rbmc.backends.stock import twin
from rbmc.backends.stock.tables import Axis, DoesNotFit, Fit, exponent_for
from rbmc_model.formats import (
    GUARD_BITS,
    MAX_LEVEL,
    POSITION_BITS,
    FloatArray,
    IntArray,
)
from rbmc_model.job import Feature, Job, Settings
from rbmc_model.payoff import INTEGRAND_DROPPED_BITS, PAYOFF_DROPPED_BITS, ZOOM_BITS, Sums

LARGEST_SHIFT = 31


@dataclass(frozen=True)
class PayoffScale:
    """A payoff is offset + unit * its integer."""

    offset: float
    unit: float


@dataclass(frozen=True)
class Program:
    memory: IntArray
    scale: PayoffScale
    settings: Mapping[tuple[int, bool], Settings]  # by level and coupling; others need the CPU

    def before(self, level: int) -> "Program":
        kept = {key: own for key, own in self.settings.items() if key[0] < level}
        return Program(self.memory, self.scale, kept)

    @property
    def needs(self) -> Feature:
        return next(iter(self.settings.values())).needs

    def memory_for(self, settings: Settings) -> IntArray:
        return self.memory

    def scales(self, settings: Settings) -> tuple[PayoffScale, ...]:
        return (PayoffScale(0.0, self.scale.unit) if settings.coupled else self.scale,)

    def sums(self, job: Job) -> tuple[Sums, ...]:
        return (twin.sums(self.memory, job),)


def terms_from(coarsest: int, finest: int) -> list[tuple[int, bool]]:
    return [(level, level > coarsest) for level in range(coarsest, finest + 1)]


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
    """The table whose mean along a path is the statistic, and `accumulator_shift` for a single term."""
    fit = Fit.of(function, states).minus(statistic.middle)
    gain_bits = ZOOM_BITS + GUARD_BITS - INTEGRAND_DROPPED_BITS
    coarsest_unit = statistic.half_width * 2.0 ** (gain_bits - (POSITION_BITS - 1))
    shift = exponent_for(fit.finest_unit, coarsest_unit, LARGEST_SHIFT - MAX_LEVEL)
    if shift < 0:
        raise DoesNotFit("the integrand varies over a thousand times more than its integral")
    return fit.entries(coarsest_unit / 2**shift), shift

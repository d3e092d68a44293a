"""Compiles an SDE into the tables and registers of the Milstein lane."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbmc.backends.stock.milstein_payoff import compile_payoff
from rbmc.backends.stock.payoff_tables import LARGEST_SHIFT
from rbmc.backends.stock.program import StockProgram, terms_from
from rbmc.backends.stock.ranges import Ranges
from rbmc.backends.stock.tables import Axis, Fit, exponent_for, memory_of
from rbmc.errors import DoesNotFit
from rbmc.problem.diffusion import Diffusion
from rbmc.schemes.milstein.monitors import EndValue
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc_model import milstein, quantile, table
from rbmc_model.formats import (
    GUARD_BITS,
    MAX_LEVEL,
    NORMAL_FRACTION_BITS,
    POSITION_BITS,
    SEGMENTS,
    STATE_BITS,
    IntArray,
)

_FINEST = MAX_LEVEL - 1
_LARGEST_NORMAL = 6.4
_NOISE_ROOM = 15 - MAX_LEVEL // 2  # of a four-bit shift on level 0
_JUMPS = "a single step can jump far beyond the range of the paths"


class _Noise(NamedTuple):
    """These are the tables of (B + C dW) dW, and their shifts on level 0."""

    tables: dict[int, IntArray]
    shift: int
    curvature_shift: int
    affine: bool = False


@dataclass(frozen=True)
class _Dynamics:
    """This tabulates an SDE's coefficients. Time is rescaled to [0, 1]. Each table gets the finest
    unit that the shifts can undo."""

    law: Diffusion
    states: Axis
    coarsest: int

    @property
    def _state_unit(self) -> float:
        return self.states.half_width / 2 ** (STATE_BITS - 1)

    def _fit(self, coefficient: int, axis: Axis) -> Fit:
        scale = math.sqrt(self.law.horizon) if coefficient == 1 else self.law.horizon
        return Fit.of(lambda x: self.law.coefficients(x, 0)[coefficient] * scale, axis)

    def drift(self) -> tuple[IntArray, int]:
        """Returns the drift's table, and its shift on level 0."""
        # The lane truncates the position, by half of what it drops on average.
        lag = self.states.half_width * 2.0 ** (milstein.DRIFT_DROPPED_BITS - POSITION_BITS)
        fit = self._fit(0, self.states._replace(middle=self.states.middle + lag))
        unit = self._state_unit * 2 ** (milstein.DRIFT_HEADROOM + GUARD_BITS)
        shift = exponent_for(fit.finest_unit, unit, LARGEST_SHIFT - MAX_LEVEL)
        if shift + self.coarsest < 0:
            raise DoesNotFit(_JUMPS)
        return fit.entries(unit / 2**shift), shift

    def _noise_unit(self, gain: float) -> tuple[float, int]:
        """Returns the unit of B for normals that are `gain` times too large, and
        the shift that undoes it."""
        diffusion, curvature = self._fit(1, self.states), self._fit(2, self.states)
        # B + C dW must fit the multiplier for the largest increment, which a coarse step takes.
        largest_increment = _LARGEST_NORMAL * math.sqrt(2 / 2**self.coarsest)
        slope = diffusion.finest_unit + curvature.finest_unit * largest_increment
        unit = self._state_unit * 2 ** (milstein.NOISE_HEADROOM + NORMAL_FRACTION_BITS) * gain
        shift = exponent_for(slope, abs(unit), _NOISE_ROOM)
        return unit / 2**shift, shift

    def curved_noise(self) -> _Noise:
        unit, shift = self._noise_unit(1)
        if shift + self.coarsest // 2 < 0:
            raise DoesNotFit(_JUMPS)
        curvature_shift = -(self.coarsest // 2)
        curvature_unit = unit * 2.0 ** (
            NORMAL_FRACTION_BITS - milstein.MILSTEIN_SHIFT - curvature_shift
        )
        tables = {
            table.NOISE: quantile.normal_pages(1),
            table.DIFFUSION: self._fit(1, self.states).entries(unit),
            table.CURVATURE: self._fit(2, self.states).entries(curvature_unit),
        }
        return _Noise(tables, shift, curvature_shift)

    def affine_noise(self) -> _Noise | None:
        """Returns the tables for an affine diffusion, or None. The normals take the mantissa of b',
        which leaves B a power of two as its slope."""
        fit = self._fit(1, self.states)
        climb, tolerance = fit.ends[-1] - fit.starts[0], fit.finest_unit / 2
        climb *= abs(climb) > tolerance
        line = climb * np.arange(SEGMENTS) / SEGMENTS
        if np.abs(fit.starts - fit.starts[0] - line).max() > tolerance:
            return None
        volatility = float(climb) / (2 * self.states.half_width)
        gain, exponent = math.frexp(volatility) if volatility else (1.0, 0)
        unit, shift = self._noise_unit(gain)
        rise = volatility * (2 * self.states.half_width / SEGMENTS) / unit
        whole_rise = round(rise)
        if not (
            whole_rise in milstein.AFFINE_RISES
            and math.isclose(rise, whole_rise)
            and min(shift, -exponent) + self.coarsest // 2 >= 0
            and -exponent <= _NOISE_ROOM
        ):
            return None
        first = round(fit.starts[0] / unit)
        tables = {
            table.NOISE: quantile.normal_pages(gain),
            **milstein.affine_tables(first, whole_rise),
        }
        return _Noise(tables, shift, -exponent, affine=True)


def compile_milstein(scheme: MilsteinScheme, ranges: Ranges, normal_bits: int) -> StockProgram:
    """Returns the program for a Milstein lane, or raises DoesNotFit."""
    law = scheme.law
    if not law.autonomous:
        raise DoesNotFit("the drift or the diffusion depends on t")
    if ranges.coarsest > _FINEST:
        raise DoesNotFit(f"the lane's levels end with {_FINEST}")
    states = ranges.of_states()
    dynamics = _Dynamics(law, states, ranges.coarsest)
    drift, drift_shift = dynamics.drift()
    # Only payoffs of the end value can scale their normals: bridges come from the ROM.
    plain = type(scheme.monitor) is EndValue and not scheme.quiet_end
    noise = (plain and dynamics.affine_noise()) or dynamics.curved_noise()
    payoff = compile_payoff(scheme, ranges, states)
    settings = {
        (level, coupled): milstein.MilsteinSettings(
            level=level,
            coupled=coupled,
            normal_bits=normal_bits,
            start=states.code(law.x0, STATE_BITS),
            drift_shift=drift_shift + level,
            curvature_shift=noise.curvature_shift + level // 2,
            noise_shift=noise.shift + level // 2,
            quiet_end=scheme.quiet_end,
            affine=noise.affine,
            **payoff.registers(level),
        )
        for level, coupled in terms_from(ranges.coarsest, min(scheme.finest, _FINEST))
    }
    memory = memory_of({table.DRIFT: drift, **noise.tables, **payoff.tables})
    return StockProgram(memory, payoff.scale, settings)

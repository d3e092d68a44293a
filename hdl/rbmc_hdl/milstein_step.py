"""The datapath of one Milstein step, of which a lane has one or three."""

from typing import NamedTuple

from amaranth import Value

from rbmc_hdl.lane import Lane, beyond
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.quantile import quantile
from rbmc_hdl.table import loadable, lookup
from rbmc_model import table
from rbmc_model.formats import COUNT_BITS, GUARD_BITS, OPERAND_BITS, SEGMENTS, STATE_BITS
from rbmc_model.milstein import (
    BEND_BITS,
    DRIFT_DROPPED_BITS,
    DRIFT_HEADROOM,
    NOISE_HEADROOM,
    SUBPOSITION_BITS,
    MilsteinSettings,
)


def operand(value: Value) -> Value:
    return value[:OPERAND_BITS].as_signed()


def position_of(x: Value) -> Value:
    return x[SUBPOSITION_BITS:STATE_BITS]


class Move(NamedTuple):
    x: Timed  # wrapped around if it has overflowed
    overflowed: Timed
    diffusion: Timed


class SteppingLane(Lane):
    """States and statistics that leave their range wrap around, and count as overflows."""

    def __init__(self) -> None:
        super().__init__(MilsteinSettings)

    def _last_sample(self, pipe: Pipeline) -> Value:
        return pipe.registered((self.job.draw.samples - 1)[:COUNT_BITS])

    def _normal(self, pipe: Pipeline, word: Timed) -> Timed:
        job, pages = self.job.settings, loadable(pipe, self.tables, table.NOISE, 2 * SEGMENTS)
        return quantile(pipe, pages, job.level[0], word, job.normal_bits)

    def _drift(self, pipe: Pipeline, x: Timed, in_logic: bool = False) -> Timed:
        ram = loadable(pipe, self.tables, table.DRIFT)
        return lookup(pipe, ram, x.map(position_of), DRIFT_DROPPED_BITS, in_logic)

    def _noise_coefficients(self, pipe: Pipeline, position: Timed) -> tuple[Timed, Timed]:
        """B with its guard bits, and C."""
        return (
            self._table(pipe, table.DIFFUSION, position),
            self._table(pipe, table.CURVATURE, position, GUARD_BITS),
        )

    def _move(self, pipe: Pipeline, x: Timed, drift: Timed, noise: Timed, bending: Timed) -> Move:
        """`bending` is the noise that the curvature sees."""
        job = self.job.settings
        diffusion, curvature = self._noise_coefficients(pipe, x.map(position_of))
        bending = pipe.at(bending, max(bending.time, curvature.time - 2))
        slope = pipe.stage(
            lambda b, bend: operand((b + bend.shift_right(BEND_BITS - GUARD_BITS))[GUARD_BITS:]),
            diffusion,
            pipe.multiply(curvature, pipe.shift_right(bending, job.curvature_shift)),
        )
        kick = pipe.multiply(slope, noise).map(lambda kick: kick.shift_left(NOISE_HEADROOM))
        kick = pipe.shift_right(kick, job.noise_shift)
        # The drift waits while it is still narrow.
        drift = pipe.at(drift, kick.time - 3).map(lambda drift: drift.shift_left(DRIFT_HEADROOM))
        drifted = pipe.stage(lambda x, a: x + a, x, pipe.shift_right(drift, job.drift_shift))
        moved = pipe.stage(lambda x, kick: x + kick, drifted, kick)
        return Move(
            x=moved.map(lambda moved: moved[:STATE_BITS]),
            overflowed=pipe.stage(lambda moved: beyond(moved, STATE_BITS), moved),
            diffusion=diffusion.map(lambda diffusion: diffusion.shift_right(GUARD_BITS)),
        )

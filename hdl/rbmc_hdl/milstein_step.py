"""Builds the datapath of one Milstein step, of which a lane has one or three."""

from typing import NamedTuple

from amaranth import Value

from rbmc_hdl.lane import Lane
from rbmc_hdl.logic import beyond
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.quantile import quantile
from rbmc_hdl.table import loadable, lookup
from rbmc_model import milstein as model
from rbmc_model import table
from rbmc_model.formats import COUNT_BITS, GUARD_BITS, OPERAND_BITS, SEGMENTS, STATE_BITS


def operand(value: Value) -> Value:
    """Returns the low bits of a value as a multiplier's signed operand."""
    return value[:OPERAND_BITS].as_signed()


def position_of(x: Value) -> Value:
    """Returns the leading bits of a state, at which the tables are read."""
    return x[model.SUBPOSITION_BITS : STATE_BITS]


class Move(NamedTuple):
    """A move is the result of one Milstein step."""

    x: Timed  # wrapped around if it has overflowed
    overflowed: Timed
    diffusion: Timed


class SteppingLane(Lane):
    """This is the base of the lanes that take Milstein steps. It has the ports of `Lane`.

    A state is unsigned, of STATE_BITS across the host's range. A normal is a signed operand with
    NORMAL_FRACTION_BITS below its point. States and statistics that leave their range wrap around,
    and count as overflows.
    """

    def __init__(self) -> None:
        super().__init__(model.MilsteinSettings)

    def _last_sample(self, pipe: Pipeline) -> Value:
        return pipe.registered((self.job.draw.samples - 1)[:COUNT_BITS])

    def _normal(self, pipe: Pipeline, word: Timed) -> Timed:
        job, pages = self.job.settings, loadable(pipe, self.tables, table.NOISE, 2 * SEGMENTS)
        return quantile(pipe, pages, job.level[0], word, job.normal_bits)

    def _drift(self, pipe: Pipeline, x: Timed, in_logic: bool = False) -> Timed:
        ram = loadable(pipe, self.tables, table.DRIFT)
        return lookup(pipe, ram, x.map(position_of), model.DRIFT_DROPPED_BITS, in_logic)

    def _noise_coefficients(self, pipe: Pipeline, position: Timed) -> tuple[Timed, Timed]:
        """Returns B with its guard bits, and C."""
        return (
            self._table(pipe, table.DIFFUSION, position),
            self._table(pipe, table.CURVATURE, position, GUARD_BITS),
        )

    def _move(self, pipe: Pipeline, x: Timed, drift: Timed, noise: Timed, quieted: Timed) -> Move:
        """Builds x + A h + (B + C quieted) noise, where `quieted` is zero at a quiet end."""
        job = self.job.settings
        diffusion, curvature = self._noise_coefficients(pipe, x.map(position_of))
        quieted = pipe.at(quieted, max(quieted.time, curvature.time - 2))
        term = pipe.multiply(curvature, pipe.shift_right(quieted, job.curvature_shift))
        term_shift = model.MILSTEIN_SHIFT - GUARD_BITS
        slope = pipe.stage(
            lambda b, term: operand((b + term.shift_right(term_shift))[GUARD_BITS:]),
            diffusion,
            term,
        )
        shock = pipe.multiply(slope, noise).map(lambda full: full.shift_left(model.NOISE_HEADROOM))
        shock = pipe.shift_right(shock, job.noise_shift)
        # The drift waits while it still has few bits.
        drift = pipe.at(drift, shock.time - 3).map(lambda a: a.shift_left(model.DRIFT_HEADROOM))
        drifted = pipe.stage(lambda x, a: x + a, x, pipe.shift_right(drift, job.drift_shift))
        moved = pipe.stage(lambda x, shock: x + shock, drifted, shock)
        return Move(
            x=moved.map(lambda moved: moved[:STATE_BITS]),
            overflowed=pipe.stage(lambda moved: beyond(moved, STATE_BITS), moved),
            diffusion=diffusion.map(lambda diffusion: diffusion.shift_right(GUARD_BITS)),
        )

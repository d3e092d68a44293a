"""Builds the Milstein lane, which takes one step a clock and equals `rbmc_model.milstein`."""

from typing import Any, NamedTuple

from amaranth import Const, Module, Mux, Value, signed

from rbmc_hdl.lfsr import random_words
from rbmc_hdl.milstein_rounds import StepControl, rounds
from rbmc_hdl.milstein_step import SteppingLane, operand, position_of
from rbmc_hdl.path_store import PathStore
from rbmc_hdl.pipeline import Pipeline, SerialPipeline, Timed
from rbmc_hdl.table import LOOKUP_LATENCY
from rbmc_model.formats import INTERLEAVE, OPERAND_BITS, STATE_BITS

SERIAL_CLOCKS = 64


class Variates(NamedTuple):
    """These are the variates of a step: a fine step uses the first, a coarse one the other two."""

    fine: Timed  # of a fine step
    first: Timed  # of the two fine steps within a coarse one
    second: Timed


class Motion(NamedTuple):
    """A motion is a step as it was taken, from which the path's statistics are updated."""

    step: StepControl
    start: Timed  # positions
    end: Timed
    overflowed: Timed
    diffusion: Timed
    noise: Variates


class MilsteinLane(SteppingLane):
    """This lane steps a scalar SDE and pays on its end value. Subclasses watch the path on its way.

    It has the ports of `Lane` and the formats of `SteppingLane`. It advances INTERLEAVE paths in
    turn, one step a clock, and `done` comes 41 clocks after the last step. A `serial` lane takes
    SERIAL_CLOCKS for each step, and is much smaller.
    """

    def __init__(self, serial: bool = False) -> None:
        self._serial = serial
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pipe = SerialPipeline(m, SERIAL_CLOCKS, self.start) if self._serial else Pipeline(m)
        job, halves = self.job.settings, self._halves_coarse_steps(pipe)
        step = rounds(pipe, self.start, job.level, job.coupled, halves, self._last_sample(pipe))
        self._sum_up(pipe, *self._evaluate(pipe, self._walk(pipe, step)), step.ending)
        return pipe.m

    def _halves_coarse_steps(self, pipe: Pipeline) -> Value:
        """Returns whether a coarse step takes two rounds, one for each half of its bridge."""
        return Const(0)

    def _quiet(self, pipe: Pipeline, step: StepControl, value: Timed) -> Timed:
        """Returns `value`, but zero on the last step of a job with a quiet end."""
        return value

    def _evaluate(self, pipe: Pipeline, motion: Motion) -> tuple[Timed, Timed]:
        """Returns the payoff if the path ended here, and whether it has left a range."""
        return self._payoff(pipe, motion.end), self._ever(pipe, motion.step, motion.overflowed)

    def _walk(self, pipe: Pipeline, step: StepControl) -> Motion:
        """Builds the loop that takes each interleaved path one step further."""
        job = self.job.settings
        fine = self._normal(pipe, random_words(pipe, self.job.draw.stream, self.start, step.draws))
        variates = self._paired(pipe, step, self._quiet(pipe, step, fine))
        noise = pipe.stage(
            lambda fine, a, b, coarse: operand(Mux(coarse, a + b, fine)), *variates, step.coarse
        )
        quieted = self._quiet(pipe, step, noise)
        states = PathStore(pipe, STATE_BITS, step.path, INTERLEAVE)
        stored = states.read(quieted.time - LOOKUP_LATENCY + 1)  # so that C(x) meets the noise
        x = pipe.stage(lambda x, first: Mux(first, job.start, x), stored, step.from_start)
        drift = pipe.stage(
            lambda drift, coarse: Mux(coarse, drift.shift_left(1), drift),
            self._drift(pipe, x),
            step.coarse,
        )
        moved = self._move(pipe, x, drift, noise, quieted)
        states.write(moved.x, step.moves)
        start, end = x.map(position_of), moved.x.map(position_of)
        return Motion(step, start, end, moved.overflowed, moved.diffusion, variates)

    def _paired(self, pipe: Pipeline, step: StepControl, fine: Timed) -> Variates:
        """Keeps the variates of each pair of fine steps for the coarse step that spans them."""
        kept = []
        for half in (0, 1):
            store = PathStore(pipe, signed(OPERAND_BITS), step.slot, INTERLEAVE)
            kept.append(store.read(fine.time))
            draws, second = (pipe.at(flag, fine.time) for flag in (step.draws, step.second))
            store.write(fine, Timed(draws.value & (second.value == half), fine.time))
        return Variates(fine, *kept)

    def _ever(self, pipe: Pipeline, step: StepControl, *flags: Timed) -> Timed:
        """Returns whether any of `flags` was set on any step of the path so far."""
        now = pipe.join(*flags)
        store = PathStore(pipe, 1, step.path, INTERLEAVE)
        ever = pipe.stage(
            lambda now, before, first: now.any() | (before & ~first),
            now,
            store.read(now.time),
            step.first,
        )
        store.write(ever, step.valid)
        return ever

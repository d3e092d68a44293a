"""The Milstein lane: one step a clock on every level, equal to `rbmc_model.milstein`."""

from typing import Any, NamedTuple

from amaranth import Const, Module, Mux, Value, signed

from rbmc_hdl.lfsr import random_words
from rbmc_hdl.milstein_rounds import StepControl, rounds
from rbmc_hdl.milstein_step import SteppingLane, operand, position_of
from rbmc_hdl.pipeline import PathStore, Pipeline, SerialPipeline, Timed
from rbmc_hdl.table import LOOKUP_LATENCY
from rbmc_model.formats import INTERLEAVE, OPERAND_BITS, STATE_BITS

SERIAL_CLOCKS = 64


class Variates(NamedTuple):
    own: Timed  # of a fine step
    first: Timed  # of the two fine steps within a coarse one
    second: Timed


class Motion(NamedTuple):
    """A step as it was taken."""

    step: StepControl
    start: Timed  # positions
    end: Timed
    overflowed: Timed
    diffusion: Timed
    noise: Variates


class MilsteinLane(SteppingLane):
    """Evaluates a payoff of the end value; subclasses watch the path on its way."""

    def __init__(self, serial: bool = False) -> None:
        """A `serial` lane takes SERIAL_CLOCKS for a step."""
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
        return Const(0)

    def _quiet(self, pipe: Pipeline, step: StepControl, value: Timed) -> Timed:
        """`value`, but zero on the last step of a job with a quiet end."""
        return value

    def _evaluate(self, pipe: Pipeline, motion: Motion) -> tuple[Timed, Timed]:
        """The payoff if the path ended here, and whether it has left a range."""
        return self._payoff(pipe, motion.end), self._ever(pipe, motion.step, motion.overflowed)

    def _walk(self, pipe: Pipeline, step: StepControl) -> Motion:
        job = self.job.settings
        own = self._normal(pipe, random_words(pipe, self.job.draw.stream, self.start, step.draws))
        variates = self._paired(pipe, step, self._quiet(pipe, step, own))
        noise = pipe.stage(
            lambda own, a, b, coarse: operand(Mux(coarse, a + b, own)), *variates, step.coarse
        )
        bending = self._quiet(pipe, step, noise)
        states = PathStore(pipe, STATE_BITS, step.path, INTERLEAVE)
        x = pipe.stage(
            lambda x, first: Mux(first, job.start, x),
            states.read(bending.time - LOOKUP_LATENCY + 1),  # so that C(x) meets the shifted noise
            step.from_start,
        )
        drift = pipe.stage(
            lambda drift, coarse: Mux(coarse, drift.shift_left(1), drift),
            self._drift(pipe, x),
            step.coarse,
        )
        moved = self._move(pipe, x, drift, noise, bending)
        states.write(moved.x, step.moves)
        start, end = x.map(position_of), moved.x.map(position_of)
        return Motion(step, start, end, moved.overflowed, moved.diffusion, variates)

    def _paired(self, pipe: Pipeline, step: StepControl, own: Timed) -> Variates:
        kept = []
        for half in (0, 1):
            store = PathStore(pipe, signed(OPERAND_BITS), step.slot, INTERLEAVE)
            kept.append(store.read(own.time))
            draws, second = (pipe.at(flag, own.time) for flag in (step.draws, step.second))
            store.write(own, Timed(draws.value & (second.value == half), own.time))
        return Variates(own, *kept)

    def _ever(self, pipe: Pipeline, step: StepControl, *flags: Timed) -> Timed:
        """Whether any of `flags` was set on any step of the path so far."""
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

"""Builds the Milstein lane that also integrates a function along the path."""

from collections.abc import Callable

from amaranth import Mux, Value, signed

from rbmc_hdl.lfsr import random_words
from rbmc_hdl.logic import beyond
from rbmc_hdl.milstein import MilsteinLane, Motion, Variates
from rbmc_hdl.milstein_rounds import StepControl
from rbmc_hdl.milstein_step import operand
from rbmc_hdl.path_store import PathStore
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.quantile import quantile, rom_pages
from rbmc_model.formats import INTEGRAND_BITS, INTERLEAVE, MAX_LEVEL
from rbmc_model.milstein import AVERAGE, FIRST_ACCUMULATOR
from rbmc_model.quantile import BRIDGE_MEAN


class AverageLane(MilsteinLane):
    """This lane also pays on the integral of a tabulated function along the path.

    It has the ports, formats and rate of `MilsteinLane`. A term of the integral is signed, of
    INTEGRAND_BITS. `done` comes 56 clocks after the last step.
    """

    def _evaluate(self, pipe: Pipeline, motion: Motion) -> tuple[Timed, Timed]:
        step, job = motion.step, self.job.settings
        averages = self._in_mode(pipe, AVERAGE)
        pages = range(BRIDGE_MEAN, BRIDGE_MEAN + 2)
        bridge = self._bridge_mean(pipe, motion, self._bridges(pipe, step, pages, job.level[0]))
        mean = self._inner_point(pipe, motion, bridge)
        total = self._integrate(pipe, step, self._integrand(pipe, mean))
        position = pipe.stage(
            lambda average, end: Mux(averages, average, end),
            self._accumulator_position(pipe, total),
            motion.end,
        )
        strays = pipe.stage(lambda mean: averages & beyond(mean), mean)
        return self._settle(pipe, position, self._ever(pipe, step, motion.overflowed, strays))

    def _in_mode(self, pipe: Pipeline, *modes: int) -> Value:
        return pipe.registered(self.job.settings.mode.matches(*modes))

    def _bridges(self, pipe: Pipeline, step: StepControl, pages: range, page: Value) -> Variates:
        """Builds the variates for what a path does between its steps, from the
        job's second stream."""
        word = random_words(pipe, self.job.draw.bridge_stream, self.start, step.draws)
        fine = quantile(pipe, rom_pages(pipe, pages), page, word, self.job.settings.normal_bits)
        return self._paired(pipe, step, fine)

    def _settle(self, pipe: Pipeline, position: Timed, overflowed: Timed) -> tuple[Timed, Timed]:
        """Returns the payoff at `position`, and the overflow flag with that position's included."""
        overflowed = pipe.stage(lambda before, end: before | beyond(end), overflowed, position)
        return self._payoff(pipe, position), overflowed

    def _bridge_mean(self, pipe: Pipeline, motion: Motion, bridges: Variates) -> Timed:
        """Builds the mean of the standard bridge over the step."""
        noise = motion.noise
        return pipe.stage(
            lambda fine, both, tilt, coarse: operand(
                Mux(coarse, (both.shift_left(1) + tilt).shift_right(2), fine)
            ),
            bridges.fine,
            pipe.stage(lambda a, b: a + b, bridges.first, bridges.second),
            pipe.stage(lambda a, b: a - b, noise.first, noise.second),
            motion.step.coarse,
        )

    def _times_diffusion(self, pipe: Pipeline, motion: Motion, variate: Timed, time: int) -> Timed:
        """Scales a variate by the diffusion to a distance between positions, no
        sooner than `time`."""
        variate = pipe.at(variate, max(variate.time, time - 4))
        product = pipe.multiply(motion.diffusion, variate)
        return pipe.shift_right(product, self.job.settings.noise_shift)

    def _inner_point(self, pipe: Pipeline, motion: Motion, bridge: Timed) -> Timed:
        """Builds the middle of the step's chord, displaced by a standard bridge."""
        centre = pipe.stage(lambda start, end: (start + end)[1:], motion.start, motion.end)
        bulge = self._times_diffusion(pipe, motion, bridge, centre.time)
        return pipe.stage(lambda centre, bulge: centre + bulge, centre, bulge)

    def _accumulator(
        self,
        pipe: Pipeline,
        step: StepControl,
        mode: int,
        bits: int,
        time: int,
        update: Callable[[Timed], Timed],
    ) -> Timed:
        """Builds a value for each path that `update` carries from step to step,
        starting at `time`."""
        store = PathStore(pipe, signed(bits), step.path, INTERLEAVE)
        before = pipe.stage(
            lambda stored, first: Mux(first, FIRST_ACCUMULATOR[mode], stored)[:bits].as_signed(),
            store.read(time - 1),
            step.first,
        )
        accumulator = update(before).map(lambda accumulator: accumulator[:bits].as_signed())
        store.write(accumulator, step.valid)
        return accumulator

    def _integrate(self, pipe: Pipeline, step: StepControl, integrand: Timed) -> Timed:
        term = pipe.stage(
            lambda term, coarse: Mux(coarse, term.shift_left(1), term), integrand, step.coarse
        )
        return self._accumulator(
            pipe,
            step,
            AVERAGE,
            INTEGRAND_BITS + MAX_LEVEL,
            term.time,
            lambda before: pipe.stage(lambda a, b: a + b, before, term),
        )

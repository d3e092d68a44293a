"""Builds the Milstein lane that also runs lookbacks, floating strikes, barriers and digitals.

For extremes and barriers a coarse step is worked out in two rounds, one for each half of its
bridge. All that follows the step then treats fine and coarse alike.
"""

from amaranth import Cat, Mux, Value

from rbmc_hdl import extremes
from rbmc_hdl.logic import beyond, less, within
from rbmc_hdl.milstein import Motion, Variates
from rbmc_hdl.milstein_average import AverageLane
from rbmc_hdl.milstein_rounds import StepControl
from rbmc_hdl.milstein_step import operand
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_model import table
from rbmc_model.extremes import CERTAIN, UNIT_GAPS
from rbmc_model.formats import GUARD_BITS, INTEGRAND_BITS, OPERAND_BITS, POSITION_BITS
from rbmc_model.milstein import AVERAGE, DIGITAL, EXTREME, SURVIVAL
from rbmc_model.payoff import INTEGRAND_DROPPED_BITS
from rbmc_model.quantile import BRIDGE_MEAN, RAYLEIGH


def _wrapped(position: Value) -> Value:
    return position[:POSITION_BITS]


class ExtremesLane(AverageLane):
    """This lane also pays on the path's extreme, or weighs the payoff by a chance of survival.

    It has the ports and formats of `AverageLane`. A chance has WEIGHT_BITS below its point. `done`
    comes 79 clocks after the last step.
    """

    def _halves_coarse_steps(self, pipe: Pipeline) -> Value:
        return self._in_mode(pipe, EXTREME, SURVIVAL)

    def _quiet(self, pipe: Pipeline, step: StepControl, value: Timed) -> Timed:
        quiet = pipe.stage(lambda last: last & self.job.settings.quiet_end, step.last)
        return pipe.stage(lambda value, quiet: Mux(quiet, 0, value), value, quiet)

    def _evaluate(self, pipe: Pipeline, motion: Motion) -> tuple[Timed, Timed]:
        step, job = motion.step, self.job.settings
        averages, seeks = self._in_mode(pipe, AVERAGE), self._in_mode(pipe, EXTREME)
        pages, page = range(BRIDGE_MEAN, RAYLEIGH + 2), Cat(job.level[0], seeks)
        bridges = self._bridges(pipe, step, pages, page)

        # The step's mean value when averaging, and otherwise a coarse step's midpoint.
        bridge = pipe.stage(
            lambda mean, tilt: Mux(averages, mean, tilt),
            self._bridge_mean(pipe, motion, bridges),
            pipe.stage(lambda a, b: operand((a - b)[1:]), motion.noise.first, motion.noise.second),
        )
        inner = self._inner_point(pipe, motion, bridge)
        middle = inner.map(_wrapped)
        halves = self._halves_coarse_steps(pipe)
        halved = pipe.stage(lambda coarse: coarse & halves, step.coarse)
        start, end = (
            pipe.stage(
                Mux,
                pipe.stage(lambda h, s, n=half: h & (s == n), halved, step.second),
                middle,
                node,
            )
            for half, node in ((1, motion.start), (0, motion.end))
        )
        extreme, overflows = self._extreme(pipe, motion, bridges, start, end)

        argument = pipe.stage(
            lambda extreme, other: Mux(seeks, extreme, other),
            extreme.map(_wrapped),
            pipe.stage(lambda mean, anchor: Mux(averages, mean, anchor), middle, motion.start),
        )
        integrand = self._integrand(pipe, argument)
        overflowed = self._ever(
            pipe,
            step,
            motion.overflowed,
            pipe.stage(lambda inner, halved: (averages | halved) & beyond(inner), inner, halved),
            pipe.stage(lambda extreme, wide: seeks & (beyond(extreme) | wide), extreme, overflows),
        )
        position = self._statistic(pipe, motion, integrand)
        payoff, overflowed = self._settle(pipe, position, overflowed)
        weighted = extremes.weigh(pipe, payoff, self._weight(pipe, step, integrand, start, end))
        return weighted.map(lambda value: value[:-1]), overflowed

    def _extreme(
        self, pipe: Pipeline, motion: Motion, bridges: Variates, start: Timed, end: Timed
    ) -> tuple[Timed, Timed]:
        """Builds the bridge's extreme, and whether it was too wide to be worked out."""
        rayleigh = pipe.stage(
            lambda fine, a, b, coarse, second: Mux(coarse, Mux(second, b, a), fine),
            *bridges,
            motion.step.coarse,
            motion.step.second,
        )
        reach = self._times_diffusion(pipe, motion, rayleigh, end.time)
        overflows = pipe.stage(lambda r: ~within(r, POSITION_BITS + 1), reach)
        return extremes.extreme(pipe, start, end, reach, self.job.settings.maximises), overflows

    def _statistic(self, pipe: Pipeline, motion: Motion, integrand: Timed) -> Timed:
        """Builds the position at which the payoff is read."""
        step, sign = motion.step, self.job.settings.final_sign
        least = self._accumulator(
            pipe,
            step,
            EXTREME,
            INTEGRAND_BITS,
            integrand.time,
            lambda before: pipe.stage(Mux, pipe.stage(less, before, integrand), before, integrand),
        )
        seeks, accumulators = self._in_mode(pipe, EXTREME), self._in_mode(pipe, AVERAGE, EXTREME)
        accumulator = pipe.stage(
            lambda least, total: Mux(seeks, least, total),
            least,
            self._integrate(pipe, step, integrand),
        )
        position = self._accumulator_position(pipe, accumulator)
        end = pipe.at(motion.end, position.time - 1)
        floating = pipe.stage(
            lambda half: Mux(sign[0], Mux(sign[1], -half, half), 0),
            end.map(lambda end: Cat(end[1:-1], ~end[-1]).as_signed()),
        )
        return pipe.stage(
            lambda accumulated, end: Mux(accumulators, accumulated, end),
            pipe.stage(lambda position, floating: position + floating, position, floating),
            end,
        )

    def _weight(
        self, pipe: Pipeline, step: StepControl, ratio: Timed, start: Timed, end: Timed
    ) -> Timed:
        """Builds the chance by which the payoff is multiplied."""
        job = self.job.settings
        digital, weighs = self._in_mode(pipe, DIGITAL), self._in_mode(pipe, SURVIVAL, DIGITAL)
        first_gap, gap = (
            extremes.gap(pipe, position, job.low, job.high, job.gap_shift)
            for position in (start, end)
        )
        unit_gap = Mux(job.level[0], UNIT_GAPS[1], UNIT_GAPS[0])
        chance = extremes.chance(
            pipe,
            lambda position: self._table(pipe, table.WEIGHT, position, GUARD_BITS),
            job.level[0],
            ratio.map(lambda ratio: ratio.shift_right(GUARD_BITS - INTEGRAND_DROPPED_BITS)),
            pipe.stage(lambda gap: Mux(digital, unit_gap, gap), first_gap),
            gap,
        )
        survival = self._accumulator(
            pipe,
            step,
            SURVIVAL,
            OPERAND_BITS,
            chance.time,
            lambda before: extremes.weigh(pipe, before, chance),
        )
        inside = pipe.stage(lambda a, b: Mux(digital, a, b), chance, survival)
        weight = pipe.stage(lambda p: operand(Mux(job.complement, CERTAIN - p, p)), inside)
        return pipe.stage(lambda weight: operand(Mux(weighs, weight, CERTAIN)), weight)

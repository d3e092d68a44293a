"""Builds lanes that take two fine steps and the coarse one in a clock, for payoffs
of the end value.

The three datapaths share the source, the control and the sums, which are most of a plain lane's
logic. On level 0 the second fine datapath rests, and the coarse one takes the next batch.
"""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from rbmc_hdl.lfsr import several_words
from rbmc_hdl.logic import index_of
from rbmc_hdl.milstein_rounds import StepControl, rounds
from rbmc_hdl.milstein_step import Move, SteppingLane, operand, position_of
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_model import table
from rbmc_model.formats import GUARD_BITS, INTERLEAVE, OFFSET_BITS, OPERAND_BITS, STATE_BITS
from rbmc_model.milstein import AFFINE_RISES

WIDE_STEPS = 3
_SLOT_BITS = INTERLEAVE.bit_length() - 1


def _unless(pipe: Pipeline, condition: Value, timed: Timed) -> Timed:
    condition = pipe.driver(condition)
    return pipe.stage(lambda value: Mux(condition, 0, value), timed)


class WideLane(SteppingLane):
    """This lane takes three Milstein steps in a clock, and pays on the end value.

    It has the ports of `Lane` and the formats of `SteppingLane`. `done` comes 74 clocks after the
    last pair of steps.
    """

    def elaborate(self, platform: Any) -> Module:
        pipe, job = Pipeline(Module()), self.job.settings
        single, last_sample = pipe.registered(job.level == 0), self._last_sample(pipe)
        last_batch = Mux(single, last_sample[_SLOT_BITS + 1 :], last_sample[_SLOT_BITS:])
        pair = rounds(
            pipe,
            self.start,
            level=pipe.registered(Mux(job.level == 0, 0, job.level - 1)[: len(job.level)]),
            coupled=Const(0),
            halves=Const(0),
            last_sample=pipe.registered(Cat(Const(-1, _SLOT_BITS), last_batch)),
        )
        first, second = self._noises(pipe, pair)
        # Side by side, the flags share their long delay lines.
        flags = pipe.join(pair.first, *self._counts(pipe, pair, single, last_sample))
        flags = pipe.at(pipe.join(flags, pair.ending.closes), first.time - 2)
        begins = flags.map(lambda flags: flags[0])

        def fine_steps(x: Timed) -> list[Move]:
            one = self._move(pipe, x, self._drift(pipe, x, in_logic=True), first, first)
            x = pipe.at(one.x, one.x.time + 1)  # a clock to travel
            drift = _unless(pipe, single, self._drift(pipe, x, in_logic=True))
            noise = _unless(pipe, single, second)
            return [one, self._move(pipe, x, drift, noise, noise)]

        def coarse_step(x: Timed) -> list[Move]:
            drift = pipe.stage(
                lambda drift: Mux(job.coupled, drift.shift_left(1), drift),
                self._drift(pipe, x, in_logic=True),
            )
            noise = pipe.stage(lambda a, b: operand(a + b), _unless(pipe, single, first), second)
            return [self._move(pipe, x, drift, noise, noise)]

        fine = self._outcome(pipe, begins, fine_steps)
        coarse = self._outcome(pipe, pipe.at(begins, begins.time + 2), coarse_step)
        flags = pipe.at(flags, fine.time)
        counts, next_counts, closes = (Timed(flag, flags.time) for flag in flags.value[1:])
        coarse = pipe.at(coarse, fine.time - 1)
        samples = [
            self._sample(pipe, counts, fine, coarse),
            self._sample(pipe, next_counts, coarse),
        ]
        self._keep_sums(pipe, samples, closes)
        return pipe.m

    def _noises(self, pipe: Pipeline, pair: StepControl) -> tuple[Timed, Timed]:
        """Builds both increments of one path: first of the even paths, then of the odd ones.

        The words come two paths at a time and step after step, so they cross over in two delays.
        """
        half = INTERLEAVE // 2
        words = several_words(pipe, self.job.draw.stream, self.start, pair.draws, 2)
        even, odd = (self._normal(pipe, word) for word in words)
        odd, second_step = pipe.earlier(odd, half), pair.slot.map(lambda slot: slot[-1])
        first = pipe.earlier(pipe.stage(Mux, second_step, odd, even), half)
        second = pipe.stage(Mux, second_step, even, odd)
        return Timed(first.value, first.time + half), Timed(second.value, second.time + half)

    def _counts(
        self, pipe: Pipeline, pair: StepControl, single: Value, last_sample: Value
    ) -> list[Timed]:
        """Returns whether a clock ends a wanted sample of its batch, and on level 0
        one of the next."""
        last = pipe.registered(Cat(last_sample[:_SLOT_BITS], single & last_sample[_SLOT_BITS]))
        counts = []
        for batch, exists in ((0, Const(1)), (1, single)):
            within = pipe.stage(
                lambda slot, batch=batch: Cat(slot.rotate_left(1), batch) <= last, pair.slot
            )
            wanted = pipe.stage(
                lambda ends, is_last, within, exists=exists: ends & exists & (within | ~is_last),
                pair.ending.counts,
                pair.in_last_batch,
                within,
            )
            counts.append(wanted)
        return counts

    def _outcome(
        self, pipe: Pipeline, begins: Timed, steps: Callable[[Timed], list[Move]]
    ) -> Timed:
        """Leads the paths round `steps`. Returns the payoff so far below the overflow flag."""
        moves: list[Move] = []

        def walk(before: Timed) -> Timed:
            start = self.job.settings.start
            moves.extend(steps(pipe.stage(lambda x, new: Mux(new, start, x), before, begins)))
            return moves[-1].x

        end = pipe.recurring(STATE_BITS, begins.time, INTERLEAVE, walk)
        now = pipe.join(*(move.overflowed for move in moves))
        overflowed = pipe.recurring(
            1,
            now.time,
            INTERLEAVE,
            lambda before: pipe.stage(
                lambda now, before, new: now.any() | (before & ~new), now, before, begins
            ),
        )
        position = pipe.at(end, end.time + 1).map(position_of)
        return pipe.join(self._payoff(pipe, position), overflowed)


class AffineLane(WideLane):
    """This is a `WideLane` for an affine diffusion, with the same ports, formats and latency.

    It keeps only the first entry of `affine_tables`, and shifts where the other would look up.
    """

    def _noise_coefficients(self, pipe: Pipeline, position: Timed) -> tuple[Timed, Timed]:
        write = self.tables.write
        first = Signal(signed(OPERAND_BITS), reset_less=True)
        shift = Signal(4, reset_less=True)
        constant = Signal(reset_less=True)
        rises = write.entry[: len(AFFINE_RISES) - 1]  # one-hot, or zero
        writes = pipe.driver(self.tables.strobe & (write.address == table.DIFFUSION))
        with pipe.m.If(writes):
            pipe.m.d.sync += [
                first.eq(write.entry[OPERAND_BITS:]),
                shift.eq(index_of(rises[::-1])),
                constant.eq(rises == 0),
            ]
        least_shift = OFFSET_BITS - GUARD_BITS - (len(rises) - 1)
        climb = pipe.shift_right(position.map(lambda position: position[least_shift:]), shift)
        diffusion = pipe.stage(
            lambda climb: (first.shift_left(GUARD_BITS) + climb)[
                : OPERAND_BITS + GUARD_BITS
            ].as_signed(),
            pipe.stage(lambda climb: Mux(constant, 0, climb), climb),
        )
        return diffusion, pipe.stage(
            lambda b: Mux(constant, 0, b[GUARD_BITS:]).as_signed(), diffusion
        )

"""Gives the first path pipeline its orders, all path pipelines their seeds, and the payoff its marks."""

from typing import Any

from amaranth import Const, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.lane import less
from rbmc_hdl.lfsr import random_words
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.record import layout_of
from rbmc_hdl.tailored.path_pipeline import ORDER, SEED_TIME
from rbmc_model.formats import COUNT_BITS, WORD_BITS
from rbmc_model.job import Draw
from rbmc_model.tailored.job import STEP_BITS, TailoredSettings

JOB = data.StructLayout({"draw": layout_of(Draw), "settings": layout_of(TailoredSettings)})
_LEAD = 8  # the clocks by which a turn's decisions come before the path pipelines act on them


class Sequencer(wiring.Component):
    """In a round each path pipeline is seeded, a turn after the one before it, and then runs a substream.

    `counts` and `closes` are at the first path pipeline's time 0, for the path of whichever path pipeline ends
    one in that turn.
    """

    job: In(JOB)
    start: In(1)
    turn: Out(1)
    order: Out(ORDER)
    seed: Out(WORD_BITS)
    counts: Out(1)  # the path is one of the job's samples
    closes: Out(1)  # a pulse after the last of them

    def __init__(self, interleave: int, pipelines: int) -> None:
        self._interleave, self._pipelines = interleave, pipelines
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        m, registered, settings = pipe.m, pipe.registered, self.job.settings
        paths, pipelines, order = self._interleave, self._pipelines, self.order
        substream = registered((settings.last_batch + 1).shift_left(paths.bit_length() - 1))

        # All that follows changes once in a turn, so its conditions can be registers.
        clock = Signal(range(paths))
        m.d.sync += clock.eq(clock + 1)
        ticks = Timed(registered(clock == paths - 1), 0)
        tick = [pipe.at(ticks, time).value for time in range(_LEAD)]
        # One less than the samples that are left: beyond the substreams begun, from the first
        # path pipeline's batch on, and from the batch that ends in this turn on.
        unseeded, row, ending = (Signal(signed(COUNT_BITS + 3), reset_less=True) for _ in range(3))
        step, batch = Signal(STEP_BITS, reset_less=True), Signal(8, reset_less=True)
        waits, seeds, walks, drains = (Signal(name=f"phase{n}") for n in range(4))
        draws, closes = Signal(), Signal()
        # For how many more turns some path pipeline is seeded, or ends a batch.
        seeding, ends = Signal(range(pipelines + 1)), Signal(range(pipelines + 1))
        is_first, is_last = registered(step == 0), registered(step == settings.last_step)
        period_ends = registered((is_last | ~draws) & registered(~less(step, Const(pipelines - 1))))
        substream_ends = registered(batch == settings.last_batch)
        next_row, next_ending = registered(row - paths), registered(ending - substream)
        fewer, initially = registered(unseeded - substream), registered(self.job.draw.samples - 1)
        goes_on = registered(~next_row[-1] & ~substream_ends)
        again = registered(~unseeded[-1] & substream_ends)
        is_seeding, is_ending = registered(seeding != 0), registered(ends != 0)

        m.d.sync += closes.eq(0)
        with m.If(tick[0]):
            with m.If(waits):
                m.d.sync += [waits.eq(0), seeds.eq(1)]
            with m.If(seeds):
                m.d.sync += [seeds.eq(0), walks.eq(1), draws.eq(1), step.eq(0), batch.eq(0)]
            with m.If(walks):
                m.d.sync += [step.eq(step + 1), draws.eq(draws & ~is_last)]
            with m.If(walks & period_ends):
                m.d.sync += [step.eq(0), batch.eq(batch + 1), row.eq(next_row)]
                m.d.sync += [walks.eq(goes_on), draws.eq(goes_on), seeds.eq(again)]
                m.d.sync += drains.eq(~goes_on & ~again)
            with m.If(is_seeding):
                m.d.sync += seeding.eq(seeding - 1)
            with m.If(is_ending):
                m.d.sync += [ends.eq(ends - 1), ending.eq(next_ending)]
        with m.If(tick[2]):
            m.d.sync += [order.seeds.eq(seeds), order.draws.eq(draws), order.step.eq(step)]
            m.d.sync += [order.first.eq(draws & is_first), order.last.eq(draws & is_last)]
            with m.If(seeds):
                m.d.sync += [seeding.eq(pipelines), row.eq(unseeded)]
            with m.If(draws & is_last):
                m.d.sync += [ends.eq(pipelines), ending.eq(row)]
        with m.If(tick[4]):
            with m.If(is_seeding):
                m.d.sync += unseeded.eq(fewer)
            with m.If(drains & ~is_ending):
                m.d.sync += [drains.eq(0), closes.eq(1)]
        starts = registered(self.start)
        with m.If(starts):
            m.d.sync += [waits.eq(1), unseeded.eq(initially)]

        # Each of these holds for a whole turn, from the clock after its tick.
        seeded, counted = Signal(), Signal()
        left, place_bits = Signal(range(-paths, paths), reset_less=True), paths.bit_length() - 1
        in_batch = registered(ending[:place_bits] | ending[place_bits:].any().replicate(place_bits))
        m.d.sync += left.eq(left - 1)
        with m.If(tick[4]):
            m.d.sync += seeded.eq(is_seeding)
        with m.If(tick[5]):
            m.d.sync += [counted.eq(is_ending & ~ending[-1]), left.eq(in_batch)]
        seed = random_words(pipe, self.job.draw.stream, starts, Timed(seeded, 5))
        zero = _LEAD  # the first path pipeline's time 0
        m.d.comb += [
            self.turn.eq(tick[zero - 1]),
            self.seed.eq(pipe.at(seed, zero + SEED_TIME - 1).value),
            self.counts.eq(pipe.at(Timed(counted & ~left[-1], 6), zero).value),
            self.closes.eq(pipe.at(Timed(closes, 5), zero).value),
        ]
        return m

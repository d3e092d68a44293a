"""Builds the control of a tailored lane."""

from typing import Any

from amaranth import Const, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.lfsr import WORD_LATENCY, random_words
from rbmc_hdl.logic import less
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.record import layout_of
from rbmc_hdl.tailored.path_pipeline import ORDER, SEED_TIME
from rbmc_model.formats import COUNT_BITS, WORD_BITS
from rbmc_model.job import Draw
from rbmc_model.tailored.job import STEP_BITS, TailoredSettings

JOB = data.StructLayout({"draw": layout_of(Draw), "settings": layout_of(TailoredSettings)})

# The clocks of a turn at which the sequencer acts. Each waits for conditions on what the last did.
_CONDITION_LATENCY = 2  # a register changes, and then the registered conditions on it
_ADVANCE = 0  # the phase and the counters move on
_ORDER = _ADVANCE + _CONDITION_LATENCY  # the order is written
_SEED = _ORDER + _CONDITION_LATENCY  # seeding starts or stops
_COUNT = _SEED + 1  # the samples of the ending batch are counted off, from `in_batch`
_SEED_READY = _SEED + 1 + WORD_LATENCY
# The first path pipeline's time 0. A seed has a clock to travel, and a clock to be taken.
_TIME_ZERO = _SEED_READY + 2 - SEED_TIME


class Sequencer(wiring.Component):
    """The sequencer gives the path pipelines their orders and seeds, and marks the job's samples.

    In a round each path pipeline is seeded, a turn after the one before it, and then runs a
    substream. Times are those of the first path pipeline.

    - `job`, `start`: as for a `Lane`. The first order comes within two turns of `start`.
    - `turn`, `order`: a pulse at time -1 of a turn's first path, at which the order is valid.
    - `seed`: a 32-bit word of the job's stream for each path, at time SEED_TIME - 1.
    - `counts`: at time 0, whether the path that some path pipeline ends is a sample of the job.
    - `closes`: a pulse at time 0 of a turn, after the last sample.
    """

    job: In(JOB)
    start: In(1)
    turn: Out(1)
    order: Out(ORDER)
    seed: Out(WORD_BITS)
    counts: Out(1)
    closes: Out(1)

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
        tick = [pipe.at(ticks, time).value for time in range(_TIME_ZERO)]
        counter = signed(COUNT_BITS + 3)
        # One less than the samples that are left: beyond the substreams begun, from the first
        # path pipeline's batch on, and from the batch that ends in this turn on.
        unseeded, row, ending = signals("unseeded row ending", counter, reset_less=True)
        step = Signal(STEP_BITS, reset_less=True)
        batch = Signal(8, reset_less=True)
        waits, seeds, walks, drains = signals("waits seeds walks drains")
        draws, closes = signals("draws closes")
        # For how many more turns some path pipeline is seeded, or ends a batch.
        seeding, ends = signals("seeding ends", range(pipelines + 1))
        is_first = registered(step == 0)
        is_last = registered(step == settings.last_step)
        period_ends = registered((is_last | ~draws) & registered(~less(step, Const(pipelines - 1))))
        substream_ends = registered(batch == settings.last_batch)
        next_row = registered(row - paths)
        next_ending = registered(ending - substream)
        fewer = registered(unseeded - substream)
        initially = registered(self.job.draw.samples - 1)
        goes_on = registered(~next_row[-1] & ~substream_ends)
        again = registered(~unseeded[-1] & substream_ends)
        is_seeding = registered(seeding != 0)
        is_ending = registered(ends != 0)

        m.d.sync += closes.eq(0)
        with m.If(tick[_ADVANCE]):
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
        with m.If(tick[_ORDER]):
            m.d.sync += [order.seeds.eq(seeds), order.draws.eq(draws), order.step.eq(step)]
            m.d.sync += [order.first.eq(draws & is_first), order.last.eq(draws & is_last)]
            with m.If(seeds):
                m.d.sync += [seeding.eq(pipelines), row.eq(unseeded)]
            with m.If(draws & is_last):
                m.d.sync += [ends.eq(pipelines), ending.eq(row)]
        with m.If(tick[_SEED]):
            with m.If(is_seeding):
                m.d.sync += unseeded.eq(fewer)
            with m.If(drains & ~is_ending):
                m.d.sync += [drains.eq(0), closes.eq(1)]
        starts = registered(self.start)
        with m.If(starts):
            m.d.sync += [waits.eq(1), unseeded.eq(initially)]

        # Each of these holds for a whole turn, from the clock after its tick.
        seeded, counted = signals("seeded counted")
        left = Signal(range(-paths, paths), reset_less=True)
        place_bits = paths.bit_length() - 1
        in_batch = registered(ending[:place_bits] | ending[place_bits:].any().replicate(place_bits))
        m.d.sync += left.eq(left - 1)
        with m.If(tick[_SEED]):
            m.d.sync += seeded.eq(is_seeding)
        with m.If(tick[_COUNT]):
            m.d.sync += [counted.eq(is_ending & ~ending[-1]), left.eq(in_batch)]
        seed = random_words(pipe, self.job.draw.stream, starts, Timed(seeded, _SEED + 1))
        m.d.comb += [
            self.turn.eq(tick[_TIME_ZERO - 1]),
            self.seed.eq(pipe.at(seed, _TIME_ZERO + SEED_TIME - 1).value),
            self.counts.eq(pipe.at(Timed(counted & ~left[-1], _COUNT + 1), _TIME_ZERO).value),
            self.closes.eq(pipe.at(Timed(closes, _SEED + 1), _TIME_ZERO).value),
        ]
        return m

"""The state machine that takes a job through the path pipelines of a generated lane.

A path pipeline advances a batch of `interleave` paths, a power of two, one path in each clock. One
such pass is a turn, in which the whole batch takes one time step or is seeded. A substream is the
batches that follow one seeding. In a round, every pipeline is seeded and runs one substream. Each
pipeline does what the one before it did a turn earlier, so only one ends a batch in any turn:

    turn          0     1     2     3     4     5     6     7      2 batches of 3 steps
    pipeline 0    seed  step  step  end   step  step  end   seed
    pipeline 1          seed  step  step  end   step  step  end

This is C-slow interleaving, and "end" is a batch's last step. A job ends with whole batches, and
the paths beyond its last sample are not counted. If the lane's initiation interval is above one,
the sequencer is enabled once in each, and a clock here means such an interval.
"""

from typing import Any

from amaranth import Const, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.lfsr import WORD_LATENCY, random_words
from rbmc_hdl.logic import less
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.record import layout_of
from rbmc_hdl.tailored.path_pipeline import COMMAND, SEED_TIME
from rbmc_model.formats import COUNT_BITS, WORD_BITS
from rbmc_model.job import Draw
from rbmc_model.tailored.job import STEP_BITS, TailoredSettings

JOB = data.StructLayout({"draw": layout_of(Draw), "settings": layout_of(TailoredSettings)})

# The clocks of a turn at which the sequencer acts, spaced so that its registered flags settle.
_CONDITION_LATENCY = 2  # a register changes, and then the registered flags that test it
_ADVANCE = 0  # the state and the counters move on
_COMMAND = _ADVANCE + _CONDITION_LATENCY  # the command for the next turn is written
_SEED = _COMMAND + _CONDITION_LATENCY  # seeding starts or stops
_COUNT = _SEED + 1  # `left_in_turn` is loaded with the samples of the batch that ends
_SEED_READY = _SEED + 1 + WORD_LATENCY
_SIGN_AND_HEADROOM = 3  # bits, as the counters run on below zero for the rest of a round
# The clock at which the first pipeline starts its turn, called time 0.
# It must have taken a seed SEED_TIME clocks later, and passing one on takes two clocks.
_TIME_ZERO = _SEED_READY + 2 - SEED_TIME


class Sequencer(wiring.Component):
    """Gives the path pipelines their commands and seeds, and marks which paths are samples.

    - `job`, `start`: the job's registers, which must stay as they are, and a pulse that starts it.
      The first command comes within two turns.
    - `turn`, `command`: a pulse one clock before time 0, at which the turn's command is valid.
    - `seed`: a 32-bit word of the job's random stream for each path, at time SEED_TIME - 1.
    - `is_sample`: from time 0, for each path of the batch that ends, whether it counts.
    - `done`: a pulse at time 0 of a turn after the last sample.
    """

    job: In(JOB)
    start: In(1)
    turn: Out(1)
    command: Out(COMMAND)
    seed: Out(WORD_BITS)
    is_sample: Out(1)
    done: Out(1)

    def __init__(self, interleave: int, pipelines: int) -> None:
        self._interleave, self._pipelines = interleave, pipelines
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        m, registered, settings = pipe.m, pipe.registered, self.job.settings
        interleave, pipelines, command = self._interleave, self._pipelines, self.command
        slot_bits = interleave.bit_length() - 1
        substream_paths = registered((settings.last_batch + 1).shift_left(slot_bits))

        # Apart from `slot`, the state changes once in a turn, so its conditions can be registers.
        slot = Signal(range(interleave))
        m.d.sync += slot.eq(slot + 1)
        ticks = Timed(registered(slot == interleave - 1), 0)
        tick = [pipe.at(ticks, time).value for time in range(_TIME_ZERO)]
        # Each counts the job's samples from some path on, less one, so its sign says "none left".
        #   unseeded:      from the next substream that is to be seeded
        #   left_at_first: from the batch that the first pipeline is stepping
        #   left_at_end:   from the batch that ends in this turn, on whichever pipeline
        unseeded, left_at_first, left_at_end = signals(
            "unseeded left_at_first left_at_end",
            signed(COUNT_BITS + _SIGN_AND_HEADROOM),
            reset_less=True,
        )
        step = Signal(STEP_BITS, reset_less=True)
        batch = Signal(len(settings.last_batch), reset_less=True)
        # The first pipeline's one-hot state: starting, then seeding and running in each round, and
        # at last draining, while the other pipelines end. A running one steps, or pads a batch.
        starting, seeding, running, draining = signals("starting seeding running draining")
        stepping, done = signals("stepping done")
        seed_turns_left, end_turns_left = signals(
            "seed_turns_left end_turns_left", range(pipelines + 1)
        )
        is_first = registered(step == 0)
        is_last = registered(step == settings.last_step)
        # A batch idles until it has lasted `pipelines` turns, so that no two end in the same turn.
        batch_ends = registered(
            (is_last | ~stepping) & registered(~less(step, Const(pipelines - 1)))
        )
        substream_ends = registered(batch == settings.last_batch)
        next_at_first = registered(left_at_first - interleave)
        next_at_end = registered(left_at_end - substream_paths)
        next_unseeded = registered(unseeded - substream_paths)
        last_sample = registered(self.job.draw.samples - 1)
        has_next_batch = registered(~next_at_first[-1] & ~substream_ends)
        has_next_round = registered(~unseeded[-1] & substream_ends)
        any_seeds = registered(seed_turns_left != 0)
        any_ends = registered(end_turns_left != 0)

        m.d.sync += done.eq(0)
        with m.If(tick[_ADVANCE]):
            with m.If(starting):
                m.d.sync += [starting.eq(0), seeding.eq(1)]
            with m.If(seeding):
                m.d.sync += [seeding.eq(0), running.eq(1), stepping.eq(1), step.eq(0), batch.eq(0)]
            with m.If(running):
                m.d.sync += [step.eq(step + 1), stepping.eq(stepping & ~is_last)]
            with m.If(running & batch_ends):
                m.d.sync += [step.eq(0), batch.eq(batch + 1), left_at_first.eq(next_at_first)]
                m.d.sync += [running.eq(has_next_batch), stepping.eq(has_next_batch)]
                m.d.sync += [
                    seeding.eq(has_next_round),
                    draining.eq(~has_next_batch & ~has_next_round),
                ]
            with m.If(any_seeds):
                m.d.sync += seed_turns_left.eq(seed_turns_left - 1)
            with m.If(any_ends):
                m.d.sync += [end_turns_left.eq(end_turns_left - 1), left_at_end.eq(next_at_end)]
        with m.If(tick[_COMMAND]):
            m.d.sync += [command.seeds.eq(seeding), command.draws.eq(stepping)]
            m.d.sync += [command.step.eq(step), command.first.eq(stepping & is_first)]
            m.d.sync += command.last.eq(stepping & is_last)
            with m.If(seeding):
                m.d.sync += [seed_turns_left.eq(pipelines), left_at_first.eq(unseeded)]
            with m.If(stepping & is_last):
                m.d.sync += [end_turns_left.eq(pipelines), left_at_end.eq(left_at_first)]
        with m.If(tick[_SEED]):
            with m.If(any_seeds):
                m.d.sync += unseeded.eq(next_unseeded)
            with m.If(draining & ~any_ends):
                m.d.sync += [draining.eq(0), done.eq(1)]
        starts = registered(self.start)
        with m.If(starts):
            m.d.sync += [starting.eq(1), unseeded.eq(last_sample)]

        # These two hold for a whole turn, from the clock after their tick.
        sends_seeds, has_samples = signals("sends_seeds has_samples")
        left_in_turn = Signal(range(-interleave, interleave), reset_less=True)
        is_full = left_at_end[slot_bits:].any()
        in_batch = registered(left_at_end[:slot_bits] | is_full.replicate(slot_bits))  # saturated
        m.d.sync += left_in_turn.eq(left_in_turn - 1)
        with m.If(tick[_SEED]):
            m.d.sync += sends_seeds.eq(any_seeds)
        with m.If(tick[_COUNT]):
            m.d.sync += [has_samples.eq(any_ends & ~left_at_end[-1]), left_in_turn.eq(in_batch)]
        seed = random_words(pipe, self.job.draw.stream, starts, Timed(sends_seeds, _SEED + 1))
        is_sample = Timed(has_samples & ~left_in_turn[-1], _COUNT + 1)
        m.d.comb += [
            self.turn.eq(tick[_TIME_ZERO - 1]),
            self.seed.eq(pipe.at(seed, _TIME_ZERO + SEED_TIME - 1).value),
            self.is_sample.eq(pipe.at(is_sample, _TIME_ZERO).value),
            self.done.eq(pipe.at(Timed(done, _SEED + 1), _TIME_ZERO).value),
        ]
        return m

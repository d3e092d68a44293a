"""Builds the control of the Milstein lane.

A round gives each of INTERLEAVE paths one clock. A coupled job repeats two fine rounds and a coarse
one, or two if it halves coarse steps. Any other job has fine rounds only. Batches follow each other
without a gap.
"""

from typing import NamedTuple

from amaranth import Const, Signal, Value

from rbmc_hdl.lane import Ending
from rbmc_hdl.pipeline import Pipeline, Timed, named_by_field
from rbmc_model.formats import COUNT_BITS, INTERLEAVE, MAX_LEVEL

_FIRST_FINE, _SECOND_FINE, _COARSE = range(3)


class StepControl(NamedTuple):
    """These flags describe the step that enters the pipeline in each clock."""

    valid: Timed
    slot: Timed  # which of the interleaved samples it belongs to
    path: Timed  # the slot, and whether the path is its coarse one
    draws: Timed  # a fine step, which takes a random word
    coarse: Timed
    second: Timed  # the second fine step of a pair, or the second half of a coarse one
    first: Timed  # the first clock of its path
    from_start: Timed  # the path's state is still the initial one
    moves: Timed  # the state is updated, unlike in the first half of a coarse step
    last: Timed  # the last step of its path
    in_last_batch: Timed
    ending: Ending


def rounds(
    pipe: Pipeline, start: Value, level: Value, coupled: Value, halves: Value, last_sample: Value
) -> StepControl:
    """Builds the counters that run through a job's batches, steps and paths.

    `start` is a pulse, and the other inputs hold still for the job. `halves` asks for two rounds
    for a coarse step. The first step is at time 0 in the clock after `start`, and every flag is
    ready by time 3.
    """
    m = pipe.m
    running = Signal()
    slot = Signal(range(INTERLEAVE), reset_less=True)
    phase = Signal(2, reset_less=True)
    turn = Signal(MAX_LEVEL, reset_less=True)  # a step, or a pair of steps if coupled
    first_turn = Signal(reset_less=True)
    batches_left = Signal(COUNT_BITS - len(slot), reset_less=True)

    turns = pipe.registered((Const(1) << level)[: MAX_LEVEL + 1])
    last_turn_index = pipe.registered((turns >> coupled) - 1)[:MAX_LEVEL]
    last_turn = pipe.registered(turn == last_turn_index)
    last_batch = pipe.registered(batches_left == 0)
    last_slot = pipe.registered(running & (slot == INTERLEAVE - 1 - pipe.ahead(1)))
    # Inverted, it vanishes if nothing is coupled. Synthesis would share one register of ones.
    turn_ends = ~pipe.registered(coupled & (phase != _COARSE + halves))

    with m.If(pipe.leaving(Timed(Const(1), 0)).value):
        m.d.sync += slot.eq(slot + 1)
        with m.If(last_slot):
            m.d.sync += phase.eq(phase + 1)
            with m.If(turn_ends):
                m.d.sync += [phase.eq(_FIRST_FINE), turn.eq(turn + 1), first_turn.eq(last_turn)]
                with m.If(last_turn):
                    m.d.sync += [turn.eq(0), running.eq(~last_batch)]
                    m.d.sync += batches_left.eq(batches_left - 1)
    with m.If(start):
        m.d.sync += [running.eq(1), batches_left.eq(last_sample[len(slot) :])]
        m.d.sync += [slot.eq(0), phase.eq(_FIRST_FINE), turn.eq(0), first_turn.eq(1)]

    valid, now = Timed(running, 0), Timed(phase, 0)
    at_end, ends_turn, in_last_batch = (Timed(v, 1) for v in (last_turn, turn_ends, last_batch))
    slots = Timed(slot, 0)
    coarse = pipe.stage(lambda phase: phase >= _COARSE, now)
    second = pipe.stage(lambda phase: phase[0], now)
    ends_batch = pipe.stage(lambda *flags: flags[0] & flags[1] & flags[2], valid, at_end, ends_turn)
    wanted = pipe.stage(
        lambda slot, last_batch: ~last_batch | (slot <= last_sample[: len(slot)]),
        slots,
        in_last_batch,
    )
    control = StepControl(
        valid=valid,
        slot=slots,
        draws=pipe.stage(lambda valid, phase: valid & (phase < _COARSE), valid, now),
        coarse=coarse,
        path=pipe.join(slots, coarse),
        second=second,
        first=pipe.stage(lambda first, second: first & ~second, Timed(first_turn, 0), second),
        from_start=pipe.stage(lambda phase: first_turn & (phase != _SECOND_FINE), now),
        moves=pipe.stage(lambda phase: running & ~(halves & (phase == _COARSE)), now),
        last=pipe.stage(lambda end, phase: end & (~coupled | (phase != _FIRST_FINE)), at_end, now),
        in_last_batch=in_last_batch,
        ending=Ending(
            slot=slots,
            holds=pipe.stage(lambda phase: phase == _SECOND_FINE, now),
            counts=pipe.stage(lambda ends, wanted: ends & wanted, ends_batch, wanted),
            closes=pipe.stage(
                lambda ends, last_batch, last_slot: ends & last_batch & last_slot,
                ends_batch,
                in_last_batch,
                Timed(last_slot, 0),
            ),
        ),
    )
    named_by_field(control.ending)
    return named_by_field(control)

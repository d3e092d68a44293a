"""Builds the Levy-Ciesielski lane, which makes a path in time order, as
`rbmc_model.levy_ciesielski` does.

It walks the tree of hat functions depth first. Each clock either splits the current increment and
puts its second half aside, or takes a step of the finest size and fetches the next increment. A
step thus costs two clocks. The coarse path follows the fine one, on a copy of the stream.
"""

from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib.memory import Memory

from rbmc_hdl.lane import Ending, Lane
from rbmc_hdl.lfsr import random_words
from rbmc_hdl.logic import beyond, index_of
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed, named_by_field
from rbmc_hdl.quantile import quantile, rom_pages
from rbmc_model import levy_ciesielski as model
from rbmc_model.formats import COUNT_BITS, INTEGRAND_BITS, POSITION_BITS, WORD_BITS
from rbmc_model.payoff import MIDDLE
from rbmc_model.quantile import NORMAL


class _Control(NamedTuple):
    """These flags say what each clock does: it begins a path, takes a step, or else splits."""

    valid: Timed
    begins: Timed
    steps: Timed
    ends: Timed  # the last step of a path
    coarse: Timed
    span: Timed  # log2 of the steps that the current increment covers after this move
    ending: Ending


class LevyCiesielskiLane(Lane):
    """This lane builds Brownian paths from hat functions, and pays on their end or an integral.

    It has the ports of `Lane`. Increments and positions are signed, of INCREMENT_BITS. A step takes
    two clocks, and `done` comes 51 clocks after the last one.
    """

    def __init__(self) -> None:
        super().__init__(model.LevyCiesielskiSettings)

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        job = self.job.settings
        move = named_by_field(self._traverse(pipe))
        x = self._path(pipe, move, self._heights(pipe, move))
        position = pipe.stage(
            lambda end, integral: Mux(job.integrates, integral, end),
            x.map(lambda x: x[:POSITION_BITS]),
            self._accumulator_position(pipe, self._trapezoids(pipe, move, x)),
        )
        time, (outside, begins) = pipe.align(pipe.stage(beyond, x), move.begins)
        strayed = Signal(reset_less=True)
        pipe.m.d.sync += strayed.eq(~begins & (strayed | outside))
        overflowed = pipe.stage(
            lambda strayed, position: strayed | beyond(position), Timed(strayed, time + 1), position
        )
        self._sum_up(pipe, self._payoff(pipe, position), overflowed, move.ending)
        return pipe.m

    def _traverse(self, pipe: Pipeline) -> _Control:
        """Builds the control that walks the tree of hat functions."""
        m, job = pipe.m, self.job.settings
        running = Signal()
        begins, coarse = signals("begins coarse", reset_less=True)
        span = Signal(model.MAX_LEVEL + 1, reset_less=True)  # one-hot; zero when a path begins
        waiting = Signal(model.MAX_LEVEL, reset_less=True)  # the spans of the increments put aside
        samples_left = Signal(COUNT_BITS, reset_less=True)
        whole = pipe.registered((Const(1) << job.level)[: len(span)])
        last_sample = pipe.registered(samples_left == 1)
        steps = span[0]
        nothing_waits = Signal(reset_less=True)
        ends = steps & nothing_waits
        ends_sample = ends & (coarse == job.coupled)

        shortest = Cat(waiting[n] & ~waiting[:n].any() for n in range(len(waiting)))
        several_wait = (waiting & ~shortest).any()
        m.d.sync += begins.eq(ends)
        with m.If(begins):
            m.d.sync += [span.eq(Mux(coarse, whole[1:], whole)), waiting.eq(0), nothing_waits.eq(1)]
        with m.Elif(steps):
            m.d.sync += span.eq(shortest)
            m.d.sync += [waiting.eq(waiting & ~shortest), nothing_waits.eq(~several_wait)]
        with m.Else():
            m.d.sync += [span.eq(span[1:]), waiting.eq(waiting | span[1:]), nothing_waits.eq(0)]
        with m.If(ends):
            m.d.sync += coarse.eq(job.coupled & ~coarse)
        with m.If(ends_sample):
            m.d.sync += [samples_left.eq(samples_left - 1), running.eq(running & ~last_sample)]
        with m.If(self.start):
            m.d.sync += [running.eq(1), samples_left.eq(self.job.draw.samples)]
            m.d.sync += [begins.eq(1), coarse.eq(0), span.eq(0)]

        valid = Timed(running, 0)
        ends_path = pipe.stage(lambda valid: valid & ends, valid)
        return _Control(
            valid=valid,
            begins=Timed(begins, 0),
            steps=Timed(steps, 0),
            ends=ends_path,
            coarse=Timed(coarse, 0),
            span=pipe.stage(index_of, Timed(span, 1)),
            ending=Ending(
                holds=ends_path,
                counts=pipe.stage(lambda valid: valid & ends_sample, valid),
                closes=pipe.stage(lambda valid: valid & ends_sample & last_sample, valid),
            ),
        )

    def _heights(self, pipe: Pipeline, move: _Control) -> Timed:
        """Builds the end value when a path begins, and the hat's peak when it splits."""
        job, stream = self.job.settings, self.job.draw.stream
        # A coarse step passes over the word of the fine hat that it lacks.
        splits = (move.valid, move.coarse, move.steps)
        draws = (
            pipe.stage(lambda valid, coarse, steps: valid & ~coarse & ~steps, *splits),
            pipe.stage(lambda valid, coarse: valid & coarse, move.valid, move.coarse),
        )
        word = pipe.stage(
            lambda fine, coarse, is_coarse: Mux(is_coarse, coarse, fine),
            *(random_words(pipe, stream, self.start, draw) for draw in draws),
            move.coarse,
        )
        wanted = pipe.stage(lambda span: (span + 1).shift_left(1) + job.extra_bits, move.span)
        bits = pipe.stage(lambda wanted: Mux(wanted >= WORD_BITS, WORD_BITS, wanted)[:6], wanted)
        # One more than the hat's depth, which makes it zero when a path begins.
        rank = pipe.stage(
            lambda span, coarse: (job.level - span - coarse)[:4], move.span, move.coarse
        )
        odd_depth = pipe.stage(lambda rank, begins: ~rank[0] & ~begins, rank, move.begins)
        normal = quantile(pipe, rom_pages(pipe, range(NORMAL, NORMAL + 2)), odd_depth, word, bits)
        normal = pipe.stage(
            lambda z, begins: Mux(begins & ~job.free_end, 0, z).shift_left(model.HEIGHT_HEADROOM),
            normal,
            move.begins,
        )
        shift = pipe.stage(lambda rank: (job.height_shift + (rank + 1)[1:])[:4], rank)
        return pipe.shift_right(normal, shift)

    def _path(self, pipe: Pipeline, move: _Control, height: Timed) -> Timed:
        """Builds the position after each move."""
        m = pipe.m
        time, (peak, begins, steps, span) = pipe.align(height, move.begins, move.steps, move.span)
        m.submodules.put_aside = put_aside = Memory(
            shape=signed(model.INCREMENT_BITS), depth=1 << len(span), init=[]
        )
        put, fetch = put_aside.write_port(), put_aside.read_port(domain="comb")
        increment, x = signals("increment x", signed(model.INCREMENT_BITS), reset_less=True)
        half, odd = increment.shift_right(1), increment[0]
        m.d.comb += [
            put.addr.eq(span),
            put.data.eq(half - peak),
            put.en.eq(~begins & ~steps),
            fetch.addr.eq(span),
        ]
        with m.If(begins):
            m.d.sync += [increment.eq(peak), x.eq(MIDDLE)]
        with m.Elif(steps):
            m.d.sync += [increment.eq(fetch.data), x.eq(x + increment)]
        with m.Else():
            carried = Cat(odd, half).as_signed() + Cat(odd, peak).as_signed()
            m.d.sync += increment.eq(carried.shift_right(1))
        return Timed(x, time + 1)

    def _trapezoids(self, pipe: Pipeline, move: _Control, x: Timed) -> Timed:
        """Builds twice the trapezoidal sum, in units of a fine step."""
        weighted = pipe.stage(
            lambda term, steps, ends: Mux(ends, term, Mux(steps, term.shift_left(1), 0)),
            self._integrand(pipe, x),
            move.steps,
            move.ends,
        )
        time, (term, begins) = pipe.align(weighted, move.begins)
        accumulator = Signal(signed(INTEGRAND_BITS + model.MAX_LEVEL + 1), reset_less=True)
        pipe.m.d.sync += accumulator.eq(
            Mux(begins, self.job.settings.first_term, accumulator + term)
        )
        return pipe.stage(
            lambda accumulator, coarse: Mux(coarse, accumulator.shift_left(1), accumulator),
            Timed(accumulator, time + 1),
            move.coarse,
        )

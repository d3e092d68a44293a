"""Builds one of a lane's path pipelines, which steps a batch of interleaved paths.

They form a line, along which everything moves on by one each clock. A turn is one clock for each
path of a batch, and a command says what to do in a turn.
"""

from collections.abc import Collection
from functools import reduce
from operator import xor
from typing import Any

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.lfsr import leapt
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.tailored.datapath import Datapath, shape_of
from rbmc_hdl.tailored.tables import LOAD_PORT
from rbmc_model.formats import WORD_BITS
from rbmc_model.lfsr import REGISTERS
from rbmc_model.tailored.circuit import Circuit, Op
from rbmc_model.tailored.job import ALIVE, STEP_BITS

# What a path pipeline does for one turn of all its paths.
COMMAND = data.StructLayout({"seeds": 1, "draws": 1, "first": 1, "last": 1, "step": STEP_BITS})
# `command` is taken at `turn`, and `advance` pulses a clock before each path's time 0.
FEED = data.StructLayout(
    {"load": LOAD_PORT, "turn": 1, "advance": 1, "command": COMMAND, "seed": WORD_BITS}
)
SEED_TIME = 1  # when a path pipeline has taken the word of `seed` that belongs to a path
_WORD_TIME = SEED_TIME + 2


class StepTiming:
    """This is the schedule of a step, which all path pipelines share.

    A command is known at time 0.
    """

    def __init__(self, circuit: Circuit, in_logic: Collection[int], interval: int) -> None:
        self.circuit, self.datapath = circuit, Datapath(circuit, circuit.step, in_logic, interval)
        self.turn_clocks = circuit.interleave * interval
        slots = list(enumerate(circuit.step))
        arrivals = {slot: _WORD_TIME for slot, op in slots if op.name == "word"}
        arrivals |= {slot: 0 for slot, op in slots if op.name == "step"}
        reads = {op.fixed[0]: slot for slot, op in slots if op.name == "state"}
        loops = [(slot, circuit.states[n].moved, self.turn_clocks) for n, slot in reads.items()]
        self.starts = self.datapath.starts(arrivals, loops)
        self.held = self.datapath.held(self.starts, loops)
        # When each state that the payoff reads has its end.
        self.ends = {
            number: self.starts[moved] + self.datapath.latencies[moved]
            for number in (op.fixed[0] for op in circuit.payoff if op.name == "state")
            for moved in [circuit.states[number].moved]
        }
        self.ends_layout = data.StructLayout(
            {f"state{op.fixed[0]}": shape_of(op) for op in circuit.payoff if op.name == "state"}
        )


class PathPipeline(wiring.Component):
    """A path pipeline takes one of its paths through the circuit's step in each clock, or in
    each initiation interval.

    - `feed`, `feed_on`: table writes, seeds and the turn's pulse are passed on a clock later, and
      each command a turn later.
    - `ends`, `ends_on`: the final states that the payoff reads, in the circuit's formats. Those
      from earlier path pipelines are passed on a clock later. This one's state n joins them at time
      `timing.ends[n] + 1` of a path's last step.
    """

    def __init__(self, timing: StepTiming) -> None:
        self._timing = timing
        ends = timing.ends_layout
        super().__init__(
            {"feed": In(FEED), "ends": In(ends), "feed_on": Out(FEED), "ends_on": Out(ends)}
        )

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        m, timing, circuit = pipe.m, self._timing, self._timing.circuit
        feed = Signal(FEED, reset_less=True)
        command = Signal(COMMAND, reset_less=True)
        m.d.sync += [feed.load.eq(self.feed.load), feed.seed.eq(self.feed.seed)]
        m.d.sync += [feed.turn.eq(self.feed.turn), feed.advance.eq(self.feed.advance)]
        advance = feed.advance if timing.datapath.interval > 1 else Const(1)
        with m.If(self.feed.turn):
            m.d.sync += command.eq(self.feed.command)
        # Under a condition, the Verilog for the constant bits of `feed` would never run.
        m.d.sync += feed.command.eq(Mux(self.feed.turn, command, feed.command))
        m.d.comb += self.feed_on.eq(feed)

        words = self._words(pipe, command, feed.seed | ALIVE, advance)
        first, last = Timed(command.first, 0), Timed(command.last, 0)
        loops: list[tuple[Value, Value, int, int]] = []

        def leaf(op: Op, start: int) -> Timed:
            if op.name == "word":
                return words[op.fixed[0]]
            if op.name == "step":
                return Timed(command.step, 0)
            initial, before = signals("initial before", shape_of(op))
            loops.append((initial, before, op.fixed[0], start))
            begins = pipe.driver(pipe.at(first, start - 1).value)
            return pipe.stage(lambda begins: Mux(begins, initial, before), Timed(begins, start))

        at = timing.datapath.build(pipe, feed.load, Timed(advance, 0), timing.starts, leaf)
        for initial, before, number, time in loops:
            start, moved = circuit.states[number]
            m.d.comb += initial.eq(at(start, 0).value)
            m.d.comb += before.eq(at(moved, time + timing.turn_clocks).value)
        for number, time in timing.ends.items():
            value, name = at(circuit.states[number].moved, time).value, f"state{number}"
            end = pipe.registered(Mux(pipe.at(last, time).value, value, self.ends[name]))
            m.d.comb += self.ends_on[name].eq(end)
        return m

    def _words(
        self, pipe: Pipeline, command: data.View, seed: Value, advance: Value
    ) -> list[Timed]:
        """Builds a step's random words.

        While they are seeded, all their LFSRs are one shift register.
        """
        words = []
        for _ in range(self._timing.circuit.words):
            registers = [Signal(WORD_BITS, reset_less=True, name="lfsr") for _ in REGISTERS]
            for register, parameters in zip(registers, REGISTERS, strict=True):
                seeds = pipe.driver(command.seeds)
                moves = pipe.driver((command.seeds | command.draws) & advance)
                with pipe.m.If(moves):
                    pipe.m.d.sync += register.eq(Mux(seeds, seed, leapt(register, parameters, 1)))
                seed = register
            words.append(Timed(pipe.registered(reduce(xor, registers)), _WORD_TIME))
        return words

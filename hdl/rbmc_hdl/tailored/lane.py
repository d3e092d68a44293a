"""Builds a tailored lane: path pipelines in a line, which share a job, a payoff and its sums."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Const, EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.accumulator import accumulate
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.record import layout_of
from rbmc_hdl.tailored.datapath import Datapath
from rbmc_hdl.tailored.operations import hard_product
from rbmc_hdl.tailored.path_pipeline import PathPipeline, StepTiming
from rbmc_hdl.tailored.sequencer import JOB, Sequencer
from rbmc_hdl.tailored.tables import LOAD_PORT
from rbmc_model.formats import PAYOFF_BITS
from rbmc_model.payoff import Sums
from rbmc_model.tailored.circuit import Circuit
from rbmc_model.wire import Part


@dataclass(frozen=True)
class Tailoring:
    """A tailoring says how a circuit is laid out in a lane. None of it changes a sum."""

    circuit: Circuit
    digest: int  # of its description
    interval: int = 1  # the clocks from one path to the next, in which products share multipliers
    pipelines: int = 1
    # The slots of products that take no hard multiplier.
    step_in_logic: frozenset[int] = frozenset()
    payoff_in_logic: frozenset[int] = frozenset()


def payoff_timing(timing: StepTiming, in_logic: Collection[int]) -> tuple[Datapath, list[int]]:
    """Returns the payoff's datapath, and when each of its slots starts."""
    ops = timing.circuit.payoff
    payoff = Datapath(timing.circuit, ops, in_logic, timing.datapath.interval)
    states = ((slot, op.fixed[0]) for slot, op in enumerate(ops) if op.name == "state")
    return payoff, payoff.starts({slot: timing.ends[number] + 1 for slot, number in states})


class TailoredLane(wiring.Component):
    """This lane runs jobs on one circuit. Its ports are those of `Lane`, with these differences.

    - `tables` takes the longer addresses of a circuit's memory.
    - `sums` holds one output's packed `Sums` and its number, the last output first.
    - `done` pulses once for each output, and a pulse on `taken` asks for the next.

    The formats are the circuit's. A job takes `TailoredSettings.job_clocks` initiation intervals,
    and then the latency of the step and the payoff.
    """

    tables: In(LOAD_PORT)
    job: In(JOB)
    start: In(1)
    sums: Out(layout_of(Part))
    done: Out(1)
    taken: In(1)

    def __init__(self, tailoring: Tailoring) -> None:
        self._tailoring = tailoring
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        pipe = Pipeline(Module())
        m, tailoring = pipe.m, self._tailoring
        circuit, count = tailoring.circuit, tailoring.pipelines
        sequencer = Sequencer(circuit.interleave, count)
        advance, has_advanced = self._add_sequencer(pipe, sequencer)

        timing = StepTiming(circuit, tailoring.step_in_logic, tailoring.interval)
        turn, ends = sequencer.turn & advance, 0
        feed = Cat(self.tables, turn, advance, sequencer.command, sequencer.seed)
        for number in range(count):
            m.submodules[f"path_pipeline{number}"] = pipeline = PathPipeline(timing)
            m.d.comb += [pipeline.feed.eq(feed), pipeline.ends.eq(ends)]
            feed, ends = pipeline.feed_on, pipeline.ends_on

        # Here time 0 is that of the last path pipeline.
        payoff, starts = payoff_timing(timing, tailoring.payoff_in_logic)
        at = payoff.build(
            pipe,
            LOAD_PORT(pipe.registered(pipeline.feed_on.load.as_value())),
            Timed(pipeline.feed_on.advance, 0),
            starts,
            lambda op, time: pipe.stage(
                lambda end: end, Timed(pipeline.ends_on[f"state{op.fixed[0]}"], time)
            ),
        )
        slots = (circuit.overflowed, *circuit.outputs)
        time = max(starts[slot] + payoff.latencies[slot] for slot in slots)
        marks = sequencer.is_sample, sequencer.done
        counts, closes = (Timed(mark & has_advanced, 1 - count) for mark in marks)
        overflowed, *outputs = (
            pipe.stage(lambda value, counts: Mux(counts, value, 0), at(slot, time), counts)
            for slot in slots
        )
        self._keep_sums(pipe, outputs, overflowed, closes)
        return m

    def _add_sequencer(self, pipe: Pipeline, sequencer: Sequencer) -> tuple[Value, Value]:
        """Adds the sequencer, whose clock is enabled once in an initiation interval. Returns that
        enable, and the same a clock later."""
        m, interval = pipe.m, self._tailoring.interval
        m.d.comb += sequencer.job.eq(self.job)
        if interval == 1:
            m.submodules.sequencer = sequencer
            m.d.comb += sequencer.start.eq(self.start)
            return Const(1), Const(1)
        phase = Signal(interval, init=1)  # one-hot
        m.d.sync += phase.eq(phase.rotate_left(1))
        m.d.sync += sequencer.start.eq(self.start | (sequencer.start & ~phase[0]))
        m.submodules.sequencer = EnableInserter(phase[0])(sequencer)
        return phase[0], phase[1]

    def _keep_sums(
        self, pipe: Pipeline, outputs: list[Timed], overflowed: Timed, closes: Timed
    ) -> None:
        m, widths = pipe.m, {name: field.width for name, field in layout_of(Sums)}
        output = Signal(range(len(outputs) + 1))
        starts = pipe.registered(self.start)
        overflows = accumulate(pipe, overflowed, starts, widths["overflows"])
        chosen: Value = Cat()
        for number, value in enumerate(outputs):
            square = hard_product(pipe, value, value).map(lambda full: full[: 2 * PAYOFF_BITS + 1])
            total = accumulate(pipe, value, starts, widths["total"])
            squares = accumulate(pipe, square, starts, widths["squares"])
            sums = Cat(total.value, squares.value)
            if number:  # a line of registers, as there is time enough
                sums = pipe.registered(Mux(pipe.driver(output == number), sums, chosen))
            chosen = sums
        m.d.comb += [self.sums.sums.eq(Cat(chosen, overflows.value)), self.sums.output.eq(output)]

        another = pipe.registered(self.taken & (output != 0))
        with m.If(another):
            m.d.sync += output.eq(output - 1)
        with m.If(self.start):
            m.d.sync += output.eq(len(outputs) - 1)
        settled = pipe.at(closes, squares.time).map(lambda closed: closed | another)
        m.d.comb += self.done.eq(pipe.after(settled, len(outputs) + 2).value)

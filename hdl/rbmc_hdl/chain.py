"""Builds the byte-wide chain that links the dispatcher to the lanes.

Every hop is registered, so no wire crosses the chip and lanes can lie anywhere on it.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, enum, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.lane import Lane
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.tailored.lane import TailoredLane
from rbmc_model.wire import SUMS_BYTES

_LOADS = 32  # of one clock enable


class Order(enum.Enum):
    """An order says what the lanes are to do with the data byte of a beat."""

    NONE = 0
    SELECT = 1  # the lane with this number
    JOB_BYTE = 2
    START = 3
    READ = 4  # the byte of the sums with this number
    TABLE_BYTE = 5  # for all lanes
    TABLE_WRITE = 6  # the last byte of a table write


BEAT = data.StructLayout({"data": 8, "order": Order})
ECHO = data.StructLayout({"data": 8, "valid": 1})


class Station(wiring.Component):
    """A station connects one lane to the chain, and holds its job and table write
    in shift registers.

    - `beat_in`, `beat_out`: an order and a byte from the dispatcher, passed on a clock later.
    - `echo_in`, `echo_out`: bytes of the sums on their way back, passed on a clock later. This
      lane's own byte is on `echo_out` five clocks after its READ was on `beat_out`.
    - `finished`: toggles when a job ends.
    """

    beat_in: In(BEAT)
    beat_out: Out(BEAT)
    echo_in: In(ECHO)
    echo_out: Out(ECHO)
    finished: Out(1)  # toggles when a job ends

    def __init__(self, number: int, lane: Lane | TailoredLane) -> None:
        self._number, self._lane = number, lane
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.lane = lane = self._lane
        pipe, beat = Pipeline(m), self.beat_out
        m.d.sync += beat.eq(self.beat_in)
        selected, running = signals("selected running")
        with m.If(beat.order == Order.SELECT):
            m.d.sync += selected.eq(beat.data == self._number)

        byte = Signal(8, reset_less=True)
        writes = Signal()
        starting = Signal(4)  # gives the lane time to work out what it derives from the job
        m.d.sync += [
            byte.eq(beat.data),
            starting.eq(Cat(selected & (beat.order == Order.START), starting)),
            writes.eq(beat.order == Order.TABLE_WRITE),
            lane.tables.strobe.eq(pipe.registered(writes)),
        ]
        m.d.comb += lane.start.eq(starting[-1])
        for_job = pipe.registered(selected & (beat.order == Order.JOB_BYTE))
        for_table = pipe.registered(beat.order.matches(Order.TABLE_BYTE, Order.TABLE_WRITE))
        late_byte = pipe.registered(byte)
        for port, shifts in ((lane.job, for_job), (lane.tables.write, for_table)):
            register = Signal(len(port.as_value()), reset_less=True)
            m.d.comb += port.eq(register)
            for low in range(0, len(register), _LOADS):
                enable = pipe.driver(shifts)
                with m.If(enable):
                    m.d.sync += register[low:][:_LOADS].eq(Cat(late_byte, register)[low:])

        # The pipeline has no reset, so a job from before a reset may still come to its end.
        with m.If(lane.start):
            m.d.sync += running.eq(1)
        with m.Elif(lane.done & running):
            m.d.sync += [running.eq(0), self.finished.eq(~self.finished)]

        last_byte = (len(lane.sums.as_value()) - 1) // 8
        index = Timed(beat.data[: last_byte.bit_length()], 0)
        reads = Timed(selected & (beat.order == Order.READ), 0)
        if isinstance(lane, TailoredLane):
            taken = pipe.stage(lambda reads, n: reads & (n == SUMS_BYTES), reads, index)
            m.d.comb += lane.taken.eq(pipe.after(taken, 2).value)
            with m.If(lane.taken & (lane.sums.output != 0)):
                m.d.sync += running.eq(1)
        word = pipe.stage(lambda n: lane.sums.as_value().word_select(n[2:], 32), pipe.at(index, 1))
        wanted = pipe.stage(lambda word, n: word.word_select(n[:2], 8), word, index)
        echo = pipe.stage(lambda data, reads: Mux(reads, Cat(data, 1), 0), wanted, reads)
        m.d.sync += self.echo_out.eq(echo.value | self.echo_in.as_value())
        return m

"""Assembles the lanes and their dispatcher, between two streams of bytes."""

from itertools import pairwise
from typing import Any

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from rbmc_hdl.chain import Station
from rbmc_hdl.design import Design
from rbmc_hdl.dispatcher import Dispatcher
from rbmc_hdl.link.replies import ReplyFramer
from rbmc_hdl.link.requests import RequestQueue
from rbmc_hdl.pipeline import Pipeline


def add_with_local_reset(m: Module, name: str, block: wiring.Component, reset: Value) -> Value:
    """Adds a block whose reset comes a clock after `reset`, and returns that reset. One net for all
    blocks would span the chip."""
    domain = ClockDomain(f"{name}_sync")
    m.domains += domain
    m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(Pipeline(m).driver(reset))]
    m.submodules[name] = DomainRenamer(domain.name)(block)
    return domain.rst


class Core(wiring.Component):
    """The core takes requests, runs them on its lanes, and sends the replies.

    - `received`: the bytes of the requests' frames, at most every eighth clock.
    - `must_wait`: a further byte would not fit the queue, until a request has left it.
    - `sent`: a stream of the bytes of the replies' frames.
    - `busy`: some lane has a job.
    - `error`: pulses when a frame is dropped.

    The reset reaches one more lane with each clock. docs/protocol.md has the messages.
    """

    received: In(stream.Signature(8, always_ready=True))
    must_wait: Out(1)
    sent: Out(stream.Signature(8))
    busy: Out(1)
    error: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        design = self._design
        identity = design.identity
        link: dict[str, wiring.Component] = {
            "queue": RequestQueue(),
            "dispatcher": Dispatcher(identity),
            "framer": ReplyFramer(),
        }
        for name, block in link.items():
            add_with_local_reset(m, name, block, ResetSignal())
        queue, dispatcher, framer = link.values()
        connect(m, flipped(self.received), queue.received)
        connect(m, queue.requests, dispatcher.requests)
        connect(m, dispatcher.replies, framer.replies)
        connect(m, framer.bytes, flipped(self.sent))
        m.d.comb += self.must_wait.eq(queue.must_wait)
        m.d.sync += [self.busy.eq(dispatcher.busy), self.error.eq(queue.dropped)]

        stations = [Station(n, design.lane(kind)) for n, kind in enumerate(identity.lanes)]
        reset = ResetSignal()
        for number, station in enumerate(stations):
            reset = add_with_local_reset(m, f"station{number}", station, reset)
            m.d.sync += dispatcher.finished[number].eq(station.finished)
        m.d.comb += [
            stations[0].beat_in.eq(dispatcher.beat),
            dispatcher.echo.eq(stations[0].echo_out),
        ]
        for near, far in pairwise(stations):
            m.d.comb += [far.beat_in.eq(near.beat_out), near.echo_in.eq(far.echo_out)]
        return m

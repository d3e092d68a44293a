"""Carries out requests in order: loads tables, hands jobs to free lanes, collects their sums."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.chain import BEAT, ECHO, Order
from rbmc_hdl.link.requests import REQUEST_BYTE
from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline
from rbmc_hdl.record import layout_of
from rbmc_hdl.scoreboard import Scoreboard
from rbmc_model import wire
from rbmc_model.record import pack
from rbmc_model.wire import Answer, Identity, Reply, Request, TailoredIdentity

_STATES = ("visit", "header", "job", "body", "read_sums", "await_sums")


class Dispatcher(wiring.Component):
    """Visits the lanes in turn. A job waits at the head of the queue until a lane can take it.

    The link is slow, so the dispatcher makes one decision every few clocks. Every condition is then
    a register, and every action a registered pulse, which keeps it off the critical path. The queue
    has the next byte of a request ready well before the next decision.

    - `requests`: a stream of the bytes of whole requests, with the last of each marked.
    - `replies`: a stream of whole replies, as `wire.Reply`.
    - `beat`, `echo`: the near end of the chain of lanes.
    - `finished`: a bit for each lane, which toggles when its job ends.
    - `busy`: some lane has a job.

    It moves at most one byte every `Scoreboard.latency + 2` clocks.
    """

    def __init__(self, identity: Identity | TailoredIdentity) -> None:
        self._identity = identity
        self._sums_bytes = wire.SUMS_BYTES + isinstance(identity, TailoredIdentity)  # see `Part`
        super().__init__(
            {
                "requests": In(stream.Signature(REQUEST_BYTE)),
                "replies": Out(stream.Signature(layout_of(Reply))),
                "beat": Out(BEAT),
                "echo": In(ECHO),
                "finished": In(len(identity.lanes)),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        registered = Pipeline(m).registered
        m.submodules.scoreboard = scoreboard = Scoreboard(self._identity.lanes)
        request = self.requests

        header = Signal(8 * wire.HEADER_BYTES, reset_less=True)
        tag, opcode = header[: 8 * wire.TAG_BYTES], header[-8:]
        held, exhausted, malformed = signals("held exhausted malformed")
        m.d.comb += [
            scoreboard.finished.eq(self.finished),
            scoreboard.needs.eq(opcode),
            scoreboard.wanted_lane.eq(header[-16:-8]),
            scoreboard.tag.eq(tag),
            self.busy.eq(scoreboard.any_busy),
        ]
        is_job = registered(opcode[wire.FEATURE_BITS] & scoreboard.possible & ~malformed)
        is_tables = registered(opcode == Request.WRITE_TABLES)
        may_reply = registered(~self.replies.valid)

        count = Signal(range(wire.JOB_BYTES + 2))
        header_ends = registered(count == wire.HEADER_BYTES - 1)
        write_ends = registered(count == wire.TABLE_WRITE_BYTES - 1)
        sums_end = registered(count == self._sums_bytes - 1)
        job_is_whole = registered(count == wire.JOB_BYTES)

        pulses = signals("shift_header counts restart acknowledge heartbeat")
        shift_header, counts, restart, acknowledge, heartbeat = pulses
        pulses += [request.ready, scoreboard.advance, scoreboard.assign, scoreboard.release]
        m.d.sync += Cat(pulses).eq(0)
        with m.If(shift_header):
            m.d.sync += header.eq(Cat(request.payload.data, header))
        with m.If(request.ready):
            m.d.sync += exhausted.eq(request.payload.last)
        with m.If(counts):
            m.d.sync += count.eq(count + 1)
        with m.If(restart):
            m.d.sync += count.eq(0)
        sums_arrived, heartbeat_due = self._reply(m, scoreboard, header, acknowledge, heartbeat)

        # What the visited lane and the waiting request call for, most urgent first.
        collects = registered(scoreboard.has_sums & may_reply)
        beats = registered(heartbeat_due & may_reply)
        opens = registered(~held & request.valid)
        assigns = registered(held & is_job & scoreboard.takes_job)
        answers = registered(held & ~is_job & may_reply)

        turn = Signal(scoreboard.latency + 2, init=1)
        active = {name: Signal(init=name == "visit", name=f"in_{name}") for name in _STATES}
        order = Signal(Order)
        m.d.sync += [turn.eq(turn.rotate_left(1)), order.eq(Order.NONE), self.beat.order.eq(order)]
        m.d.sync += self.beat.data.eq(
            Mux(active["read_sums"] | active["await_sums"], count, request.payload.data)
        )
        with m.If(turn[3]):  # between two decisions, the chain learns which lane is visited
            m.d.sync += [self.beat.order.eq(Order.SELECT), self.beat.data.eq(scoreboard.lane)]
        firing = {name: registered(turn[-2] & active[name]) for name in _STATES}

        @contextmanager
        def state(name: str) -> Iterator[Any]:
            def go(successor: str) -> None:
                m.d.sync += [active[name].eq(0), active[successor].eq(1), restart.eq(1)]

            with m.If(firing[name]):
                yield go

        def pulse(*signals: Value) -> None:
            m.d.sync += Cat(signals).eq(-1)

        with state("visit") as go:
            with m.If(collects):
                go("read_sums")
            with m.Elif(beats):
                pulse(heartbeat)
            with m.Elif(opens):
                go("header")
            with m.Elif(assigns):
                go("job")
            with m.Elif(answers):
                go("body")
            with m.Else():
                pulse(scoreboard.advance)
        with state("header") as go:  # the queue holds only requests with a whole header
            pulse(request.ready, shift_header, counts)
            with m.If(header_ends):
                m.d.sync += [held.eq(1), malformed.eq(0)]
                go("visit")
        with state("job") as go:
            with m.If(~exhausted & ~job_is_whole):
                pulse(request.ready, counts)
                m.d.sync += order.eq(Order.JOB_BYTE)
            with m.Elif(exhausted & job_is_whole):
                pulse(scoreboard.assign)
                m.d.sync += [order.eq(Order.START), held.eq(0)]
                go("visit")
            with m.Else():
                m.d.sync += malformed.eq(1)
                go("visit")
        with state("body") as go:
            with m.If(~exhausted):
                pulse(request.ready, counts)
                with m.If(write_ends):
                    pulse(restart)
                with m.If(is_tables):
                    m.d.sync += order.eq(Mux(write_ends, Order.TABLE_WRITE, Order.TABLE_BYTE))
            with m.Else():
                pulse(acknowledge)
                m.d.sync += held.eq(0)
                go("visit")
        with state("read_sums") as go:
            pulse(counts)
            m.d.sync += order.eq(Order.READ)
            with m.If(sums_end):
                go("await_sums")
        with state("await_sums") as go, m.If(sums_arrived):
            pulse(scoreboard.release)
            go("visit")
        return m

    def _reply(
        self, m: Module, scoreboard: Scoreboard, header: Value, acknowledge: Value, heartbeat: Value
    ) -> tuple[Value, Value]:
        """Offers the reply that a pulse asks for. Returns whether a lane's sums have all come
        back, and whether a heartbeat is due."""
        registered = Pipeline(m).registered
        reply, opcode = self.replies.payload, header[-8:]
        sums = Signal(8 * self._sums_bytes, reset_less=True)
        arrived = Signal(self._sums_bytes)  # a one for each byte
        if self._sums_bytes > wire.SUMS_BYTES:
            m.d.sync += scoreboard.more.eq(sums[8 * wire.SUMS_BYTES :].any())
        incoming = Cat(sums[8:], registered(self.echo.data))
        for low in range(0, len(sums), 32):
            shifts = Pipeline(m).driver(self.echo.valid)
            with m.If(shifts):
                m.d.sync += sums[low:][:32].eq(incoming[low:])
        with m.If(self.echo.valid):
            m.d.sync += arrived.eq(Cat(1, arrived))

        answer = Signal(3)
        owner = Signal.like(reply.owner)
        tag = Signal.like(reply.tag, reset_less=True)
        lane = Signal.like(scoreboard.lane)
        m.d.comb += [reply.answer.eq(answer), reply.owner.eq(owner)]
        m.d.comb += [reply.tag.eq(tag), reply.lane.eq(lane)]
        with m.If(registered(answer == Answer.SUMS)):
            m.d.comb += reply.body.eq(sums)
        with m.If(registered(answer == Answer.IDENTITY)):
            m.d.comb += reply.body.eq(pack(self._identity))

        identifies = registered(opcode == Request.IDENTIFY)
        writes = registered(opcode == Request.WRITE_TABLES)
        with m.If(acknowledge):
            known = Mux(identifies, Answer.IDENTITY, Mux(writes, Answer.WRITTEN, Answer.REFUSED))
            m.d.sync += [answer.eq(known), tag.eq(header), lane.eq(0)]
            with m.If(identifies):
                m.d.sync += owner.eq(header)
        with m.If(scoreboard.release):
            m.d.sync += [tag.eq(scoreboard.lane_tag), lane.eq(scoreboard.lane)]
            m.d.sync += [answer.eq(Answer.SUMS), arrived.eq(0)]
        with m.If(heartbeat):
            m.d.sync += answer.eq(Answer.WORKING)
        with m.If(self.replies.ready):
            m.d.sync += self.replies.valid.eq(0)
        with m.If(acknowledge | scoreboard.release | heartbeat):
            m.d.sync += self.replies.valid.eq(1)

        period = round(self._identity.clock_khz * 1000 * wire.HEARTBEAT_SECONDS)
        timer = Signal(period.bit_length() + 1, reset_less=True)  # its top bit is the sign
        with m.If(registered(~scoreboard.any_busy | self.replies.valid)):
            m.d.sync += timer.eq(period)
        with m.Elif(~timer[-1]):
            m.d.sync += timer.eq(timer - 1)
        return arrived[-1], timer[-1]

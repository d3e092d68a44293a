"""Turns a reply into the bytes of its frame."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from rbmc_hdl.pipeline import Pipeline
from rbmc_hdl.record import layout_of
from rbmc_model.framing import CRC_BYTES, ESCAPE, FLAG, FLIP
from rbmc_model.wire import REPLY_BYTES, Reply


class ReplyFramer(wiring.Component):
    """The framer sends each reply between two flags, with its CRC-32 and with byte stuffing.

    - `replies`: a stream of `wire.Reply`. One is taken only once its CRC has been sent.
    - `bytes`: a stream of the frame's bytes. The first comes two clocks after the reply is valid,
      and the message's bytes follow at most every third clock.
    """

    replies: In(stream.Signature(layout_of(Reply)))
    bytes: Out(stream.Signature(8))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        index = Signal(range(REPLY_BYTES + CRC_BYTES + 1))
        byte = Signal(8)
        special = Signal()
        pulses = Cat(crc.start, crc.valid, self.replies.ready)
        m.d.sync += [pulses.eq(0), special.eq(byte.matches(FLAG, ESCAPE))]
        m.d.comb += crc.data.eq(byte)
        # The first byte is the top one. An index holds still for three clocks.
        place = ~index[: REPLY_BYTES.bit_length() - 1]
        word = Pipeline(m).registered(self.replies.payload.as_value().word_select(place[2:], 32))

        def send(value: Any, then: str) -> None:
            with m.If(~self.bytes.valid):
                m.d.sync += [self.bytes.payload.eq(value), self.bytes.valid.eq(1)]
                m.next = then

        with m.If(self.bytes.ready):
            m.d.sync += self.bytes.valid.eq(0)
        with m.FSM():
            with m.State("idle"):
                with m.If(self.replies.valid):
                    m.d.sync += [crc.start.eq(1), index.eq(0)]
                    m.next = "open"
            with m.State("open"):
                send(FLAG, "fetch")
            with m.State("fetch"):
                m.d.sync += index.eq(index + 1)
                m.next = "classify"
                with m.If(index < REPLY_BYTES):
                    m.d.sync += [byte.eq(word.word_select(place[:2], 8)), crc.valid.eq(1)]
                with m.Elif(index < REPLY_BYTES + CRC_BYTES):
                    m.d.sync += byte.eq(crc.crc.word_select((index - REPLY_BYTES)[:2], 8))
                with m.Else():
                    m.d.sync += self.replies.ready.eq(1)
                    m.next = "close"
            with m.State("classify"):
                m.next = "send"
            with m.State("send"):
                with m.If(special):
                    send(ESCAPE, "send escaped")
                with m.Else():
                    send(byte, "fetch")
            with m.State("send escaped"):
                send(byte ^ FLIP, "fetch")
            with m.State("close"):
                send(FLAG, "idle")
        return m

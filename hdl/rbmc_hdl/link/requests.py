"""Turns received bytes into a queue that holds only whole requests with a good CRC."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from rbmc_hdl.naming import signals
from rbmc_hdl.primitives import Ram
from rbmc_model.framing import CRC_BYTES, ESCAPE, FLAG, FLIP
from rbmc_model.wire import HEADER_BYTES, QUEUE_BYTES

REQUEST_BYTE = data.StructLayout({"data": 8, "last": 1})


class RequestQueue(wiring.Component):
    """The queue writes a frame as it arrives, and takes it back if it is damaged,
    short or does not fit.

    - `received`: the bytes from the line, at most every eighth clock.
    - `requests`: a stream of the requests' bytes without stuffing or CRC, with the last of each
      marked. They leave at most every fifth clock, from six clocks after the closing flag.
    - `must_wait`: a further byte would not fit, until a request has left. It is right five clocks
      after a byte.
    - `dropped`: pulses for a frame that is taken back.
    """

    received: In(stream.Signature(8, always_ready=True))
    requests: Out(stream.Signature(REQUEST_BYTE))
    must_wait: Out(1)
    dropped: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.ram = ram = Ram(REQUEST_BYTE.size, QUEUE_BYTES)
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        head, committed, tail = signals("head committed tail", range(QUEUE_BYTES))

        byte = Signal(8)
        arrived, ended, escaping = signals("arrived ended escaping")
        m.d.sync += [arrived.eq(0), ended.eq(0)]
        with m.If(self.received.valid):
            raw = self.received.payload
            m.d.sync += [
                byte.eq(Mux(escaping, raw ^ FLIP, raw)),
                escaping.eq(raw == ESCAPE),
                ended.eq(raw == FLAG),
                arrived.eq((raw != FLAG) & (raw != ESCAPE)),
            ]
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(arrived), crc.start.eq(ended)]

        # Only the closing flag tells which bytes were the CRC, so writing lags behind by those
        # and one more, which the flag then marks as the last.
        recent = Signal(8 * (CRC_BYTES + 1))
        seen = Signal(HEADER_BYTES + CRC_BYTES)  # a one for each byte of the frame
        full, overflowed, intact = signals("full overflowed intact")
        after_tail = Signal.like(tail)
        m.d.sync += [
            after_tail.eq(tail + 1),
            full.eq(after_tail == head),
            intact.eq(crc.match_detected & seen[-1] & ~overflowed & ~full),
            ram.write_address.eq(tail),
            ram.write_data.eq(Cat(recent[:8], ended)),
            ram.write_enable.eq(arrived | ended),
            self.must_wait.eq(full & (head != committed)),  # an overlong frame is dropped
            self.dropped.eq(ended & seen[0] & ~intact),
        ]
        with m.If(arrived):
            m.d.sync += [recent.eq(Cat(recent[8:], byte)), seen.eq(Cat(1, seen))]
            with m.If(seen[CRC_BYTES] & full):
                m.d.sync += overflowed.eq(1)
            with m.Elif(seen[CRC_BYTES]):
                m.d.sync += tail.eq(after_tail)
        with m.If(ended):
            m.d.sync += [seen.eq(0), overflowed.eq(0), tail.eq(committed)]
            with m.If(intact):
                m.d.sync += [tail.eq(after_tail), committed.eq(after_tail)]

        fetching = Signal(ram.latency + 2)
        m.d.comb += [ram.read_address.eq(head), self.requests.valid.eq(fetching[-1])]
        m.d.sync += [
            fetching.eq(Cat(head != committed, fetching)),
            self.requests.payload.eq(ram.read_data),
        ]
        with m.If(self.requests.valid & self.requests.ready):
            m.d.sync += [head.eq(head + 1), fetching.eq(0)]
        return m

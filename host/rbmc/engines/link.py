"""Requests in flight to one device, each answered exactly once whatever the line does."""

import secrets
from collections.abc import Hashable

from rbmc.engines.transports import Transport
from rbmc.errors import DeviceError
from rbmc_model import wire
from rbmc_model.framing import CRC_BYTES, Deframer, frame
from rbmc_model.record import unpack
from rbmc_model.wire import Answer, Identity, Message, Part, Reply, Request, TailoredIdentity

# A busy device sends heartbeats, so silence this long means that what is in flight was lost.
_SILENCE_SECONDS = 6 * wire.HEARTBEAT_SECONDS
_PATIENCE_SECONDS = 4.0  # without a sign of life that is meant for us
_SEQUENCE_BITS = 8 * wire.TAG_BYTES - wire.OWNER_BITS
_LONGEST_REPLY = 2 * (wire.REPLY_BYTES + CRC_BYTES + 1)  # with its flags, and every byte escaped


class TablesLost(Exception):
    """The device was reset, or another host has claimed it."""


class Link:
    """Sends requests and matches their replies. Lost or damaged frames are simply sent again."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._deframer = Deframer()
        self._in_flight: dict[int, tuple[Hashable, Message]] = {}
        self._missing: dict[int, set[int]] = {}  # of each request, the parts of its answer
        self._owner = 0
        self._claimed = False
        self._sequence = secrets.randbits(_SEQUENCE_BITS)
        self._last_heard = self._last_sent = transport.now()
        self._noise = 0  # bytes since we last heard the device

    def __len__(self) -> int:
        return len(self._in_flight)

    def claim(self) -> Identity | TailoredIdentity:
        """Forget what is in flight, and mark the device as ours."""
        self._in_flight.clear()
        self._missing.clear()
        self._owner = secrets.choice(
            [n for n in range(1, 1 << wire.OWNER_BITS) if n != self._owner]
        )
        self._claimed = False
        self.send("identify", Message(Request.IDENTIFY))
        while not (answers := self.poll()):
            pass
        self._claimed = True
        identity = wire.parse_identity(answers[0][1].body)
        if identity.version not in (wire.PROTOCOL_VERSION, wire.TAILORED_VERSION):
            raise DeviceError(
                f"it speaks protocol version {identity.version}, and this rbmc speaks "
                f"{wire.PROTOCOL_VERSION} and {wire.TAILORED_VERSION}; "
                "build and load a new bitstream"
            )
        if identity.formats != wire.FORMATS:
            raise DeviceError("it has other number formats; build and load a new bitstream")
        return identity

    def send(self, key: Hashable, message: Message, parts: int = 1) -> None:
        """Sends a request. `poll` then returns each part of its reply once, under `key`."""
        if not self._in_flight:
            self._last_heard = self._transport.now()
        self._sequence = (self._sequence + 1) % (1 << _SEQUENCE_BITS)
        tag = self._sequence << wire.OWNER_BITS | self._owner
        self._in_flight[tag] = (key, message)
        self._missing[tag] = set(range(parts))
        self._transmit(tag)

    def poll(self) -> list[tuple[Hashable, Reply]]:
        data = self._transport.read()
        self._noise += len(data)
        answers = []
        for message in self._deframer.feed(data):
            if len(message) != wire.REPLY_BYTES:
                continue
            reply = wire.parse_reply(message)
            working = reply.answer == Answer.WORKING
            if not working and reply.tag % (1 << wire.OWNER_BITS) != self._owner:
                continue  # meant for an earlier host
            if self._claimed and reply.owner != self._owner:
                raise TablesLost
            # A duplicate counts too: repeats are still on the line, and more would clog it.
            self._last_heard, self._noise = self._transport.now(), 0
            if not working and reply.tag in self._in_flight:
                answers += self._accepted(reply)
        if self._in_flight:
            self._chase()
        return answers

    def _accepted(self, reply: Reply) -> list[tuple[Hashable, Reply]]:
        key, missing = self._in_flight[reply.tag][0], self._missing[reply.tag]
        parts = {unpack(Part, reply.body).output} if reply.answer == Answer.SUMS else set(missing)
        if not parts <= missing:
            return []
        missing -= parts
        if not missing:
            del self._in_flight[reply.tag], self._missing[reply.tag]
        return [(key, reply)]

    def _transmit(self, tag: int) -> None:
        self._transport.write(frame(self._in_flight[tag][1].tagged(tag)))
        self._last_sent = self._transport.now()

    def _chase(self) -> None:
        now = self._transport.now()
        if now - self._last_heard > _PATIENCE_SECONDS:
            if self._noise >= _LONGEST_REPLY:  # less is a reply that was cut off
                raise DeviceError(
                    f"{self._noise} bytes arrived but no intact reply; the line is too noisy, "
                    "--baud is wrong, or the device is not running this version of rbmc"
                )
            raise DeviceError(
                "it does not answer; load the bitstream with rbmc flash, and check that this port "
                "is the board's, at the right --baud, or that a core has its clock and no reset"
            )
        if now - max(self._last_heard, self._last_sent) > _SILENCE_SECONDS:
            for tag in self._in_flight:
                self._transmit(tag)

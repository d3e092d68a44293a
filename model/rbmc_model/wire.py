"""Defines the messages between host and device. Numbers are big-endian.

docs/protocol.md has the rules.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from rbmc_model import formats
from rbmc_model.formats import ENTRY_BITS, IntArray
from rbmc_model.job import Draw, Feature, Job
from rbmc_model.payoff import Sums
from rbmc_model.record import Bits, fields, pack, unpack
from rbmc_model.table import ADDRESS_BITS
from rbmc_model.tailored.circuit import DIGEST_BITS

PROTOCOL_VERSION = 1
TAILORED_VERSION = 2  # of a device with tailored lanes, which a host of version 1 thus refuses
BAUD = 3_000_000

TAG_BYTES = 4
HEADER_BYTES = 2 + TAG_BYTES  # opcode, lane and tag
JOB_BYTES = 64
TABLE_WRITE_BYTES = 7
REPLY_BYTES = 32
QUEUE_BYTES = 2048  # the requests that a device buffers
WRITES_PER_REQUEST = 64
FEATURE_BITS = 7
LANE_GROUPS = 7
ANY_LANE = 0xFF
OWNER_BITS = 16
HEARTBEAT_SECONDS = 0.05
SUMS_BYTES = -(-sum(bits.width for bits in fields(Sums).values()) // 8)


class Request(IntEnum):
    """This is the opcode of a request."""

    IDENTIFY = 1
    WRITE_TABLES = 2
    JOB = 1 << FEATURE_BITS  # plus the features that the job needs


class Answer(IntEnum):
    """This says what kind of reply a message is."""

    IDENTITY = 1
    WRITTEN = 2
    SUMS = 3
    REFUSED = 4
    WORKING = 5  # unasked, every HEARTBEAT_SECONDS while a lane has a job


class TableWrite(NamedTuple):
    """A table write sets one entry of the table memory."""

    entry: Annotated[int, Bits(ENTRY_BITS, signed=True)]
    address: Annotated[int, Bits(ADDRESS_BITS)]


class Reply(NamedTuple):
    """A reply is any message from the device. Its body depends on its answer."""

    body: Annotated[int, Bits(8 * (REPLY_BYTES - 8))]
    lane: Annotated[int, Bits(8)]
    # The low bits of the last IDENTIFY's tag, zero after a reset. A host that does not find its
    # own here knows that its tables are gone.
    owner: Annotated[int, Bits(OWNER_BITS)]
    tag: Annotated[int, Bits(8 * TAG_BYTES)]
    answer: Annotated[int, Bits(8)]


class Identity(NamedTuple):
    """This is the body of an IDENTITY reply.

    `version` is its last byte in every protocol version.
    """

    version: Annotated[int, Bits(8)]
    formats: Annotated[int, Bits(48)]
    clock_khz: Annotated[int, Bits(24)]
    # Groups of equal lanes, 16 bits each: the features above the number of lanes.
    lane_groups: Annotated[int, Bits(16 * LANE_GROUPS)]

    @classmethod
    def of(cls, lanes: tuple[Feature, ...], clock_hz: float) -> "Identity":
        groups = sum(
            (features << 8 | lanes.count(features)) << (16 * index)
            for index, features in enumerate(dict.fromkeys(lanes))
        )
        return cls(PROTOCOL_VERSION, FORMATS, round(clock_hz / 1000), groups)

    @property
    def lanes(self) -> tuple[Feature, ...]:
        groups = self.lane_groups.to_bytes(2 * LANE_GROUPS, "little")
        return tuple(
            Feature(features)
            for count, features in zip(groups[::2], groups[1::2], strict=True)
            for _ in range(count)
        )


class TailoredIdentity(NamedTuple):
    """This is the body of an IDENTITY reply from a device with tailored lanes."""

    version: Annotated[int, Bits(8)]
    formats: Annotated[int, Bits(48)]
    clock_khz: Annotated[int, Bits(24)]
    lane_count: Annotated[int, Bits(8)]
    pipelines: Annotated[int, Bits(8)]  # in each lane
    digest: Annotated[int, Bits(DIGEST_BITS)]  # of the lanes' description

    @property
    def lanes(self) -> tuple[Feature, ...]:
        return (Feature.TAILORED,) * self.lane_count


def parse_identity(body: int) -> Identity | TailoredIdentity:
    stock = unpack(Identity, body)
    return unpack(TailoredIdentity, body) if stock.version == TAILORED_VERSION else stock


class Part(NamedTuple):
    """A part is the body of a SUMS reply.

    A tailored lane sends one for each output, the last first.
    """

    sums: Annotated[int, Bits(8 * SUMS_BYTES)]
    output: Annotated[int, Bits(8)]


_WIDTHS = (formats.STATE_BITS, formats.OPERAND_BITS, formats.INDEX_BITS, formats.PAYOFF_BITS)
FORMATS = int.from_bytes(bytes([*_WIDTHS, formats.MAX_LEVEL, formats.INTERLEAVE]), "big")


class Message(NamedTuple):
    """A message is a request without its tag."""

    opcode: int
    body: bytes = b""
    lane: int = ANY_LANE

    def tagged(self, tag: int) -> bytes:
        return bytes([self.opcode, self.lane]) + tag.to_bytes(TAG_BYTES, "big") + self.body


def table_messages(memory: IntArray, present: IntArray | None = None) -> Iterator[Message]:
    """Yields the writes of the entries that differ from those `present`. A tailored lane's
    addresses go on into the bits that a TableWrite leaves free."""
    known = present is not None and len(present) == len(memory)
    addresses = np.flatnonzero(memory != present) if known else np.arange(len(memory))
    packed = addresses << ENTRY_BITS | memory[addresses] % (1 << ENTRY_BITS)
    writes = [write.to_bytes(TABLE_WRITE_BYTES, "big") for write in packed.tolist()]
    for first in range(0, len(writes), WRITES_PER_REQUEST):
        yield Message(Request.WRITE_TABLES, b"".join(writes[first : first + WRITES_PER_REQUEST]))


def pack_job(job: Job) -> int:
    """Returns a job as one integer, with the settings above the draw."""
    if job.draw.samples == 0:
        raise ValueError("a job needs at least one sample")
    draw_bits = sum(bits.width for bits in fields(Draw).values())
    return pack(job.settings) << draw_bits | pack(job.draw)


def job_message(job: Job, lane: int = ANY_LANE) -> Message:
    return Message(Request.JOB | job.settings.needs, pack_job(job).to_bytes(JOB_BYTES, "big"), lane)


def parse_reply(message: bytes) -> Reply:
    return unpack(Reply, int.from_bytes(message, "big"))

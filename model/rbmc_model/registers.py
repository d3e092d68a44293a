"""Defines the register map of a core on a memory bus.

The frames of docs/protocol.md pass through two rings, with a byte in each 32-bit word. No access
has a side effect, so one may be repeated, and plain shared memory can stand in for a core.
"""

from enum import IntEnum
from typing import NamedTuple

SPAN = 0x1000  # bytes
WORD_BYTES = 4
SIGNATURE = int.from_bytes(b"rbmc")
MAP_VERSION = 1
RING_ENTRIES = 256  # of which one stays free, so that equal indices mean an empty ring


class Register(IntEnum):
    """This is a register's offset in bytes."""

    SIGNATURE = 0x000
    VERSION = 0x004
    BUSY = 0x008
    REQUEST_TAIL = 0x010
    REQUEST_HEAD = 0x014
    REPLY_TAIL = 0x018
    REPLY_HEAD = 0x01C
    REQUESTS = 0x400
    REPLIES = 0x800


# Whether the host reads or writes each, and what it holds.
MEANINGS = {
    Register.SIGNATURE: ("read", f"0x{SIGNATURE:08X}, which spells rbmc"),
    Register.VERSION: ("read", f"{MAP_VERSION}, the version of this map"),
    Register.BUSY: ("read", "1 while some lane has a job"),
    Register.REQUEST_TAIL: ("read, write", "the entry of REQUESTS that the host fills next"),
    Register.REQUEST_HEAD: ("read", "the entry of REQUESTS that the core takes next"),
    Register.REPLY_TAIL: ("read", "the entry of REPLIES that the core fills next"),
    Register.REPLY_HEAD: ("read, write", "the entry of REPLIES that the host takes next"),
    Register.REQUESTS: ("write", f"a ring of {RING_ENTRIES} words, each with a byte for the core"),
    Register.REPLIES: ("read", f"a ring of {RING_ENTRIES} words, each with a byte for the host"),
}


class Ring(NamedTuple):
    """Its writer fills entries and then moves the tail, and its reader moves the head."""

    entries: Register
    head: Register
    tail: Register


REQUEST_RING = Ring(Register.REQUESTS, Register.REQUEST_HEAD, Register.REQUEST_TAIL)
REPLY_RING = Ring(Register.REPLIES, Register.REPLY_HEAD, Register.REPLY_TAIL)

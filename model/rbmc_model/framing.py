"""Makes and reads frames on the serial line: a message and its CRC-32 between
flags, with byte stuffing.

A flag never occurs inside a frame, so a receiver is back in step at the next one.
"""

import zlib

FLAG = 0x7E
ESCAPE = 0x7D  # the byte after it has FLIP inverted
FLIP = 0x20
CRC_BYTES = 4
_LONGEST_FRAME = 4096


def _crc(message: bytes) -> bytes:
    return zlib.crc32(message).to_bytes(CRC_BYTES, "little")


def frame(message: bytes) -> bytes:
    """Returns the bytes that carry `message` on the line."""
    body = message + _crc(message)
    for special in (ESCAPE, FLAG):
        body = body.replace(bytes([special]), bytes([ESCAPE, special ^ FLIP]))
    return bytes([FLAG]) + body + bytes([FLAG])


class Deframer:
    """Finds the intact messages in a stream of bytes that arrives in pieces."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Takes the next bytes, and returns the messages that they complete."""
        *frames, unfinished = (self._unfinished + data).split(bytes([FLAG]))
        self._unfinished = unfinished[-_LONGEST_FRAME:]
        messages = []
        for body in filter(None, frames):
            for special in (FLAG, ESCAPE):
                body = body.replace(bytes([ESCAPE, special ^ FLIP]), bytes([special]))
            message = body[:-CRC_BYTES]
            if message and body[-CRC_BYTES:] == _crc(message):
                messages.append(message)
        return messages

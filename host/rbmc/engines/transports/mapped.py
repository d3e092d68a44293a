"""A core whose registers are mapped into memory, and a file that stands in for one."""

import mmap
import os
import stat
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from rbmc.errors import DeviceError
from rbmc_model.registers import (
    MAP_VERSION,
    REPLY_RING,
    REQUEST_RING,
    RING_ENTRIES,
    SIGNATURE,
    SPAN,
    WORD_BYTES,
    Register,
    Ring,
)

SCHEME = "uio:"
_POLL_SECONDS = 0.0002


class Words(Protocol):
    """The registers, by the addresses of words. A bus may allow no wider access, so no slices."""

    def __getitem__(self, address: int, /) -> int: ...

    def __setitem__(self, address: int, word: int, /) -> None: ...


class _Rings:
    """One side's use of the two rings. It keeps no index itself, as a reset clears them."""

    def __init__(self, words: Words, outward: Ring, inward: Ring) -> None:
        self._words, self._outward, self._inward = words, outward, inward
        self.unsent = bytearray()

    def _indices(self, ring: Ring) -> tuple[int, int]:
        head, tail = (self._words[index // WORD_BYTES] for index in (ring.head, ring.tail))
        return head % RING_ENTRIES, tail % RING_ENTRIES

    def send(self) -> int:
        """Moves as many unsent bytes as there is room for, and returns how many."""
        if not self.unsent:
            return 0
        ring, words = self._outward, self._words
        head, tail = self._indices(ring)
        count = min((head - tail - 1) % RING_ENTRIES, len(self.unsent))
        for entry, byte in enumerate(self.unsent[:count], tail):
            words[ring.entries // WORD_BYTES + entry % RING_ENTRIES] = byte
        if count:
            words[ring.tail // WORD_BYTES] = (tail + count) % RING_ENTRIES
        del self.unsent[:count]
        return count

    def receive(self) -> bytes:
        ring, words = self._inward, self._words
        head, tail = self._indices(ring)
        entries = range(head, head + (tail - head) % RING_ENTRIES)
        data = bytes(words[ring.entries // WORD_BYTES + n % RING_ENTRIES] & 0xFF for n in entries)
        if data:
            words[ring.head // WORD_BYTES] = tail
        return data

    def exchange(self, seconds: float) -> bytes:
        """Sends and receives, and sleeps for so many seconds if nothing could move."""
        sent, data = self.send(), self.receive()
        if seconds and not (sent or data):
            time.sleep(seconds)
        return data


def _mapped(descriptor: int, cleanup: ExitStack) -> memoryview:
    page = cleanup.enter_context(mmap.mmap(descriptor, SPAN))
    return cleanup.enter_context(cleanup.enter_context(memoryview(page)).cast("I"))


class MappedPort:
    """The host's side of the registers. It writes none before it has found the signature."""

    def __init__(self, words: Words, cleanup: ExitStack | None = None) -> None:
        if words[Register.SIGNATURE // WORD_BYTES] != SIGNATURE:
            raise DeviceError(
                "no rbmc core is mapped there; check its address, and that the bitstream is loaded"
            )
        if (version := words[Register.VERSION // WORD_BYTES]) != MAP_VERSION:
            raise DeviceError(f"its registers are of version {version}; upgrade rbmc")
        self._rings = _Rings(words, REQUEST_RING, REPLY_RING)
        self._cleanup = cleanup.pop_all() if cleanup else ExitStack()

    @classmethod
    def of_file(cls, path: str) -> "MappedPort":
        """Maps the first page of a UIO device or a file, and locks it for this process."""
        with ExitStack() as cleanup:
            try:
                import fcntl

                descriptor = os.open(path, os.O_RDWR | os.O_SYNC | os.O_NOCTTY)
                cleanup.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                status = os.fstat(descriptor)
                if stat.S_ISREG(status.st_mode) and status.st_size < SPAN:
                    raise DeviceError(f"no rbmc core is mapped there: it has under {SPAN} bytes")
                return cls(_mapped(descriptor, cleanup), cleanup)
            except BlockingIOError:
                raise DeviceError("the core is in use by another program; close that one") from None
            except (ImportError, OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise DeviceError(f"it cannot be mapped into memory ({cause})") from None

    def write(self, data: bytes) -> None:
        self._rings.unsent += data  # waiting here for room would hold up the replies

    def read(self) -> bytes:
        return self._rings.exchange(_POLL_SECONDS)

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        self._cleanup.close()


class MappedFile:
    """A new file that has the registers of a core, until it is closed."""

    def __init__(self, path: Path) -> None:
        self.name = f"{SCHEME}{path}"
        with ExitStack() as cleanup:
            file = cleanup.enter_context(path.open("xb+"))
            cleanup.callback(path.unlink, missing_ok=True)
            file.truncate(SPAN)
            words = _mapped(file.fileno(), cleanup)
            words[Register.VERSION // WORD_BYTES] = MAP_VERSION
            words[Register.SIGNATURE // WORD_BYTES] = SIGNATURE
            self._rings, self._cleanup = _Rings(words, REPLY_RING, REQUEST_RING), cleanup.pop_all()

    def read(self, seconds: float) -> bytes:
        return self._rings.exchange(seconds)

    def write(self, data: bytes) -> None:
        self._rings.unsent += data

    def close(self) -> None:
        self._cleanup.close()

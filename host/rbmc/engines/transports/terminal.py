"""A pseudo-terminal, behind which a served board looks like a serial port."""

import contextlib
import os
import select
import tty
from pathlib import Path

from rbmc_model.wire import QUEUE_BYTES


class Terminal:
    """`link` must not exist yet, and is a link to the port until that is closed."""

    def __init__(self, link: Path) -> None:
        self.name = str(link)
        # Holding the port's own end open too keeps the terminal alive between two hosts.
        self._line, port = os.openpty()
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(os.close, self._line)
            cleanup.callback(os.close, port)
            tty.setraw(port)
            os.set_blocking(self._line, False)
            link.symlink_to(os.ttyname(port))
            cleanup.callback(link.unlink, missing_ok=True)
            self._cleanup = cleanup.pop_all()

    def read(self, seconds: float) -> bytes:
        is_ready = select.select([self._line], [], [], seconds)[0]
        return os.read(self._line, QUEUE_BYTES) if is_ready else b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # as on a wire, unheard bytes are lost
            os.write(self._line, data)

    def close(self) -> None:
        self._cleanup.close()

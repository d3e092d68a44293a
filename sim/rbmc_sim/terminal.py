"""Puts the virtual board behind a pseudo-terminal, where it looks like a serial port."""

import contextlib
import os
import select
import threading
import tty
from pathlib import Path

from rbmc_model.wire import QUEUE_BYTES
from rbmc_sim.virtual_board import VirtualBoard

_RESTING_READS = 20  # without any activity, after which the board need not be clocked


def serve(board: VirtualBoard, link: Path, stop: threading.Event) -> None:
    """Serves the board until `stop` is set.

    `link` must not exist yet, and becomes a link to the port.
    """
    # Holding the port's own end open too keeps the terminal alive between two hosts.
    line, port = os.openpty()
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, line)
        cleanup.callback(os.close, port)
        tty.setraw(port)
        os.set_blocking(line, False)
        link.symlink_to(os.ttyname(port))
        cleanup.callback(link.unlink, missing_ok=True)
        quiet_reads = 0
        while not stop.is_set():
            if select.select([line], [], [], 0.05 * (quiet_reads > _RESTING_READS))[0]:
                board.write(os.read(line, QUEUE_BYTES))
            elif quiet_reads > _RESTING_READS:
                continue
            busy_before = board.busy_clocks
            if data := board.read():
                with contextlib.suppress(BlockingIOError):  # as on a wire, unheard bytes are lost
                    os.write(line, data)
            active = data or board.unsent_bytes or board.busy_clocks > busy_before
            quiet_reads = 0 if active else quiet_reads + 1

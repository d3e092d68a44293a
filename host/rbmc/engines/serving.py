"""Passes bytes between a board and the place at which hosts find it."""

import threading
from collections.abc import Callable
from typing import Protocol

from rbmc.engines.transports import Transport

_RESTING_SECONDS = 0.02


class Endpoint(Protocol):
    """Where a served board appears: a pseudo-terminal, a TCP port or a mapped file."""

    name: str  # as a host gives it to --port

    def read(self, seconds: float) -> bytes:
        """Returns what a host sends within so many seconds, if anything."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def relay(
    board: Transport, endpoint: Endpoint, stop: threading.Event, is_resting: Callable[[], bool]
) -> None:
    """Serves the board until `stop` is set. One that is resting is left alone until a request."""
    while not stop.is_set():
        if request := endpoint.read(_RESTING_SECONDS * is_resting()):
            board.write(request)
        if not is_resting() and (reply := board.read()):
            endpoint.write(reply)

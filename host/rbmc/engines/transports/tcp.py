"""A device behind a TCP port, and the end of that connection at which the device is served."""

import contextlib
import select
import socket
import time
from urllib.parse import urlsplit

from rbmc.errors import DeviceError, InputError

SCHEME = "tcp://"
LOOPBACK = "127.0.0.1"
Address = tuple[str, int]

_MOST_BYTES = 1 << 16  # of one read
_READ_SECONDS, _CONNECT_SECONDS, _RETRY_SECONDS = 0.005, 2, 0.1
_RECONNECTING_SECONDS = 3  # less than the link's patience, so that the true cause is named
# A host that vanishes without a word holds a served board for about a quarter of a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 3, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 15_000}


def parse_address(option: str, text: str) -> Address:
    """Parses [tcp://][HOST:]PORT. The host is by default the loopback address."""
    bare = text.removeprefix(SCHEME).removesuffix("/")
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{bare if ':' in bare else ':' + bare}")
        (parts.hostname or "").encode("idna")
        if parts.port is not None and parts.username is None and not any(parts[2:]):
            return parts.hostname or LOOPBACK, parts.port
    raise InputError(f"{option}: write {SCHEME}HOST:PORT, with a port up to 65535, not '{text}'")


def _tuned(connection: socket.socket) -> socket.socket:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
    for name, value in _KEEPALIVE.items():
        with contextlib.suppress(AttributeError, OSError):  # not every system has each
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return connection


def _received(connection: socket.socket, seconds: float) -> bytes:
    """Returns what arrives within so many seconds. Raises EOFError at the connection's end."""
    if not select.select([connection], [], [], seconds)[0]:
        return b""
    if data := connection.recv(_MOST_BYTES):
        return data
    raise EOFError


class TcpPort:
    """A connection that is made again if it drops. The link repeats what was lost with it."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._lost_at: float | None = None  # if nothing has arrived since
        try:
            self._socket: socket.socket | None = self._connected()
        except OSError as error:
            raise DeviceError(
                f"there is no connection ({error.strerror or error}); is rbmc serve running there?"
            ) from None

    def _connected(self) -> socket.socket:
        return _tuned(socket.create_connection(self._address, _CONNECT_SECONDS))

    def write(self, data: bytes) -> None:
        try:
            if self._socket:
                self._socket.sendall(data)
        except OSError as error:
            self._lose(error)

    def read(self) -> bytes:
        try:
            self._socket = self._socket or self._connected()
            if data := _received(self._socket, _READ_SECONDS):
                self._lost_at = None
            return data
        except (OSError, EOFError) as error:
            self._lose(error)
            return b""

    def _lose(self, error: Exception) -> None:
        self.close()
        if self._lost_at is None:
            self._lost_at = self.now()
        elif self.now() - self._lost_at < _RECONNECTING_SECONDS:
            time.sleep(_RETRY_SECONDS)
        elif isinstance(error, EOFError | ConnectionResetError | BrokenPipeError):
            raise DeviceError("the server keeps closing the connection; is another host using it?")
        else:
            raise DeviceError(f"the connection was lost, and cannot be made again ({error})")

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class Listener:
    """Serves one host at a time, and turns away any other."""

    def __init__(self, address: Address) -> None:
        try:
            family, *_, resolved = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
            self._server = socket.create_server(resolved, family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise InputError(
                f"listen: cannot listen on {address[0]}:{address[1]}: {cause}"
            ) from None
        self._server.setblocking(False)
        self._host: socket.socket | None = None
        self.host, port = self._server.getsockname()[:2]
        self.name = f"{SCHEME}{f'[{self.host}]' if ':' in self.host else self.host}:{port}"

    def read(self, seconds: float) -> bytes:
        select.select([self._server, *filter(None, [self._host])], [], [], seconds)
        data = b""
        try:
            data = _received(self._host, 0) if self._host else b""
        except (OSError, EOFError):
            self._hang_up()
        with contextlib.suppress(OSError):  # as a rule, nobody is waiting
            newcomer, _ = self._server.accept()
            if self._host:
                newcomer.close()
            else:
                newcomer.setblocking(False)
                self._host = _tuned(newcomer)
        return data

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):  # as on a wire, unheard bytes are lost
            if self._host:
                self._host.send(data)

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None

    def close(self) -> None:
        self._hang_up()
        self._server.close()

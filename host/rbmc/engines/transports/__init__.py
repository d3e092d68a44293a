"""The byte pipes that a device can sit behind, and the names of their ports."""

from typing import Protocol

from rbmc.engines.bridges import usual_baud
from rbmc.engines.transports.mapped import SCHEME as MAPPED
from rbmc.engines.transports.mapped import MappedPort
from rbmc.engines.transports.serial_port import SerialPort
from rbmc.engines.transports.tcp import SCHEME as TCP
from rbmc.engines.transports.tcp import TcpPort, parse_address
from rbmc.errors import InputError


class Transport(Protocol):
    """A pipe of bytes to a device and back."""

    def write(self, data: bytes) -> None: ...

    def read(self) -> bytes:
        """Returns what arrives within a few milliseconds, if anything."""

    def now(self) -> float:
        """Returns the seconds on the device's side, which a simulation counts by its clock
        cycles."""

    def close(self) -> None: ...


def open_port(port: str, baud: int | None = None) -> Transport:
    """Opens tcp://HOST:PORT, uio:PATH, or a serial port, by default at its board's speed."""
    if port.startswith(TCP):
        return TcpPort(parse_address("port", port))
    if port == MAPPED:
        raise InputError(f"port: write {MAPPED}PATH, as in {MAPPED}/dev/uio0")
    if port.startswith(MAPPED):
        return MappedPort.of_file(port.removeprefix(MAPPED))
    return SerialPort(port, baud or usual_baud(port))

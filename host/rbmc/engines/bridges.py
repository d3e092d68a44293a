"""The boards' USB bridges among this machine's serial ports. Nothing here opens a port."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rbmc.errors import DeviceError
from rbmc_model.wire import BAUD


class UsbId(NamedTuple):
    """The vendor and product numbers of a USB device."""

    vendor: int
    product: int

    def __str__(self) -> str:
        return f"{self.vendor:04x}:{self.product:04x}"


class UsbAddress(NamedTuple):
    bus: int
    device: int

    def __str__(self) -> str:
        return f"{self.bus}:{self.device}"  # openFPGALoader 0.10 reads a leading 0 as octal


class Bridge(NamedTuple):
    """A USB serial chip, and the boards that have it."""

    boards: str
    channels: int
    uart: int  # the channel, or USB interface; the first of several is for JTAG or SPI
    baud: int = BAUD


# These are FTDI's and Arm's own ids, which many other devices have too.
BRIDGES = {
    UsbId(0x0403, 0x6015): Bridge("ULX3S", channels=1, uart=0),
    UsbId(0x0403, 0x6010): Bridge("iCEBreaker, ECPIX-5 or Tang Nano 20K", channels=2, uart=1),
    UsbId(0x0403, 0x6011): Bridge("ECPIX-5 r03", channels=4, uart=2),
    UsbId(0x0D28, 0x0204): Bridge("Colorlight i5", channels=1, uart=0, baud=115_200),
}
_CHANNEL_LETTERS = "ABCD"


class BridgePort(NamedTuple):
    """One channel of an attached bridge."""

    path: str
    usb_id: UsbId
    channel: int | None  # none if the system does not tell
    serial: str  # of the bridge; empty if it has none
    socket: str  # where the bridge is plugged in, as 1-2.3; empty if the system does not tell
    address: UsbAddress | None

    @property
    def bridge(self) -> Bridge:
        return BRIDGES[self.usb_id]

    @property
    def is_uart(self) -> bool:
        return self.channel == self.bridge.uart


def bridge_ports() -> list[BridgePort]:
    """Lists every channel of every known bridge, in the order in which people number ports."""
    try:
        from serial.tools import list_ports

        listed = list(list_ports.comports())
    # pyserial raises TypeError for a device that is unplugged while it reads sysfs.
    except (ImportError, OSError, TypeError, ValueError) as error:
        raise DeviceError(f"the serial ports cannot be listed ({error})") from None
    known = list({entry.device: entry for entry in listed if _usb_id(entry) in BRIDGES}.values())
    return sorted(
        (_described(entry, known) for entry in known), key=lambda port: (len(port.path), port.path)
    )


def real_port(path: str) -> str:
    """Returns a name that is the same for all names of one port."""
    try:
        return os.path.normcase(os.path.realpath(path))
    except (OSError, ValueError):  # opening it will say what is wrong
        return path


def usual_baud(path: str) -> int:
    """Returns the speed of the default bitstream for the board on a port."""
    with suppress(DeviceError):
        for port in bridge_ports():
            if real_port(port.path) == real_port(path):
                return port.bridge.baud
    return BAUD


def _usb_id(entry: Any) -> UsbId:
    return UsbId(getattr(entry, "vid", None) or 0, getattr(entry, "pid", None) or 0)


def _field(entry: Any, name: str) -> str:
    return str(getattr(entry, name, None) or "")


def _described(entry: Any, known: Sequence[Any]) -> BridgePort:
    path, usb_id, serial = str(entry.device), _usb_id(entry), _field(entry, "serial_number")
    socket, _, interface = _field(entry, "location").partition(":")
    # FTDI's driver for Windows hides the socket, and appends the channel's letter to the serial.
    # A letter that several ports share is the serial's own.
    alone = sum(_field(other, "serial_number") == serial for other in known) == 1
    lettered = not socket and alone and serial.endswith(tuple(_CHANNEL_LETTERS))
    channel = None
    if BRIDGES[usb_id].channels == 1:
        channel, serial = 0, serial.removesuffix("A") if path.startswith("COM") else serial
    elif found := re.fullmatch(r"\w+\.(\d+)", interface):  # Linux: 1-2:1.1
        channel = int(found[1])
    elif found := re.search(r"usbserial-\w+([0-3A-D])$", path):  # macOS
        channel = int(found[1]) if found[1].isdigit() else _CHANNEL_LETTERS.index(found[1])
    elif lettered:
        channel, serial = _CHANNEL_LETTERS.index(serial[-1]), serial[:-1]
    return BridgePort(path, usb_id, channel, serial, socket, _address(entry))


def _address(entry: Any) -> UsbAddress | None:
    if not (folder := _field(entry, "usb_device_path")):  # in Linux's sysfs
        return None
    try:
        return UsbAddress(*(int(Path(folder, name).read_text()) for name in ("busnum", "devnum")))
    except (OSError, ValueError):
        return None

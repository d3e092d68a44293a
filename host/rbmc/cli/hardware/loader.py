"""Runs openFPGALoader."""

import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from rbmc.engines.bridges import UsbAddress, UsbId
from rbmc.errors import DeviceError, printable

PROGRAM = "openFPGALoader"
_SCAN_SECONDS = 10  # a scan only reads descriptors, but a stuck device can hold it up

_USB_ID = r"0x([0-9a-f]{4}):0x([0-9a-f]{4})"
_SEEN = re.compile(rf"^ *(\d+) +(\d+) +{_USB_ID}(.*)", re.M | re.I)
_DENIED = re.compile(rf"can't open device .*{_USB_ID}.*Error code -3\b", re.I)
_COLOUR = re.compile("\x1b\\[[0-9;]*m")


class ScannedDevice(NamedTuple):
    """This is a USB device as the loader's scan lists it."""

    usb_id: UsbId
    address: UsbAddress
    # Maker, serial and product may hold spaces and overflow their columns, so they stay unparted.
    words: tuple[str, ...]


class Scan(NamedTuple):
    """A scan holds the programmers that the loader found on the USB bus."""

    seen: Sequence[ScannedDevice] = ()
    denied: Sequence[UsbId] = ()  # attached, but this user may not open them


class LoaderResult(NamedTuple):
    """This is the exit status of the loader, and all that it printed."""

    status: int
    output: str


def installed_loader() -> str:
    if (loader := shutil.which(PROGRAM)) is None:
        raise DeviceError(f"{PROGRAM} is not on the PATH; install the package openfpgaloader")
    return loader


def scan(loader: str) -> Scan:
    """Returns the programmers on the USB bus; none if this loader cannot list them."""
    try:
        done = subprocess.run(
            [loader, "--scan-usb"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SCAN_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired):
        return Scan()
    text = _COLOUR.sub("", f"{done.stdout}\n{done.stderr}")
    seen = []
    for bus, device, vendor, product, rest in _SEEN.findall(text):
        address = UsbAddress(int(bus), int(device))
        seen.append(ScannedDevice(_usb_id(vendor, product), address, tuple(rest.split())))
    return Scan(seen, [_usb_id(*found) for found in _DENIED.findall(text)])


def run(loader: str, options: Sequence[str]) -> LoaderResult:
    """Runs the loader and shows its output as it comes. A step and its verdict go to different
    streams, so these are read as one."""
    try:
        process = subprocess.Popen(
            [loader, *options],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise DeviceError(f"{loader} cannot be run: {error.strerror}; install it again") from None
    lines = []
    with process:
        for raw in process.stdout or ():
            if line := _COLOUR.sub("", raw).expandtabs().rstrip():
                print(printable(line), flush=True)
                lines.append(line)
    return LoaderResult(process.returncode, "\n".join(lines))


def _usb_id(vendor: str, product: str) -> UsbId:
    return UsbId(int(vendor, 16), int(product, 16))

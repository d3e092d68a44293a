"""A device behind a serial port."""

import contextlib
import errno
import re
import time
from pathlib import Path

import serial

from rbmc.errors import DeviceError
from rbmc_model.wire import BAUD

_SLOWEST_TIMELY_BAUD = 115_200  # on a slower line, the link's time limits are stretched
_USUAL_GROUP = "dialout"
# On Windows pyserial sets no errno, and ends its message with the repr of the system's error.
_WINDOWS_ERROR = re.compile(r": \w*Error\((\d+), .*\)$")


class SerialPort:
    """A serial port, locked for this process. Outside Windows that lock is only advisory."""

    def __init__(self, path: str, baud: int = BAUD) -> None:
        self._slowness = max(_SLOWEST_TIMELY_BAUD / baud, 1)
        try:
            self._port = serial.Serial(
                path, baud, timeout=0.005, write_timeout=2 * self._slowness, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(_why_closed(path, error)) from None
        # An FTDI bridge otherwise holds bytes back for 16 ms. Not every port has the setting.
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._port.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            raise DeviceError("the port takes no more bytes; is the board connected?") from None
        except OSError as error:
            raise _unplugged(error) from None

    def read(self) -> bytes:
        try:
            return self._port.read(self._port.in_waiting or 1)
        except OSError as error:
            raise _unplugged(error) from None

    def now(self) -> float:
        return time.monotonic() / self._slowness

    def close(self) -> None:
        self._port.close()


def _why_closed(path: str, error: Exception) -> str:
    """Explains a failure to open by the error's number, as its text may be in any language."""
    text, number = str(error), getattr(error, "errno", None)
    if number is None and (windows := _WINDOWS_ERROR.search(text)):
        # Windows gives a port to one program at a time, and denies access to the next.
        number = errno.EBUSY if int(windows[1]) == errno.EACCES else int(windows[1])
    if number in (errno.EAGAIN, errno.EBUSY):
        return "the port is in use by another program; close that one"
    if number in (errno.EACCES, errno.EPERM):
        return f"no permission to open the port; {_way_in(path)}"
    if number in (errno.ENOENT, errno.ENOTDIR, errno.ENODEV, errno.ENXIO):
        return "there is no such port; rbmc doctor lists the attached boards"
    if number == errno.EISDIR or text.startswith(f"Could not configure port: ({errno.ENOTTY},"):
        return "it is not a serial port; rbmc doctor lists the attached boards"
    return f"the port cannot be opened ({error})"


def _way_in(path: str) -> str:
    try:
        group = Path(path).group()
    except (KeyError, NotImplementedError, OSError):
        group = _USUAL_GROUP
    if group in ("root", "wheel"):  # nobody should join these for a port
        return f"it belongs to {group}, so give it to a group of yours, such as {_USUAL_GROUP}"
    return f"run `sudo usermod -aG {group} $USER`, and log in again"


def _unplugged(error: OSError) -> DeviceError:
    return DeviceError(f"the port was lost; was the board unplugged? ({error})")

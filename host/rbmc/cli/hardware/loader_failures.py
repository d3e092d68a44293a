"""Tells why openFPGALoader failed, from what it printed.

On an iCE40 its status is 0 all the same.
"""

import re
from collections.abc import Mapping

from rbmc.cli.hardware.loader import PROGRAM, LoaderResult

UDEV_REMEDY = (
    f"install {PROGRAM}'s udev rules (99-openfpgaloader.rules, into /etc/udev/rules.d), "
    "run `sudo usermod -aG plugdev $USER`, log in again, and plug the board in again"
)
NO_PERMISSION = f"no permission to open the board's USB device; on Linux, {UDEV_REMEDY}"
_POWER = "try a shorter cable, another USB socket or a powered hub"

_CHIPS = {
    0x21111043: "LFE5U-12F",
    0x41111043: "LFE5U-25F",
    0x41112043: "LFE5U-45F",
    0x41113043: "LFE5U-85F",
    0x01111043: "LFE5UM-25F",
    0x01112043: "LFE5UM-45F",
    0x01113043: "LFE5UM-85F",
    0x81111043: "LFE5UM5G-25F",
    0x81112043: "LFE5UM5G-45F",
    0x81113043: "LFE5UM5G-85F",
}
_OTHER_CHIP = re.compile(r"bitstream has 0x([0-9a-f]+) hardware requires 0x([0-9a-f]+)", re.I)
_UNOPENED = "unable to open ftdi device: "  # and then libftdi's code

# The first that matches is the cause; one failure often brings on those below it.
_CAUSES = {
    rf"{_UNOPENED}-4\b|inappropriate permissions": (
        f"{NO_PERMISSION}. On Windows, give its first interface the WinUSB driver"
    ),
    rf"{_UNOPENED}-5\b|default FTDI driver is not in use": (
        "another program or driver holds the board's USB interface; close any other loader, "
        "and whatever has the board's port open"
    ),
    r"usb bulk (write|read) failed|USB device unavailable": (
        f"the board left the USB bus while it was loaded, as when its power dips; {_POWER}"
    ),
    r"cannot find board|Error parsing options|error : \S+ not found": (
        f"this {PROGRAM} does not know the board or an option; install version 0.10 or later"
    ),
    r"error while loading shared libraries|Library not loaded": (
        f"{PROGRAM} lacks a library, and cannot start; install it again"
    ),
    r"mismatch between target's idcode": (
        "the bitstream is for another chip than the board's (their IDCODEs differ); "
        "build for the chip that is printed on the board"
    ),
    r"Error: no device found|TDO is stuck|Unknown device with IDCODE|device \w+ not supported": (
        "the USB bridge answers, but no known FPGA does over JTAG; is the board powered, "
        "and is it the one that was built for?"
    ),
    r"Read ID failed": (
        "the USB bridge answers, but the flash chip does not; is this the board that was built "
        "for, and are its jumpers set for the flash chip?"
    ),
    r"block protection is set": (
        "the flash chip is write-protected, and was not written; if nothing in it is to be kept, "
        f"lift that with {PROGRAM} --unprotect-flash"
    ),
    r"flash overflow": "the bitstream is larger than the flash chip",
    r"Verification failed|Failed to read flash": (
        "verification failed: the flash chip does not hold the bitstream that was written; "
        f"flash again, and if that fails too, {_POWER}"
    ),
    r"write en: Error|^(Erasing|Writing)\b.*\sFail$": (
        f"the flash chip could not be erased or written; flash again, and if that fails, {_POWER}"
    ),
    r"^(Open|Parse) file:?\s+FAIL": "the bitstream is damaged or unreadable; run rbmc build again",
    r"CDONE:?\s+(FAIL|Fail)": (
        "the FPGA did not start from the bitstream (CDONE stayed low); run rbmc build again, "
        f"and if that does not help, {_POWER}"
    ),
    r"^(Refresh|Disable configuration):?\s+FAIL": (
        "the FPGA did not start from the bitstream; run rbmc build again, "
        f"and if that does not help, {_POWER}"
    ),
}
_ANY_FAILURE = re.compile(r"(^|\s)(FAIL|Fail)(:|$)", re.M)
_QUOTED_LINES = 3


def found_no_board(outcome: LoaderResult) -> bool:
    return f"{_UNOPENED}-3 (device not found)" in outcome.output


def failure(outcome: LoaderResult, builds: Mapping[str, str]) -> str | None:
    """Returns the cause and its remedy, or none if all went well. `builds` has, for each chip that
    the board is sold with, the name to build for."""
    if other := _OTHER_CHIP.search(outcome.output):
        return _other_chip(int(other[1], 16), int(other[2], 16), builds)
    for sign, cause in _CAUSES.items():
        if re.search(sign, outcome.output, re.M):
            return cause
    if outcome.status == 0 and not _ANY_FAILURE.search(outcome.output):
        return None
    status = f" with status {outcome.status}" if outcome.status else ""
    last = "; ".join(line.strip() for line in outcome.output.split("\n")[-_QUOTED_LINES:])
    return f"{PROGRAM} failed{status}, " + (f"saying: {last}" if last else "and gave no reason")


def _other_chip(built_for: int, attached: int, builds: Mapping[str, str]) -> str:
    def named(idcode: int) -> str:
        return f"{_CHIPS.get(idcode, 'unknown chip')} (IDCODE 0x{idcode:08x})"

    remedy = "rbmc has no build for this board with that chip"
    if name := builds.get(_CHIPS.get(attached, "")):
        remedy = f"run rbmc build --board {name}, and rbmc flash --board {name}"
    return (
        f"the bitstream is for an {named(built_for)}, but the board has an {named(attached)}; "
        f"{remedy}"
    )

"""Reads the file in which a user describes a board. docs/boards.md has its keys."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rbmc.api.options import BAUD_RANGE, check_whole
from rbmc.errors import InputError, suggestion
from rbmc.problem.file import read_toml
from rbmc_boards.board import Board, Family, Programmer
from rbmc_boards.catalog import FAMILIES
from rbmc_boards.stock import stock_mix
from rbmc_boards.wiring import LEDS, Wiring
from rbmc_model.job import lanes
from rbmc_model.wire import BAUD

_KEYS = {
    "clock": ("pin", "mhz"),
    "uart": ("rx", "tx", "baud"),
    "leds": (*LEDS, "active_low"),
    "programmer": ("options", "usb_id"),
    "": ("chip", "package", "speed", "io_standard", "clock", "uart", "leds", "programmer"),
}
_PACKAGE_SPELLINGS = {"CABGA": "BG", "CSFBGA": "MG", "TQFP": "TG", "QFN": "QN"}


def _flattened(table: object, name: str = "") -> dict[str, Any]:
    """Returns a table's entries by their dotted keys."""
    if not isinstance(table, dict):
        raise InputError(f"{name}: must be a table, headed [{name}]")
    entries: dict[str, Any] = {}
    for given, value in table.items():
        key = given.lower().replace("-", "_")
        dotted = f"{name}.{key}".lstrip(".")
        if key not in _KEYS[name]:
            raise InputError(f"{dotted:.60}: unknown key; {suggestion(key, _KEYS[name])}")
        found = _flattened(value, key) if dotted in _KEYS else {dotted: value}
        if twice := found.keys() & entries.keys():
            raise InputError(f"{twice.pop()}: is given twice; remove one")
        entries |= found
    return entries


def _required(entries: Mapping[str, Any], key: str) -> Any:
    if key not in entries:
        raise InputError(f"{key}: is missing; `rbmc example board` prints a whole file")
    return entries[key]


def _one_of(key: str, value: object, known: Collection[str], kind: str) -> str:
    by_capitals = {name.upper(): name for name in known}
    if (name := by_capitals.get(str(value).strip().upper())) is None:
        raise InputError(f"{key}: '{value!s:.60}' is not {kind}; use one of {', '.join(known)}")
    return name


def _pins(
    entries: Mapping[str, Any], family: Family, free: Collection[str], part: str
) -> dict[str, str]:
    leds = (key for led in LEDS if (key := f"leds.{led}") in entries)
    pins: dict[str, str] = {}
    for key in ("clock.pin", "uart.rx", "uart.tx", *leds):
        pin = str(_required(entries, key)).strip().upper()
        if pin not in free:
            raise InputError(
                f"{key}: the {part} has no free I/O pin '{pin:.60}'; take the pin's name on the "
                f"chip from the board's schematic, as in '{min(free)}'"
            )
        if pin in family.clock_only_pins and key == "uart.rx":
            raise InputError(f"{key}: the PLL takes the input of pin {pin}; use another")
        if other := next((other for other in pins if pins[other] == pin), None):
            raise InputError(f"{key}: pin {pin} is {other} already; give each its own")
        pins[key] = pin
    return pins


def _clock_mhz(entries: Mapping[str, Any], family: Family, chip: str) -> float:
    mhz, (lowest, highest) = _required(entries, "clock.mhz"), family.input_mhz
    if not lowest <= (mhz if type(mhz) in (int, float) else math.nan) <= highest:
        raise InputError(
            f"clock.mhz: the PLL of the {chip} takes a number of MHz from {lowest:g} to "
            f"{highest:g}, not {mhz!r:.60}"
        )
    return float(mhz)


def _wiring(entries: Mapping[str, Any]) -> Wiring:
    chip = _one_of("chip", _required(entries, "chip"), FAMILIES, "a chip that rbmc builds for")
    family, package = FAMILIES[chip], str(_required(entries, "package")).upper()
    for spelling, code in _PACKAGE_SPELLINGS.items():
        package = package.replace(spelling, code)
    free = family.pins(chip)
    package = _one_of("package", package, free, f"a package of the {chip}")
    speed, standard = (
        _one_of(key, entries.get(key, known[0]), known, f"one that the {chip} has")
        for key, known in (("speed", family.speeds), ("io_standard", family.io_standards))
    )
    pins = _pins(entries, family, free[package], f"{chip} in the package {package}")
    if not isinstance(active_low := entries.get("leds.active_low", False), bool):
        raise InputError("leds.active_low: must be true or false")
    return Wiring(
        family,
        chip,
        package,
        speed,
        clock_pin=pins["clock.pin"],
        clock_mhz=_clock_mhz(entries, family, chip),
        rx=pins["uart.rx"],
        tx=pins["uart.tx"],
        led_pins={led: pins[f"leds.{led}"] for led in LEDS if f"leds.{led}" in pins},
        leds_active_low=active_low,
        io_standard=standard,
    )


def _programmers(entries: Mapping[str, Any], family: Family) -> list[Programmer]:
    if not any(key.startswith("programmer.") for key in entries):
        return []
    options = _required(entries, "programmer.options")
    options = options.split() if isinstance(options, str) else options
    if not (isinstance(options, list) and all(isinstance(word, str) for word in options)):
        raise InputError('programmer.options: must be words, as in ["--cable", "ft2232"]')
    usb_id = None
    if "programmer.usb_id" in entries:
        pattern = "(?:0x)?([0-9a-f]{4}):(?:0x)?([0-9a-f]{4})"
        if not (found := re.fullmatch(pattern, str(entries["programmer.usb_id"]), re.I)):
            raise InputError('programmer.usb_id: must be as lsusb prints it, such as "0403:6010"')
        usb_id = int(found[1], 16), int(found[2], 16)
    return [Programmer(usb_id, tuple(options), spi=family.is_small)]


def read_board(path: Path, name: str) -> Board:
    """Returns the board with as many stock lanes as fit, and its family's usual clock."""
    try:
        entries = _flattened(read_toml(path))
        wiring, baud = _wiring(entries), entries.get("uart.baud", BAUD)
        baud = int(baud) if isinstance(baud, float) and baud.is_integer() else baud
        check_whole("uart.baud", baud, *BAUD_RANGE)
        family = wiring.family
        programmers = _programmers(entries, family)
    except InputError as error:
        raise InputError(f"board: {path}: {error}") from None
    board = Board(
        name,
        family,
        wiring.platform(),
        clock_mhz=family.usual_mhz,
        lanes=lanes(final=1),
        programmers=programmers,
        baud=baud,
        serial=family.is_small,
        leds=wiring.leds,
    )
    return board if family.is_small else replace(board, lanes=stock_mix(board.budget))

"""Decides which of the attached boards is to be loaded, and how to tell openFPGALoader, which would
otherwise take the first with the USB id."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from rbmc.cli.hardware.loader import PROGRAM, Scan, ScannedDevice
from rbmc.cli.hardware.loader_failures import NO_PERMISSION
from rbmc.engines.bridges import BridgePort, UsbAddress, UsbId, bridge_ports, real_port
from rbmc.errors import DeviceError, InputError


@dataclass
class Attached:
    """This is one USB device, as its serial ports and the loader's scan show it.

    Either may miss it.
    """

    usb_id: UsbId
    address: UsbAddress | None
    serial: str = ""
    ports: list[BridgePort] = field(default_factory=list)
    words: tuple[str, ...] = ()  # of the scan

    def __str__(self) -> str:
        """Describes the board, starting with the name that --port takes."""
        ports = [port.path for port in sorted(self.ports, key=lambda port: not port.is_uart)]
        name, *others = *ports[:1], *[str(self.address)] * bool(self.address)
        details = " ".join(self.words[1:]) or self.serial
        return f"{name} ({', '.join(filter(None, [str(self.usb_id), *others, details]))})"

    def is_called(self, name: str) -> bool:
        if found := re.fullmatch("([0-9]{1,3}):([0-9]{1,3})", name):
            return self.address == (int(found[1]), int(found[2]))
        if real_port(name) in (real_port(port.path) for port in self.ports):
            return True
        return name == self.serial if self.serial else name in self.words


def attached_boards(usb_ids: Collection[UsbId], scan: Scan) -> list[Attached]:
    """Returns the attached devices that have one of these USB ids."""
    ports = []
    with suppress(DeviceError):  # loading needs no port
        ports = bridge_ports()
    boards = []
    for usb_id in usb_ids:
        boards += _joined(_by_device([p for p in ports if p.usb_id == usb_id]), usb_id, scan)
    return boards


def only(boards: Sequence[Attached], denied: bool) -> Attached | None:
    """Returns the one attached board. None may only mean that this system cannot list them."""
    if denied:  # one that cannot be opened may be the one that is meant
        raise DeviceError(NO_PERMISSION)
    if len(boards) > 1:
        raise InputError(f"port: several boards with this USB id are attached; {_choice(boards)}")
    return boards[0] if boards else None


def named(name: str, boards: Sequence[Attached]) -> Attached:
    """Returns the board that --port names."""
    matches = [board for board in boards if board.is_called(name)]
    if not matches:
        raise InputError(
            f"port: {name} is not known as a board for this bitstream; {_choice(boards)}"
        )
    if len(matches) > 1:
        raise InputError(f"port: {name} fits several boards; {_choice(matches)}")
    return matches[0]


def selecting_options(board: Attached, boards: Sequence[Attached], spi: bool) -> list[str]:
    """Returns the loader's options that pick `board` among `boards`."""
    if board.address:
        return ["--busdev-num", str(board.address)]
    rivals = [other for other in boards if other is not board and other.usb_id == board.usb_id]
    # Over SPI the loader takes --ftdi-serial and --device, and then ignores them.
    if board.serial and not spi and all(other.serial != board.serial for other in rivals):
        return ["--ftdi-serial", board.serial]
    if not rivals:
        return []
    raise DeviceError(
        f"{PROGRAM} cannot tell this board from the others with the USB id {board.usb_id}, "
        "as its USB address is unknown; unplug the others"
    )


def _choice(boards: Sequence[Attached]) -> str:
    return "choose " + " or ".join(f"--port {board}" for board in boards)


def _by_device(ports: Sequence[BridgePort]) -> list[Attached]:
    boards: list[Attached] = []
    for port in ports:
        board = next((board for board in boards if _lacks(board, port)), None)
        if board is None:
            boards.append(board := Attached(port.usb_id, port.address, port.serial))
        board.ports.append(port)
    return boards


def _lacks(board: Attached, port: BridgePort) -> bool:
    """Returns whether `port` is a further channel of `board`."""
    return (
        (board.ports[0].socket, board.serial) == (port.socket, port.serial)
        and len(board.ports) < port.bridge.channels
        and (port.channel is None or all(other.channel != port.channel for other in board.ports))
    )


def _joined(boards: Sequence[Attached], usb_id: UsbId, scan: Scan) -> list[Attached]:
    """Merges what the ports and the scan show, so that each device with the USB id
    is listed once."""
    scanned = [seen for seen in scan.seen if seen.usb_id == usb_id]

    def same(board: Attached, seen: ScannedDevice) -> bool:
        if board.address:
            return board.address == seen.address
        if not board.serial:
            return len(boards) == len(scanned) == 1 and usb_id not in scan.denied
        unique = sum(other.serial == board.serial for other in boards) == 1
        return unique and board.serial in seen.words

    for board in boards:
        if len(matches := [seen for seen in scanned if same(board, seen)]) == 1:
            board.address, board.words = matches[0].address, matches[0].words
    placed = [board for board in boards if board.address]
    unplaced = [board for board in boards if not board.address]
    portless = [
        Attached(seen.usb_id, seen.address, words=seen.words)
        for seen in scanned
        if all(board.address != seen.address for board in placed)
    ]
    # What is left of the two lists are the same devices, in an unknown order.
    return placed + max(portless, unplaced, key=len)

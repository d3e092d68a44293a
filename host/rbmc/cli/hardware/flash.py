"""Defines the command that loads a bitstream into a board."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rbmc.api.progress import show_note
from rbmc.cli.arguments import option
from rbmc.cli.hardware.targets import BOARD_FORMS, KEPT_SUFFIX, board_named, is_file, output_option
from rbmc.errors import DeviceError, InputError, printable, suggestion

if TYPE_CHECKING:
    from rbmc_boards.board import Board, Programmer


@click.command()
@option("--board", metavar=BOARD_FORMS, help="By default, the one that was built for.")
@output_option
@option(
    "--keep",
    is_flag=True,
    help="Write the flash chip, to outlast a power cycle. It replaces a bootloader there. "
    "An iCEBreaker's is always written.",
)
@option(
    "--port",
    metavar="DEV",
    help="Which of several boards: its port, its USB serial number, or BUS:DEVICE.",
)
def flash(board: str | None, output: Path, keep: bool, port: str | None) -> None:
    """Load a built bitstream into a board, with openFPGALoader."""
    from rbmc.cli.hardware import loader
    from rbmc.cli.hardware.loader_failures import failure, found_no_board

    target, bitstream = _built(board, output)
    program = loader.installed_loader()
    routes = _routes(target, program, port)
    unasked = not keep and any(programmer.spi for programmer, _ in routes)
    if keep or unasked:
        _warn_of_writing(target, unasked)
    writing = ["--write-flash", "--verify"] if keep or unasked else []
    # The loader would take a path that starts with a dash for an option.
    file = f"{os.curdir}{os.sep}" * str(bitstream).startswith("-") + str(bitstream)
    for programmer, selecting in routes:
        outcome = loader.run(program, [*programmer.options, *selecting, *writing, file])
        if found_no_board(outcome):
            continue
        if cause := failure(outcome, _builds_by_chip(target)):
            raise DeviceError(printable(cause))
        place = "the flash chip" if writing else "the FPGA, until its power goes"
        print(printable(f"{bitstream} is in {place}; test it with rbmc selftest --port auto"))
        return
    raise _not_attached(target)


def _built(board: str | None, output: Path) -> tuple["Board", Path]:
    from rbmc.backends.tailored.description import BITSTREAM_SUFFIXES

    files = sorted(path for path in output.glob("*") if path.suffix in BITSTREAM_SUFFIXES)
    built = {path.stem: path for path in files}
    if board is None and len(built) > 1:
        raise InputError(f"board: {output} holds several bitstreams; {suggestion('', built)}")
    name = board or next(iter(built), None)
    if name and not is_file(name) and (kept := output / f"{name}{KEPT_SUFFIX}").exists():
        name = str(kept)
    target = board_named(name) if name else None
    if target is None or target.name not in built:
        raise InputError(
            f"board: {output} holds no bitstream; run rbmc build --board {name or 'NAME'}"
        )
    if not target.programmers:
        raise InputError(
            f"board: {name} names no programmer; add [programmer] with openFPGALoader's options, "
            f"or load {built[target.name]} with the board's own tool"
        )
    return target, built[target.name]


def _routes(
    target: "Board", program: str, port: str | None
) -> Sequence[tuple["Programmer", list[str]]]:
    """Returns the programmer of the board that is meant, and the options that select it. If no
    board shows, every revision's, for the loader to look for."""
    from rbmc.cli.hardware import attached, loader
    from rbmc.engines.bridges import UsbId
    from rbmc.engines.ports import AUTO

    programmers = {UsbId(*each.usb_id): each for each in target.programmers if each.usb_id}
    if not programmers:
        if port not in (None, AUTO):
            raise InputError("port: it needs programmer.usb_id in the board's file; add that")
        return [(programmer, []) for programmer in target.programmers]
    scan = loader.scan(program)
    boards = attached.attached_boards(programmers, scan)
    if port is None or port == AUTO or not boards:
        board = attached.only(boards, denied=any(usb_id in programmers for usb_id in scan.denied))
        if board is None and port not in (None, AUTO):
            raise _not_attached(target)
        found = [programmers[board.usb_id]] if board else target.programmers
        return [(programmer, []) for programmer in found]
    board = attached.named(port, boards)
    programmer = programmers[board.usb_id]
    return [(programmer, attached.selecting_options(board, boards, programmer.spi))]


def _warn_of_writing(target: "Board", unasked: bool) -> None:
    effect = f"writes the flash chip from address 0, and overwrites {target.flash_holds}"
    if not unasked:
        show_note(f"--keep {effect}")
        return
    show_note(f"even without --keep, loading the {target.name} {effect}")
    if sys.stdin is not None and sys.stdin.isatty():
        print("Write the flash chip? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("keep: nothing was written; answer y, or give --keep")


def _builds_by_chip(target: "Board") -> dict[str, str]:
    from rbmc_boards.catalog import boards

    return {
        str(getattr(board.platform, "device", "")): name
        for name, board in boards().items()
        if board.programmers == target.programmers
    }


def _not_attached(target: "Board") -> DeviceError:
    from rbmc.engines.bridges import UsbId

    ids = " or ".join(str(UsbId(*each.usb_id)) for each in target.programmers if each.usb_id)
    return DeviceError(
        f"no {target.name} was found{f': no attached USB device has the id {ids}' * bool(ids)}; "
        "plug the board in by its programming port, with a cable that carries data"
    )

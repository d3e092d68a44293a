"""Checks what was built against the golden model, in simulation and through the real driver."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from rbmc.engines import selftest
from rbmc.engines.device import Device
from rbmc.engines.rtl import BuiltBoard, check_simulator
from rbmc.errors import DeviceError
from rbmc_boards.board import Board
from rbmc_boards.build import Bitstream


def check_tools(board: Board) -> None:
    """Names a missing tool now, and not after the build."""
    check_simulator()
    board.family.check_simulation()


def verify(board: Board, built: Bitstream, progress: Callable[[str], None]) -> int:
    """Returns how many jobs equalled the golden model's, or raises DeviceError."""
    simulated = board.family.simulated
    progress(f"reading the {simulated}")
    verilog = board.family.simulation(built.path.parent)
    try:
        return compare(built.design, verilog, progress)
    except DeviceError as error:
        raise DeviceError(
            f"verify: the {simulated} fails, so no bitstream is written: {error} "
            f"(the build is in {built.path.parent})"
        ) from None


def compare(design: Any, verilog: str, progress: Callable[[str], None]) -> int:
    """Runs the self-test's jobs on the Verilog of a design, and returns how many there were."""
    board = BuiltBoard(design, verilog, lambda: progress("compiling the simulation"))
    progress("simulating")
    try:
        with closing(Device(board)) as device:
            if device.identity != design.identity:
                raise DeviceError(f"it reports {device.contents}")
            if design.tailoring:
                lanes = selftest.tailored_selftest(device, design.tailoring.circuit, golden=True)
            else:
                lanes = selftest.selftest(device, golden=True)
    except selftest.Mismatch as error:
        raise DeviceError(f"{error.finding} where the golden model gives {error.right}") from None
    except DeviceError as error:
        raise DeviceError(str(error).partition(";")[0]) from None  # the remedies are for a board
    return sum(jobs for _, jobs in lanes)

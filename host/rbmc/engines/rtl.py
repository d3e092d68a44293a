"""The virtual board as a device."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rbmc.errors import DeviceError, missing_extra
from rbmc_model.job import Feature

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_sim.virtual_board import VirtualBoard


def virtual_board(
    lanes: tuple[Feature, ...],
    announce: Callable[[str], None],
    description: "Description | None" = None,
) -> "VirtualBoard":
    """Starts the gateware under Verilator. Tailored lanes come with their `description`."""
    try:
        from rbmc_sim.verilator import SimulatorError
        from rbmc_sim.virtual_board import VirtualBoard, simulated_design

        tailored = description.gateware if description else None
        return VirtualBoard(
            simulated_design(lanes, tailored), lambda: announce("compiling the virtual board, once")
        )
    except ImportError as error:
        raise missing_extra(error, "the virtual board", "rtl") from None
    except (SimulatorError, OSError) as error:
        raise DeviceError(f"the virtual board cannot be built: {error}") from None


def serve_virtual_board(
    board: "VirtualBoard", link: Path, stop: threading.Event, announce: Callable[[str], None]
) -> None:
    from rbmc_sim.terminal import serve

    announce(f"serving on {link}")
    serve(board, link, stop)

"""The gateware under Verilator as a device: its own Verilog, or what was built from that."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rbmc.errors import DeviceError, missing_extra
from rbmc_model import wire
from rbmc_model.job import Feature

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_sim.virtual_board import VirtualBoard

# A second of a built board has so many clocks, or the time of so many table writes on its line.
_FEWEST_CLOCKS_A_SECOND, _WRITES_A_SECOND = 6e6, 8 * wire.WRITES_PER_REQUEST
_LONGEST_SECONDS = 6  # for all jobs in flight; a lane that hangs still has its heartbeat


@contextmanager
def _simulator_errors() -> Iterator[None]:
    from rbmc_sim.verilator import SimulatorError

    try:
        yield
    except ImportError as error:
        raise missing_extra(error, "the virtual board", "rtl") from None
    except (SimulatorError, OSError) as error:
        raise DeviceError(f"the virtual board cannot be built: {error}") from None


def check_simulator() -> None:
    from rbmc_sim.verilator import environment

    with _simulator_errors():
        environment()


def virtual_board(
    lanes: tuple[Feature, ...],
    announce: Callable[[str], None],
    description: "Description | None" = None,
) -> "VirtualBoard":
    """Starts the gateware under Verilator. Tailored lanes come with their `description`."""
    with _simulator_errors():
        from rbmc_sim.virtual_board import VirtualBoard, simulated_design

        tailored = description.gateware if description else None
        return VirtualBoard(
            simulated_design(lanes, tailored), lambda: announce("compiling the virtual board, once")
        )


class BuiltBoard:
    """A netlist of a design, behind its UART.

    Its time runs faster than its clock says, or a dead one would take hours to time out.
    """

    def __init__(self, design: Any, netlist: str, on_compile: Callable[[], None]) -> None:
        with _simulator_errors():
            from rbmc_sim.virtual_board import VirtualBoard

            self._board = VirtualBoard(design, on_compile, netlist)
        write_clocks = 10 * design.divisor * wire.TABLE_WRITE_BYTES
        self._clock_hz = max(_FEWEST_CLOCKS_A_SECOND, _WRITES_A_SECOND * write_clocks)
        self._written_at = 0.0

    def write(self, data: bytes) -> None:
        self._written_at = self.now()
        self._board.write(data)

    def read(self) -> bytes:
        if self.now() - self._written_at > _LONGEST_SECONDS:
            raise DeviceError("a job never ends")
        return self._board.read()

    def now(self) -> float:
        return float(self._board.clocks / self._clock_hz)

    def close(self) -> None:
        self._board.close()

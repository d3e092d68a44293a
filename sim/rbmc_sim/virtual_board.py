"""Puts the real gateware, compiled by Verilator, behind the interface of a serial port."""

import ctypes
from collections.abc import Callable
from pathlib import Path

from rbmc_hdl.design import Design
from rbmc_hdl.device import to_verilog
from rbmc_hdl.tailored.lane import Tailoring
from rbmc_model.cache import cached_folder, source_digest
from rbmc_model.job import Feature
from rbmc_model.tailored.circuit import Circuit
from rbmc_sim import verilator

_CLOCKS_PER_READ, _RESTING_READS = 2000, 20
_LIBRARY = "board.so"


def simulated_design(
    lanes: tuple[Feature, ...], tailored: tuple[Circuit, int, int] | None = None
) -> Design:
    """Returns a design that is quick to simulate. The UART takes the fewest clocks, as they are
    what a simulation pays for. The nominal clock is one that the simulation can keep up with, so
    that heartbeats come in real time too.

    `tailored` has a circuit, the digest of its description, and its initiation interval.
    """
    return Design(lanes, clock_hz=400e3, baud=100e3, tailoring=tailored and Tailoring(*tailored))


def _compile(verilog: str, folder: Path) -> None:
    (folder / "device.v").write_text(verilog)
    options = ["--cc", "--exe", "--top-module", "board", "-o", _LIBRARY, "-LDFLAGS", "-shared"]
    harness = [str(Path(__file__).with_name(name)) for name in ("board.v", "board.cpp")]
    verilator.build([*options, "device.v", *harness], folder)


def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    board, size, clocks = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint64
    prototypes: dict[str, tuple[type | None, list[type]]] = {
        "board_open": (board, [ctypes.c_int]),
        "board_close": (None, [board]),
        "board_write": (None, [board, ctypes.c_char_p, size]),
        "board_run": (size, [board, clocks, ctypes.c_char_p, size]),
        "board_unsent_bytes": (size, [board]),
        "board_clocks": (clocks, [board]),
        "board_busy_clocks": (clocks, [board]),
    }
    for name, (result, arguments) in prototypes.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


class VirtualBoard:
    """A virtual board simulates a design. Time passes only in `read`, and `now` tells it."""

    def __init__(
        self,
        design: Design,
        on_compile: Callable[[], None] = lambda: None,
        netlist: str | None = None,
    ) -> None:
        """A `netlist` of the design is simulated in place of its own Verilog."""

        def make(folder: Path) -> None:
            on_compile()
            _compile(netlist or to_verilog(design), folder)

        sources = source_digest(["rbmc_model", "rbmc_hdl", "rbmc_sim"], ["amaranth", "verilator"])
        self.design = design
        self._library = _load(
            cached_folder("virtual-board", (design, sources, netlist), make) / _LIBRARY
        )
        self._board = self._library.board_open(design.divisor)
        self._earlier_clocks = self._quiet_reads = 0
        self._received = ctypes.create_string_buffer(_CLOCKS_PER_READ)

    def write(self, data: bytes) -> None:
        self._library.board_write(self._board, data, len(data))
        self._quiet_reads = 0

    def read(self) -> bytes:
        buffer, busy_before = self._received, self.busy_clocks
        count = self._library.board_run(self._board, _CLOCKS_PER_READ, buffer, len(buffer))
        is_active = count or self.unsent_bytes or self.busy_clocks > busy_before
        self._quiet_reads = 0 if is_active else self._quiet_reads + 1
        return buffer.raw[:count]

    def is_resting(self) -> bool:
        """Returns whether it has been idle for so long that it need not be clocked."""
        return self._quiet_reads > _RESTING_READS

    def now(self) -> float:
        return self.clocks / self.design.clock_hz

    def power_cycle(self) -> None:
        """Loses everything, as a power cut does: tables, jobs, and the bytes on the line."""
        self._earlier_clocks = self.clocks
        self._library.board_close(self._board)
        self._board = self._library.board_open(self.design.divisor)

    def close(self) -> None:
        self._library.board_close(self._board)
        self._board = None

    @property
    def unsent_bytes(self) -> int:
        """Returns how many bytes are written, but not yet on the line."""
        return int(self._library.board_unsent_bytes(self._board))

    @property
    def clocks(self) -> int:
        return self._earlier_clocks + int(self._library.board_clocks(self._board))

    @property
    def busy_clocks(self) -> int:
        """Returns the clocks in which some lane had a job."""
        return int(self._library.board_busy_clocks(self._board))

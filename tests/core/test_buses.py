"""A core on each bus, and in a LiteX SoC, with the real host behind it."""

import runpy

import pytest

from rbmc.engines.transports.mapped import MappedPort
from rbmc_hdl.bus import BUSES, TOP_MODULE
from rbmc_hdl.design import Design
from rbmc_model.job import lanes
from rbmc_sim.bench import run_benches
from rbmc_sim.virtual_board import VirtualBoard
from tests.core.support import estimate, write_core
from tests.support import EXAMPLES


@pytest.mark.parametrize("bus", BUSES)
def test_under_back_pressure_and_a_reset(bus, tmp_path):
    source, variables = write_core(tmp_path, bus), {"CORE_BUS": bus, "CORE_FOLDER": str(tmp_path)}
    assert run_benches(source, TOP_MODULE, "tests.core.bus_benches", **variables) == (2, 0)


AS_A_DEVICE = """
module rbmc_device (input clk, input rst, input rx, output tx, output busy, output error);
  rbmc_soc soc (.clk(clk), .rst(rst), .serial_rx(rx), .serial_tx(tx));
endmodule
"""


class UartBone:
    """The words of the SoC's bus, through its UART bridge."""

    def __init__(self, board, origin):
        self._board, self._origin = board, origin // 4

    def _command(self, command, address):
        return bytes([command, 1]) + (self._origin + address).to_bytes(4)

    def __setitem__(self, address, word):
        self._board.write(self._command(1, address) + word.to_bytes(4))

    def __getitem__(self, address):
        self._board.write(self._command(2, address))
        data = b""
        while len(data) < 4:
            assert not self._board.is_resting(), "the bridge does not answer"
            data += self._board.read()
        return int.from_bytes(data)


def test_a_run_through_the_litex_example_gives_the_twins_digits(tmp_path, monkeypatch):
    example, line = runpy.run_path(EXAMPLES / "litex_soc.py"), Design(lanes(final=1), 8e6, 1e6)
    text = write_core(tmp_path, "wishbone").read_text() + AS_A_DEVICE
    text += example["soc_verilog"](tmp_path, int(line.clock_hz), int(line.baud))
    board = VirtualBoard(line, netlist=text)
    board.read()  # until its reset has ended
    port = MappedPort(UartBone(board, example["ORIGIN"]))
    port.now = board.now
    monkeypatch.setattr("rbmc.engines.device.open_port", lambda *_: port)
    assert estimate(tmp_path, port="soc") == estimate(tmp_path)

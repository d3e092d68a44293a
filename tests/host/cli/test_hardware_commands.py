import json
import os
from contextlib import closing

import pytest

from rbmc.engines.device import Device
from rbmc_hdl.design import Design
from rbmc_model.job import lanes as lane_mix
from rbmc_sim.virtual_board import VirtualBoard
from tests.support import command


def test_doctor_gives_remedies(tmp_path):
    lines = command("doctor", env=os.environ | {"PATH": str(tmp_path)}).stdout.splitlines()
    assert "ok       packages for the virtual board" in lines
    assert "missing  make, for the virtual board: install your system's package make" in lines


def test_exported_verilog_has_no_vendor_cells_and_answers_at_the_clock_asked_for(tmp_path):
    line = ["build", "--board", "ulx3s-25f", "--lanes", "lc=1", "--verilog", "--clock", 48]
    done = command(*line, cwd=tmp_path)
    text = (tmp_path / done.stdout.strip()).read_text()
    assert "48 MHz" in done.stderr
    assert not any(cell in text for cell in ("MULT18X18D", "DP16KD", "EHXPLLL"))
    with closing(Device(VirtualBoard(Design(lane_mix(lc=1), 48e6), netlist=text))) as device:
        assert device.identity.clock_khz == 48_000
    slow = json.loads(command(*line, "--baud", 115200, "--json", cwd=tmp_path).stdout)
    assert (slow["clock_mhz"], slow["baud"]) == (48, 115200)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--clock", 25], "off its baud rate"),
        (["--clock", 20, "--verilog"], "off its baud rate"),
        (["--clock", 50, "--baud", 20_000_000], "under 4 clocks"),
        (["--verify", "--verilog"], "nothing to simulate"),
    ],
)
def test_options_that_cannot_work_are_refused_before_synthesis(options, cause, tmp_path):
    done = command("build", "--board", "ulx3s-25f", *options, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("lanes", ["0", "kl", "klm=1", "final=300"])
def test_a_bad_mix_of_lanes(lanes):
    done = command("build", "--board", "ulx3s-85f", "--lanes", lanes)
    assert done.returncode == 2
    assert done.stderr.startswith("rbmc: lanes: ")

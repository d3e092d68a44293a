import os

import pytest

from tests.support import command


def test_doctor_gives_remedies(tmp_path):
    lines = command("doctor", env=os.environ | {"PATH": str(tmp_path)}).stdout.splitlines()
    assert "ok       packages for the virtual board" in lines
    assert "missing  make, for the virtual board: install your system's package make" in lines


def test_verilog_export_has_no_vendor_cells(tmp_path):
    done = command("build", "--board", "ulx3s-25f", "--lanes", "lc=1", "--verilog", cwd=tmp_path)
    text = (tmp_path / done.stdout.strip()).read_text()
    assert "module rbmc_device(" in text
    assert not any(cell in text for cell in ("MULT18X18D", "DP16KD", "EHXPLLL"))


@pytest.mark.parametrize("lanes", ["0", "kl", "klm=1", "final=300"])
def test_a_bad_mix_of_lanes(lanes):
    done = command("build", "--board", "ulx3s-85f", "--lanes", lanes)
    assert done.returncode == 2
    assert done.stderr.startswith("rbmc: lanes: ")

"""A real build, whose routed netlist is simulated through the real driver."""

import json

import pytest
from click.testing import CliRunner

from rbmc.cli import app
from rbmc_boards.netlist import ROUTED

LINE = ["build", "--board", "ulx3s-25f", "--lanes", "lc=1", "--baud", "12500000", "--clock", "50"]
LINE += ["--verify", "--json"]


@pytest.mark.slow
def test_a_build_equals_the_golden_model_until_a_bit_of_its_table_is_flipped(tmp_path, monkeypatch):
    monkeypatch.setenv("RBMC_CACHE", str(tmp_path / "cache"))
    sound = CliRunner().invoke(app, [*LINE, "--output", tmp_path / "sound"])
    assert sound.exit_code == 0, sound.output
    assert json.loads(sound.stdout)["verified"] == {"simulated": "routed netlist", "jobs": 6}

    (file,) = tmp_path.glob(f"cache/*/{ROUTED}")
    netlist = json.loads(file.read_text())
    (module,) = netlist["modules"].values()
    settings = (cell["parameters"] for cell in module["cells"].values())
    rom = next(each for each in settings if "1" in each.get("INITVAL_00", ""))
    bits = int(rom["INITVAL_00"], 2) ^ 1 << 8  # in the first segment of the inverse normal
    rom["INITVAL_00"] = f"{bits:0320b}"
    file.write_text(json.dumps(netlist))
    flipped = CliRunner().invoke(app, [*LINE, "--output", tmp_path / "flipped"])
    assert flipped.exit_code == 4
    assert "where the golden model gives" in flipped.stderr
    assert not list((tmp_path / "flipped").iterdir())

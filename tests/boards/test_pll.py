import pytest

from rbmc_boards.ecp5.pll import Pll
from rbmc_boards.gowin import pll as gowin
from rbmc_boards.ice40 import pll as ice40


def test_pll_settings_equal_those_of_ecppll():
    assert Pll.nearest(25e6, 150e6) == Pll(25e6, 1, 6, 4)
    assert Pll.nearest(25e6, 156.25e6) == Pll(25e6, 1, 1, 25, 4)  # with --highres


def test_ice40_pll_settings_equal_those_of_icepll():
    assert ice40.Pll.nearest(12e6, 24e6) == ice40.Pll(12e6, 64, 5)


def test_gowin_pll_settings_lie_within_the_ranges_of_the_packer():
    assert gowin.Pll.nearest(27e6, 54e6) == gowin.Pll(27e6, 1, 2, 16)
    assert gowin.Pll.nearest(27e6, 100e6) == gowin.Pll(27e6, 7, 26, 8)


@pytest.mark.parametrize("reference", [25e6, 100e6])
@pytest.mark.parametrize("wanted", [50e6, 125e6, 133e6, 162.5e6, 200e6])
def test_pll_stays_within_the_data_sheet(reference, wanted):
    pll = Pll.nearest(reference, wanted)
    assert reference / pll.input_divider >= 10e6
    assert 400e6 <= pll.oscillator_hz <= 800e6
    assert pll.output_hz == pytest.approx(wanted, rel=0.01)

"""Boards that a user describes."""

import pytest

import rbmc
from rbmc.cli.hardware.targets import board_named
from rbmc_boards.catalog import boards
from rbmc_boards.clocking import clock_up_to
from rbmc_boards.stock import stock_cells
from tests.support import EXAMPLES, command

ORANGE_CRAB = (EXAMPLES / "boards/board.toml").read_text()
MINIMAL = """
chip = "{}"
package = "{}"
clock = {{ pin = {}, mhz = {} }}
uart = {{ rx = {}, tx = {} }}
"""
UPDUINO = MINIMAL.format("iCE40UP5K", "sg48", 20, 12, 15, 14)
TANG_NANO = MINIMAL.format("gw2ar-18", "QFN88", 4, 27, 70, 69)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(text, encoding)
        return board_named(str(tmp_path / "mine.toml"))

    return read


def test_the_example_is_printed_and_is_no_problem():
    assert command("example", "board").stdout == ORANGE_CRAB
    assert "board" not in command("example").stdout.split()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_orange_crab(read, encoding):
    board = read(ORANGE_CRAB.replace("\n", "\r\n"), encoding)
    assert (board.name, clock_up_to(board, board.clock_mhz)) == ("mine", 150)
    assert "--package=CSFBGA285" in board.family.place_and_route(board.platform())
    assert set(board.lanes) >= set(boards()["ulx3s-25f"].lanes)


@pytest.mark.parametrize("text", [UPDUINO, TANG_NANO], ids=["iCE40", "Gowin"])
def test_the_other_families(read, text):
    board = read(text)
    assert clock_up_to(board, board.clock_mhz) == board.family.usual_mhz
    assert board.serial or board.budget.holds(stock_cells(board.lanes))


@pytest.mark.parametrize("name", ["tang-nano-20k", "colorlight-i5"])
def test_the_catalogues_own_pins_are_free_ones(name):
    board = boards()[name]
    platform = board.platform()
    pins = [
        pin.names[0]
        for r in platform.resources.values()
        for io in r.ios
        for pin in getattr(io, "ios", [io])
    ]
    assert len(set(pins)) == len(pins) > 3
    assert set(pins) <= set(board.family.pins(platform.device)[platform.package])


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (ORANGE_CRAB, '"LFE5U-25F"', '"XC7A35T"', "chip: .* use one of LFE5U-12F"),
        (ORANGE_CRAB, '"MG285"', '"BG756"', "package: .* of the LFE5U-25F; use one of BG256"),
        (ORANGE_CRAB, "speed = 8", "speed = 9", "speed: "),
        (ORANGE_CRAB, '"N17"', '"Z99"', "uart.rx: .* no free I/O pin 'Z99'"),
        (ORANGE_CRAB, '"N17"', '"a9"', "uart.rx: pin A9 is clock.pin already"),
        (ORANGE_CRAB, '"K4"', '"M3"', "leds.error: pin M3 is leds.alive already"),
        (ORANGE_CRAB, "mhz = 48", "mhz = 48e6", "clock.mhz: .* from 10 to 400"),
        (ORANGE_CRAB, "mhz = 48", 'mhz = "48 MHz"', "clock.mhz: "),
        (ORANGE_CRAB, "mhz = 48", "mhz = nan", "clock.mhz: "),
        (ORANGE_CRAB, "mhz = 48", "", "clock.mhz: is missing"),
        (ORANGE_CRAB, "baud = 3000000", "buad = 3000000", "did you mean 'baud'"),
        (ORANGE_CRAB, "baud = 3000000", "baud = 0", "uart.baud: "),
        (ORANGE_CRAB, "active_low = true", "active_low = 1", "true or false"),
        (ORANGE_CRAB, '"--board", ', "1, ", "programmer.options: "),
        (ORANGE_CRAB, "[programmer]", '[programmer]\nusb_id = "ftdi"', "programmer.usb_id: "),
        (UPDUINO, "rx = 15", "rx = 35", "the PLL takes"),
        (UPDUINO, "clock = { pin = 20, mhz = 12 }", "clock = 12", "clock: must be a table"),
        (TANG_NANO, "rx = 70", "rx = 6", "no free I/O pin '6'"),  # JTAG's clock
    ],
    ids=lambda value: value[:25],
)
def test_a_mistake_is_named(read, text, old, new, cause):
    assert old in text
    with pytest.raises(rbmc.InputError, match=f"^board: .*mine.toml: .*{cause}"):
        read(text.replace(old, new))


def test_a_missing_file(tmp_path):
    done = command("build", "--board", "none.toml", cwd=tmp_path)
    assert (done.returncode, "none.toml: cannot be read" in done.stderr) == (2, True)

"""`rbmc flash`, against a stand-in for openFPGALoader."""

import os
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from rbmc.cli import app
from rbmc.engines.bridges import BRIDGES
from rbmc_boards.catalog import boards
from tests.host.cli.usb_stand_ins import (
    FT231X,
    FT2232,
    FT4232,
    in_sysfs,
    install_loader,
    listed,
    plug_in,
    usb_device,
)
from tests.support import EXAMPLES, command


@pytest.fixture
def flash(tmp_path, monkeypatch):
    def flash(board, *arguments, usb=(), ports=(), scans=True, answer=None):
        """`answer` is typed at a terminal."""
        suffix = {"icebreaker": "bin", "tang-nano-20k": "fs"}.get(board, "bit")
        (tmp_path / "build" / f"{board}.{suffix}").touch()
        loads = install_loader(tmp_path, list(usb), scans)
        if answer is not None:
            keyboard, terminal = os.openpty()
            os.write(keyboard, answer.encode())
            done = command("flash", *arguments, stdin=terminal)
            os.close(keyboard)
            os.close(terminal)
            return SimpleNamespace(status=done.returncode, said=done.stderr, loads=loads())
        plug_in(monkeypatch, *ports)
        done = CliRunner().invoke(app, ["flash", *arguments], catch_exceptions=False)
        return SimpleNamespace(
            status=done.exit_code, said=done.stderr, all=done.output, loads=loads()
        )

    (tmp_path / "build").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    return flash


def test_every_board_has_a_bridge_that_auto_knows():
    assert {p.usb_id for board in boards().values() for p in board.programmers} == set(BRIDGES)


@pytest.mark.parametrize("scans", [True, False])
@pytest.mark.parametrize(
    ("board", "product"), [("ulx3s-85f", FT231X), ("ecpix5-85", FT2232), ("ecpix5-85", FT4232)]
)
def test_an_ecp5s_flash_chip_is_written_only_to_keep(flash, board, product, scans):
    loaded = flash(board, usb=[usb_device(product)], scans=scans)
    assert (loaded.status, loaded.loads, loaded.said) == (0, [[5, "sram"]], "")
    kept = flash(board, "--keep", usb=[usb_device(product)], scans=scans)
    assert (kept.status, kept.loads) == (0, [[5, "flash"]])
    assert "address 0" in kept.said
    assert ("bootloader" in kept.said) == (product == FT231X)


@pytest.mark.parametrize(
    ("board", "device", "place"),
    [
        ("tang-nano-20k", usb_device(FT2232), "sram"),
        ("colorlight-i5", usb_device(0x0204, vendor=0x0D28), "sram"),
        ("icebreaker", usb_device(FT2232, loader_version=1), "flash"),
    ],
)
def test_a_board_is_loaded_through_its_own_bridge(flash, board, device, place):
    loaded = flash(board, usb=[device])
    assert (loaded.status, loaded.loads) == (0, [[5, place]])


def test_a_described_board_is_known_by_the_file_beside_its_bitstream(flash, tmp_path):
    text = (EXAMPLES / "boards/board.toml").read_text()
    kept = tmp_path / "build/mine.board.toml"
    kept.write_text(text.replace('"--board", "orangeCrab"', '"--cable", "ft4232"'))
    for naming in ([], ["--board", "mine"]):
        assert flash("mine", *naming, usb=[usb_device(FT4232)]).loads == [[5, "sram"]]
    kept.write_text(text.partition("[programmer]")[0])
    refused = flash("mine", usb=[usb_device(FT4232)])
    assert (refused.status, "names no programmer" in refused.said) == (2, True)


def test_a_script_is_told_first_that_an_icebreakers_flash_chip_is_written(flash):
    done = flash("icebreaker", usb=[usb_device(FT2232)])
    assert (done.status, done.loads) == (0, [[5, "flash"]])
    assert done.all.index("even without --keep") < done.all.index("Erasing")


@pytest.mark.parametrize(("answer", "status"), [("y\n", 0), ("n\n", 2), ("\n", 2), ("\x04", 2)])
def test_a_terminal_is_asked(flash, answer, status):
    done = flash("icebreaker", usb=[usb_device(FT2232)], answer=answer)
    assert "[y/N]" in done.said
    assert (done.status, bool(done.loads)) == (status, status == 0)


def test_keep_answers_the_question(flash):
    assert flash("icebreaker", "--keep", usb=[usb_device(FT2232)], answer="n\n").status == 0


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"worn": True}, "verification failed"),
        ({"dead": True}, "did not start"),
        ({"dead": True, "loader_version": 1}, "did not start"),
        ({"says": "Error: block protection is set\nVerification failed at 0"}, "write-protected"),
        ({"says": "\rErasing: [====] 100.00%\nFail\nVerification failed at 0"}, "verification"),
        ({"says": "\rErasing: [====] 100.00%\nFail"}, "could not be erased"),
        ({"says": "Parse file FAIL"}, "damaged"),
        ({"says": "Some new step: \x1b[31mFAIL\x1b[0m"}, "Some new step: FAIL"),
    ],
)
def test_a_failed_ice40_write_has_the_status_0(flash, faults, cause):
    done = flash("icebreaker", usb=[usb_device(FT2232, status=0, **faults)])
    assert done.status == 4
    assert cause in done.said


def mismatch(idcode):
    return (
        "mismatch between target's idcode and bitstream idcode\n"
        f"\tbitstream has 0x41111043 hardware requires 0x{idcode:08x}\n"
        "Error: Failed to program FPGA: std::exception"
    )


@pytest.mark.parametrize(
    ("says", "cause"),
    [
        (mismatch(0x21111043), "LFE5U-25F (IDCODE 0x41111043), but the board has an LFE5U-12F"),
        (mismatch(0x21111043), "rbmc build --board ulx3s-12f"),
        (mismatch(0x41113043), "rbmc build --board ulx3s-85f"),
        (mismatch(0x81113043), "no build for this board"),
        ("unable to open ftdi device: -4 (libusb_open() failed)", "udev rules"),
        ("unable to open ftdi device: -5 (unable to claim usb device)", "another program"),
        ("Error: no device found", "no known FPGA"),
        ("mpsse_write: fail to write with error -1 (usb bulk write failed)", "power"),
        ("Error: cannot find board 'ulx3s'", "0.10 or later"),
        ("Refresh: FAIL", "did not start"),
        ("strange \x1b]0;title\x07", r"status 1, saying: strange \x1b]0;title\x07"),
        ("", "gave no reason"),
    ],
)
def test_a_failure_names_its_cause(flash, says, cause):
    done = flash("ulx3s-25f", usb=[usb_device(FT231X, says=says, status=1)])
    assert done.status == 4
    assert cause in done.said
    assert "\x1b" not in done.all


@pytest.mark.parametrize("scans", [True, False])
def test_no_board_and_no_permission(flash, scans):
    absent = flash("ecpix5-85", usb=[usb_device(FT231X)], scans=scans)
    assert (absent.status, absent.loads) == (4, [])
    assert "0403:6010 or 0403:6011" in absent.said
    usb = [usb_device(FT2232, denied=True), usb_device(FT4232, 6)]
    denied = flash("ecpix5-85", usb=usb, scans=scans)
    assert (denied.status, denied.loads) == (4, [])
    assert "udev rules" in denied.said


def two(product, serials=("K01", "K02")):
    """With their ports as Linux numbers them."""
    channels = BRIDGES[0x0403, product].channels
    return {
        "usb": [usb_device(product, 9 + n, serial or "none") for n, serial in enumerate(serials)],
        "ports": [
            listed(f"/nowhere/tty{n * channels + c}", product, f"1-{n}:1.{c}", serial)
            for n, serial in enumerate(serials)
            for c in range(channels)
        ],
    }


@pytest.mark.parametrize(
    "setting",
    [
        two(FT2232),
        two(FT2232) | {"scans": False},
        two(FT2232) | {"ports": []},
        two(FT2232, [None, None]),
        {"usb": [usb_device(FT2232), usb_device(FT4232, 6)]},
        {"ports": [listed("COM4", FT2232, serial="K01B"), listed("COM6", FT2232, serial="K02B")]},
    ],
)
def test_of_several_boards_none_is_guessed(flash, setting):
    done = flash("ecpix5-85", **setting)
    assert (done.status, done.loads) == (2, [])
    assert done.said.count("--port") == 2


def test_one_board_with_several_ports_and_one_of_another_kind(flash):
    ports = [listed(f"/nowhere/tty{c}", FT4232, f"1-2:1.{c}") for c in range(4)]
    ports.append(listed("/nowhere/tty4", FT231X, "1-3"))
    done = flash("ecpix5-85", usb=[usb_device(FT231X, 4), usb_device(FT4232)], ports=ports)
    assert (done.status, done.loads) == (0, [[5, "sram"]])


@pytest.mark.parametrize("board", ["icebreaker", "ecpix5-85"])
@pytest.mark.parametrize("name", ["/nowhere/tty3", "/nowhere/tty2", "link", "K02", "001:010"])
def test_the_user_chooses(flash, tmp_path, board, name):
    (tmp_path / "link").symlink_to("/nowhere/tty3")
    done = flash(board, "--port", name, **two(FT2232))
    assert (done.status, [address for address, _ in done.loads]) == (0, [10])


def test_without_a_scan_a_serial_number_selects_only_over_jtag(flash, tmp_path):
    choice = ["--port", "/nowhere/tty3"]
    assert flash("ecpix5-85", *choice, scans=False, **two(FT2232)).loads == [[10, "sram"]]
    done = flash("icebreaker", "--board", "icebreaker", *choice, scans=False, **two(FT2232))
    assert (done.status, done.loads) == (4, [])
    assert "unplug the others" in done.said


def test_boards_without_serial_numbers_are_told_apart_by_address(flash, tmp_path):
    setting = two(FT2232, [None, None])
    unknown = flash("icebreaker", "--port", "/nowhere/tty3", **setting)
    assert (unknown.status, unknown.loads) == (2, [])
    assert "--port 1:10" in unknown.said
    sysfs = in_sysfs(tmp_path / "1-1", 1, 10)
    for port in setting["ports"][2:]:
        vars(port).update(sysfs)
    assert flash("icebreaker", "--port", "/nowhere/tty3", **setting).loads == [[10, "flash"]]


def test_a_port_is_not_taken_for_the_only_board_that_the_scan_shows(flash):
    usb = [usb_device(FT231X, 9, denied=True), usb_device(FT231X, 10)]
    done = flash("ulx3s-85f", "--port", "tty0", usb=usb, ports=[listed("tty0", FT231X, "1-2")])
    assert (done.status, done.loads) == (2, [])


def test_a_wrong_choice(flash):
    for done, status in (
        (flash("ulx3s-85f", "--port", "K03", **two(FT231X)), 2),
        (flash("ulx3s-85f", "--port", "K01", **two(FT231X, ["K01", "K01"])), 2),
        (flash("ulx3s-85f", "--port", "K01", usb=[usb_device(FT231X)], scans=False), 4),
    ):
        assert (done.status, done.loads) == (status, [])


def test_the_bitstream_and_the_loader_must_be_there(flash, tmp_path, monkeypatch):
    other = flash("ecpix5-85", "--board", "ulx3s-85f")
    assert other.status == 2
    assert "rbmc build --board ulx3s-85f" in other.said
    monkeypatch.setenv("PATH", str(tmp_path / "build"))
    missing = flash("ecpix5-85")
    assert missing.status == 4
    assert "not on the PATH" in missing.said


def test_a_folder_that_looks_like_an_option(flash, tmp_path):
    (tmp_path / "-x").symlink_to("build")
    (tmp_path / "build" / "ulx3s-85f.json").touch()  # as beside a tailored bitstream
    assert flash("ulx3s-85f", "--output=-x", usb=[usb_device(FT231X)]).status == 0

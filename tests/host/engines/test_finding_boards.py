"""`auto` and `rbmc doctor`, on made-up lists of ports with the virtual board behind them."""

import os
import select
import subprocess
import sys
from contextlib import closing

import pytest
from click.testing import CliRunner
from serial.tools import list_ports

from rbmc import DeviceError
from rbmc.cli import app, doctor
from rbmc.engines import link
from rbmc.engines.bridges import bridge_ports
from rbmc.engines.ports import AUTO, resolved
from rbmc.engines.transports.serial_port import SerialPort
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
from tests.support import serving


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("port") / "board") as process:
        yield process.link


@pytest.fixture
def silent():
    """Makes ports without a device. `written` tells whether any was written to."""
    pairs = []

    def silent():
        pairs.append(os.openpty())
        return os.ttyname(pairs[-1][1])

    silent.written = lambda: bool(select.select([line for line, _ in pairs], [], [], 0)[0])
    yield silent
    for pair in pairs:
        for end in pair:
            os.close(end)


def findings(tmp_path):
    done = CliRunner().invoke(app, ["doctor"], env={"PATH": str(tmp_path)}, catch_exceptions=False)
    return done.output


def linux(product, channels):
    return [listed(f"/dev/ttyUSB{c}", product, f"3-1.2:1.{c}", "FT1B") for c in range(channels)]


def macos(product, endings):
    return [listed(f"/dev/cu.usbserial-FT1B{end}", product, "20-1", "FT1B") for end in endings]


def windows(product, letters):
    return [listed(f"COM{9 - n}", product, None, f"FT1B{c}") for n, c in enumerate(letters)]


@pytest.mark.parametrize(
    ("entries", "uarts"),
    [
        (linux(FT2232, 2), ["/dev/ttyUSB1"]),
        (linux(FT4232, 4), ["/dev/ttyUSB2"]),
        (linux(FT2232, 2)[1:], ["/dev/ttyUSB1"]),
        (macos(FT2232, "01"), ["/dev/cu.usbserial-FT1B1"]),
        (macos(FT4232, "ABCD"), ["/dev/cu.usbserial-FT1BC"]),
        (windows(FT2232, "AB"), ["COM8"]),
        (windows(FT2232, "B"), ["COM9"]),
        (windows(FT4232, "ABCD"), ["COM7"]),
        (windows(FT231X, "A"), ["COM9"]),
        ([listed(f"COM{c}", FT2232, f"1-2:x.{c}") for c in range(2)], ["COM1"]),
        ([listed(f"tty{n}", FT231X) for n in (10, 9, 9)], ["tty9", "tty10"]),
        ([listed(f"COM{c}", FT2232, None, "5") for c in range(2)], []),
        ([listed(f"tty{c}", FT2232, None, "FT1B") for c in range(2)], []),
        ([listed("tty0", 0x6001), listed("tty1", FT231X, vendor=1), listed("tty2", None)], []),
    ],
)
def test_the_uart_on_each_system(entries, uarts, monkeypatch):
    plug_in(monkeypatch, *entries)
    assert [port.path for port in bridge_ports() if port.is_uart] == uarts


def test_only_a_known_uart_is_written_to(board, silent, monkeypatch, tmp_path):
    plug_in(
        monkeypatch,
        *(listed(board if c == 2 else silent(), FT4232, f"1-2:1.{c}") for c in range(4)),
        listed(silent(), 0x6001, "1-3"),
        listed(silent(), FT2232),
    )
    warnings = []
    assert resolved([AUTO], warnings.append) == [board]
    assert ["UART or the JTAG channel" in warning for warning in warnings] == [True]
    assert f"ok       board on {board} (ECPIX-5 r03): average lanes at " in findings(tmp_path)
    assert not silent.written()


def test_no_port_is_taken_twice(board, monkeypatch):
    real = os.path.realpath(board)
    plug_in(monkeypatch, listed(board, FT231X), listed(real, FT231X))
    assert len(resolved([AUTO, AUTO], pytest.fail)) == 1
    assert resolved(["other", AUTO, board, real], pytest.fail) == ["other", board]


def test_named_ports_need_no_list(monkeypatch):
    def unlisted():
        raise OSError("no sysfs")

    monkeypatch.setattr(list_ports, "comports", unlisted)
    assert resolved(iter(["b", "a"]), pytest.fail) == ["b", "a"]
    with pytest.raises(DeviceError, match=r"cannot be listed \(no sysfs"):
        resolved([AUTO], pytest.fail)


def test_a_port_that_fails_leaves_the_others(board, monkeypatch):
    plug_in(monkeypatch, listed("gone\x1b", FT231X), listed(board, FT231X))
    warnings = []
    assert resolved([AUTO], warnings.append) == [board]
    assert [r"gone\x1b: there is no such port" in warning for warning in warnings] == [True]


def test_why_there_is_no_board(board, silent, monkeypatch, tmp_path):
    monkeypatch.setattr(link, "_PATIENCE_SECONDS", 0.1)
    for entries, cause in (
        ([], "no serial port has a board's USB id"),
        ([listed(silent(), FT2232, "1-2:1.0")], "not a board's UART"),
        ([listed(silent(), FT231X)], "does not answer"),
        ([listed(board, FT231X)], "in use"),
    ):
        plug_in(monkeypatch, *entries)
        with closing(SerialPort(board)):
            with pytest.raises(DeviceError, match=cause):
                resolved([AUTO], pytest.fail)
            last = findings(tmp_path).splitlines()[-1]
        assert last.startswith("missing")
        assert cause in last


@pytest.mark.parametrize("denied", [True, False])
def test_doctor_asks_the_loader_for_its_permission(denied, monkeypatch, tmp_path):
    plug_in(monkeypatch)
    install_loader(tmp_path, [usb_device(FT2232, denied=denied)])
    last = findings(tmp_path).splitlines()[-1]
    assert "permission for the USB device 0403:6010" in last
    assert last.startswith("missing") == ("udev rules" in last) == denied


def test_doctor_checks_the_usb_node_without_a_loader(board, monkeypatch, tmp_path):
    node = tmp_path / "001" / "012"
    node.parent.mkdir()
    node.touch()
    monkeypatch.setattr(doctor, "_USB_NODES", tmp_path)
    plug_in(monkeypatch, listed(board, FT231X, "1-2", **in_sysfs(tmp_path / "1-2", 1, 12)))
    assert "ok       permission for the USB device 0403:6015" in findings(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, *_, **__: path != node)  # root may open any
    assert "udev rules" in findings(tmp_path)


def test_finding_boards_needs_no_extra():
    lines = (
        "import sys, rbmc.engines.ports, rbmc.cli.hardware.attached",
        "sys.exit(any(name in sys.modules for name in ('amaranth', 'rbmc_boards')))",
    )
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)

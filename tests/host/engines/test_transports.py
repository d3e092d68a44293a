"""A board behind a TCP port on the loopback address, and a core in a mapped file."""

import itertools
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import pytest
import serial

import rbmc
from rbmc.api.checkpoint.encoding import decode
from rbmc.engines import link
from rbmc.engines.device import Device
from rbmc.engines.transports import open_port, tcp
from tests.host.cli.usb_stand_ins import listed, plug_in
from tests.support import EXAMPLES, command, serving

PROBLEM, PLAN = rbmc.load(EXAMPLES / "asian_call.toml"), [20_000, 999, 50]


@contextmanager
def served(*arguments):
    """The process of `rbmc serve`, with the port that it announces."""
    line = [sys.executable, "-m", "rbmc", "serve", *map(str, arguments)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            announced = next(said for said in process.stderr if said.startswith("serving on"))
            process.port = announced.split()[-1]
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()


@pytest.fixture(params=["tcp", "uio"])
def server(request, tmp_path):
    place = ["--listen", 0] if request.param == "tcp" else ["--link", f"uio:{tmp_path / 'core'}"]
    with served("--lanes", 1, *place) as process:
        yield process


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link, "_PATIENCE_SECONDS", 2)
    monkeypatch.setattr(tcp, "_RECONNECTING_SECONDS", 0.5)


def assert_has_the_twins_digits(port):
    result, twin = (rbmc.estimate(PROBLEM, samples=PLAN, port=each) for each in (port, None))
    assert result.to_dict() == twin.to_dict() | {"engine": "board"}


def test_one_host_after_another_gets_the_twins_digits_and_none_beside_it(server, impatient):
    with closing(Device.on_port(server.port)):
        with pytest.raises(rbmc.DeviceError, match=r"another (host|program)"):
            Device.on_port(server.port)
    assert_has_the_twins_digits(server.port)
    server.terminate()
    assert server.wait() == 0
    with pytest.raises(rbmc.DeviceError, match=r"no connection|No such file"):
        Device.on_port(server.port)


@contextmanager
def after_the_first_answer(file, action):
    def watch():
        terms = []
        while not any(term.kind == "hardware" for term in terms):
            time.sleep(0.02)
            terms = decode(file.read_bytes()).ledger.moments() if file.exists() else []
        action()

    threading.Thread(target=watch, daemon=True).start()
    yield


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL], ids=["stalled", "gone"])
def test_a_run_that_loses_its_board_keeps_its_samples(server, fault, impatient, tmp_path):
    plan, file = [1000, 10**8], tmp_path / "saved"
    with after_the_first_answer(file, lambda: server.send_signal(fault)):
        with pytest.raises(rbmc.DeviceError, match=r"does not answer|connection was lost"):
            rbmc.estimate(PROBLEM, samples=plan, port=server.port, checkpoint=file)
    resumed = rbmc.estimate(PROBLEM, samples=plan, checkpoint=file)
    assert resumed == rbmc.estimate(PROBLEM, samples=plan)


def test_a_run_goes_on_after_its_connection_drops(monkeypatch):
    writes, write, drops = itertools.count(), tcp.TcpPort.write, []

    def dropping(port, data):
        write(port, data[: len(data) // 2] if (drop := next(writes) % 29 == 20) else data)
        if drop and port._socket:
            drops.append(port._socket.shutdown(socket.SHUT_RDWR))

    monkeypatch.setattr(tcp.TcpPort, "write", dropping)
    with served("--lanes", 1, "--listen", 0) as server:
        assert server.port.startswith("tcp://127.0.0.1:")
        assert_has_the_twins_digits(server.port)
    assert len(drops) > 1


def test_an_attached_board_is_served(tmp_path):
    with (
        serving(tmp_path / "board") as board,
        served("--port", board.link, "--baud", 115200, "--listen", "localhost:0") as server,
    ):
        done = command("selftest", "--port", server.port)
        assert "lane 0 (average): 9 jobs equal" in done.stdout, done.stderr
        board.kill()
        assert server.wait() == 4


@pytest.mark.parametrize("content", [b"", b"notes" * 2000])
def test_a_file_without_a_core_is_not_written(content, tmp_path):
    (file := tmp_path / "file").write_bytes(content)
    with pytest.raises(rbmc.DeviceError, match="no rbmc core"):
        open_port(f"uio:{file}")
    assert file.read_bytes() == content


@pytest.mark.parametrize(
    "port",
    ["tcp://", "tcp://localhost", "tcp://localhost:70000", "tcp://a b/c:1", "tcp://[:1", "uio:"],
)
def test_a_malformed_port_is_bad_input(port):
    with pytest.raises(rbmc.InputError, match=r"^port: write"):
        open_port(port)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "give one of the two"),
        (["--listen", "many"], "HOST:PORT"),
        (["--listen", 0, "--port", "board", "--lanes", 2], "has its lanes already"),
    ],
)
def test_what_serve_refuses(options, cause):
    done = command("serve", *options)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_a_port_that_is_taken():
    with closing(tcp.Listener((tcp.LOOPBACK, 0))) as first:
        with pytest.raises(rbmc.InputError, match="in use"):
            tcp.Listener(tcp.parse_address("listen", first.name))


@pytest.mark.parametrize(
    ("port", "baud", "expected"),
    [("other", None, 3_000_000), ("other", 921_600, 921_600), ("colorlight", None, 115_200)],
)
def test_the_speed_of_a_serial_port(port, baud, expected, monkeypatch):
    def refuse(_, speed, **__):
        raise serial.SerialException(f"{speed} baud")

    plug_in(monkeypatch, listed("colorlight", 0x0204, vendor=0x0D28))
    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(rbmc.DeviceError, match=rf"\({expected} baud"):
        rbmc.estimate(PROBLEM, port=port, baud=baud)

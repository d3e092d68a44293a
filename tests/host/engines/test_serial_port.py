"""The real pyserial path, to the virtual board on a pseudo-terminal."""

import json
import os
import threading
import time
from contextlib import closing

import pytest
import serial

import rbmc
from rbmc.api.checkpoint.encoding import decode
from rbmc.engines.transports.serial_port import SerialPort
from tests.support import EXAMPLES, command, serving

ASIAN = EXAMPLES / "asian_call.toml"


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path / "board") as process:
        yield process


def test_two_runs_on_the_port_give_the_digits_of_the_twin(server):
    twin = rbmc.estimate(rbmc.load(ASIAN), samples=[20_000, 999, 50]).to_dict()
    for _ in range(2):
        done = command("run", ASIAN, "--samples", "20000,999,50", "--port", server.link, "--json")
        assert json.loads(done.stdout) == twin | {"engine": "board"}
    server.terminate()
    assert server.wait() == 0
    assert not os.path.lexists(server.link)


def test_selftest(server):
    done = command("selftest", "--port", server.link)
    assert done.returncode == 0
    assert "lane 0 (average): 9 jobs equal" in done.stdout


def test_a_port_in_use(server):
    with closing(SerialPort(server.link)):
        done = command("selftest", "--port", server.link)
    assert done.returncode == 4
    assert "in use" in done.stderr


@pytest.mark.parametrize("name", ["clock", "busy", "permission", "could not lock: Error(13, x)"])
def test_the_name_of_a_missing_port_is_no_cause(name, tmp_path):
    with pytest.raises(rbmc.DeviceError, match="no such port"):
        SerialPort(str(tmp_path / name))


def test_files_and_folders_are_no_ports(tmp_path):
    (tmp_path / "lock").touch()
    for path in (tmp_path, tmp_path / "lock"):
        with pytest.raises(rbmc.DeviceError, match="not a serial port"):
            SerialPort(str(path))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([13, "could not open port COM3: [Errno 13] Permission denied: 'COM3'"], "aG dialout"),
        ([16, "could not open port COM3: [Errno 16] Resource busy: 'COM3'"], "in use"),
        ([5, "could not open port COM3: [Errno 5] Input/output error: 'COM3'"], "Input/output"),
        # As pyserial words them on Windows, in the system's language.
        (["could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)"], "use"),
        (["could not open port 'COM3': PermissionError(13, 'Accès refusé.', None, 5)"], "in use"),
        (["could not open port 'COM3': FileNotFoundError(2, 'Introuvable.', None, 2)"], "no such"),
    ],
)
def test_why_a_port_does_not_open(arguments, cause, monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(*arguments)

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(rbmc.DeviceError, match=cause) as raised:
        SerialPort("COM3")
    assert ("dialout" in str(raised.value)) == ("dialout" in cause)


def test_the_lock_keeps_out_only_those_who_ask_for_it():
    line, port = os.openpty()
    with closing(SerialPort(os.ttyname(port))), serial.Serial(os.ttyname(port)) as other:
        assert other.is_open
    os.close(line)
    os.close(port)


def test_a_run_continues_after_its_board_was_unplugged(server, tmp_path):
    problem, plan, file = rbmc.load(ASIAN), [1000, 10**8], tmp_path / "saved"

    def unplug_after_the_first_answer():
        terms = []
        while not any(term.kind == "hardware" for term in terms):
            time.sleep(0.05)
            terms = decode(file.read_bytes()).ledger.moments() if file.exists() else []
        server.kill()

    threading.Thread(target=unplug_after_the_first_answer, daemon=True).start()
    with pytest.raises(rbmc.DeviceError, match="unplugged"):
        rbmc.estimate(problem, samples=plan, port=server.link, checkpoint=file)
    resumed = rbmc.estimate(problem, samples=plan, checkpoint=file)
    assert resumed == rbmc.estimate(problem, samples=plan)


def test_a_silent_device():
    line, port = os.openpty()
    done = command("run", ASIAN, "--port", os.ttyname(port))
    os.close(line)
    os.close(port)
    assert done.returncode == 4
    assert "does not answer" in done.stderr


def test_serve_keeps_a_file_that_is_in_its_way(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert command("serve", "--link", tmp_path / "notes").returncode == 2
    assert (tmp_path / "notes").read_text() == "mine"

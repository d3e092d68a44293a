"""How a Dask worker opens and shares the boards in its RBMC_PORTS."""

import pytest
from serial.tools import list_ports, list_ports_common

from rbmc.engines.cluster.boards import Boards
from rbmc.errors import DeviceError
from rbmc_model.job import Job
from tests.cases import ASIAN, GAUSSIAN_CASES, black_scholes
from tests.host.engines.clusters import is_free, wait_until
from tests.support import compiled, draw, serving

_ULX3S = (0x0403, 0x6015)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("boards") / "board") as board:
        yield board.link


@pytest.fixture(scope="module")
def program():
    return compiled(black_scholes(ASIAN))[1]


@pytest.fixture
def boards():
    yield (boards := Boards())
    for run in ("first", "second"):
        boards.release(run)


def attach(monkeypatch, *paths):
    attached = [list_ports_common.ListPortInfo(path) for path in paths]
    for entry in attached:
        entry.vid, entry.pid = _ULX3S
    monkeypatch.setattr(list_ports, "comports", lambda: attached)


def submit(boards, program, run="first", wanted=lambda: True):
    """The lease, and a function that checks the answer."""
    job = Job(program.settings[0, False], draw(1000))
    lease, (answer,) = boards.submit(run, program, [job], wanted)
    return lease, lambda: answer.result().sums == {job: program.sums(job)}


def test_auto_stands_for_the_attached_boards(boards, program, port, monkeypatch):
    attach(monkeypatch, port)
    monkeypatch.setenv("RBMC_PORTS", "auto")
    lease, is_right = submit(boards, program)
    assert is_right()
    assert lease.warnings == []


def test_a_named_board_works_when_auto_finds_none(boards, program, port, monkeypatch):
    attach(monkeypatch)
    monkeypatch.setenv("RBMC_PORTS", f"auto,{port},{port}")
    lease, is_right = submit(boards, program)
    assert is_right()
    (warning,) = lease.warnings
    assert warning.startswith("left out auto: no board was found")


def test_each_cause_is_named_when_no_board_is_left(boards, port, monkeypatch, tmp_path):
    monkeypatch.setenv("RBMC_PORTS", f"{tmp_path / 'absent'},{port}")
    _, is_right = submit(boards, compiled(GAUSSIAN_CASES["fbm_norm"].problem)[1])
    with pytest.raises(DeviceError, match=f"absent: there is no such port.*; {port}: .*lane"):
        is_right()
    assert is_free(port)


def test_runs_take_turns_and_let_go(boards, program, port, monkeypatch):
    monkeypatch.setenv("RBMC_PORTS", port)
    wanted = [True]
    _, first_is_right = submit(boards, program)
    _, second_is_right = submit(boards, program, "second", lambda: bool(wanted))
    boards.release("first")
    assert first_is_right() and second_is_right()
    assert not is_free(port)
    wanted.clear()
    wait_until(lambda: is_free(port))

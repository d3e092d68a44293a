"""Tailored lanes on the virtual board, and in a build."""

import json
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import rbmc
from rbmc.api.checkpoint.encoding import decode
from rbmc.backends.tailored import observation
from rbmc.backends.tailored.choice import descriptions_for
from rbmc.engines.device import Device
from rbmc.engines.rtl import virtual_board
from rbmc.engines.workload import Workload
from rbmc_boards.catalog import boards
from rbmc_boards.filling import filled
from rbmc_model import wire
from rbmc_model.framing import Deframer, frame
from rbmc_model.job import Feature, lanes
from rbmc_model.record import pack
from tests.support import EXAMPLES, ROOT, command, description_for, serving
from tests.systems import heston, stock

OSCILLATOR = """
[expectations]
energy = "final(q^2)"
speed = "final(p)"

[process]
kind = "system"
equations = { dq = "p * dt", dp = "-(q + gamma * p) * dt + 0.8 * dW" }
initial = { q = 1, p = 0 }

[parameters]
gamma = 0.5
"""
PLAN = [3000, 700, 99]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tailored") / "oscillator.toml"
    path.write_text(OSCILLATOR)
    return path


@pytest.fixture(scope="module")
def server(file):
    with serving(file.with_name("board"), file) as process:
        yield process


def digits(result):
    return result.to_dict() | {"engine": ""}


def test_twin_rtl_and_board_give_the_same_digits(file, server):
    problem = rbmc.load(file)
    twin = rbmc.estimate(problem, samples=PLAN, engine="twin")
    assert all(level.correction_samples > 0 for level in twin.levels)
    for options in ({"engine": "rtl"}, {"port": server.link}):
        result = rbmc.estimate(problem, samples=PLAN, **options)
        assert result.engine == options.get("engine", "board")
        assert digits(result) == digits(twin)


def test_a_lane_that_shares_its_multipliers_gives_the_digits_of_the_twin(tmp_path):
    """It is SABR's, which also has segmented normals and a factor too wide for one multiplier."""
    problem, lane = (
        rbmc.load(ROOT / "benchmarks/speed/workloads/sabr_long_dated.toml"),
        tmp_path / "a",
    )
    next(each for each in descriptions_for(problem, 32) if each.interval == 3).write(lane)
    run = partial(rbmc.estimate, problem, samples=[0, 0, 0, 0, 700], tailored=lane)
    simulated = run(engine="rtl")
    assert simulated.levels[0].correction_samples > 0
    assert digits(simulated) == digits(run(engine="twin"))


def test_the_host_takes_the_levels_that_a_lane_lacks_in_single_precision(tmp_path):
    problem, file = heston("final(S) > 100"), tmp_path / "saved"
    first = rbmc.estimate(problem, rmse=0.004, engine="twin", checkpoint=file)
    assert rbmc.estimate(problem, rmse=0.004, engine="twin", checkpoint=file) == first
    sampled = [term for term in decode(file.read_bytes()).ledger.settled if term.kind == "hardware"]
    assert {(term.coupled, term.beside_lanes) for term in sampled} == {(False, False), (True, True)}
    exact = rbmc.estimate(problem, rmse=0.004, engine="float64")
    assert abs(first.estimate - exact.estimate) < 4 * 0.004


def test_a_nearby_parameter_runs_on_the_same_board(file, server):
    result = rbmc.estimate(rbmc.load(file, {"gamma": 0.55}), samples=PLAN[:1], port=server.link)
    assert result.engine == "board"


def test_a_prepared_problem_sends_a_board_only_what_has_changed(file, server, monkeypatch):
    written, messages = [], wire.table_messages

    def counting(memory, present):
        written.append(int(np.count_nonzero(memory != present)) if len(present) else len(memory))
        return messages(memory, present)

    monkeypatch.setattr(wire, "table_messages", counting)
    prepared = rbmc.prepare(rbmc.load(file), samples=PLAN[:1], port=server.link)
    whole, written[:] = written[0], []
    same, moved = prepared(), prepared({"gamma": 0.55})
    assert (same.engine, moved.engine) == ("board", "board")
    assert same.estimate != moved.estimate
    assert written[0] == 0 < sum(written) < whole
    far = prepared({"gamma": -3})
    assert (far.engine, far.converged) == ("float64", False)


def test_a_board_narrows_down_its_overflows_to_the_digits_of_the_twin(monkeypatch):
    monkeypatch.setattr(observation, "_STRETCHES", (0.7, 0.7, 0.7))
    from_device, moments_of = [], Workload.moments_of

    def counting(workload, answer):
        from_device.append(len(answer.sums))
        return moments_of(workload, answer)

    monkeypatch.setattr(Workload, "moments_of", counting)
    run = partial(rbmc.estimate, stock("average(x, 6)"), samples=[60_001], tailored="auto")
    assert digits(run(engine="rtl")) == digits(run(engine="twin"))
    (pieces,) = from_device
    assert pieces > 1


def test_spare_cores_keep_a_slow_board_from_slowing_a_run(file, server):
    """The virtual board alone would take many minutes."""
    result = rbmc.estimate(rbmc.load(file), rmse=1e-4, schedule="plain", port=server.link)
    assert (result.engine, result.converged) == ("board", True)
    assert result.steps > 1e8


@pytest.mark.parametrize(
    ("problem", "engine"),
    [(heston(), "float32"), (rbmc.load(EXAMPLES / "asian_call.toml"), "twin")],
)
def test_another_problem_is_never_misread(server, problem, engine):
    result = rbmc.estimate(problem, rmse=0.1, port=server.link)
    assert result.engine == engine
    assert any(server.link in note for note in result.notes)
    with pytest.raises(rbmc.DeviceError, match="rbmc build"):
        rbmc.estimate(problem, rmse=0.1, port=server.link, engine="board")


def test_a_stock_board_does_not_hold_a_system(monkeypatch):
    monkeypatch.setattr(
        "rbmc.engines.device.open_port", lambda *_: virtual_board(lanes(average=1), print)
    )
    result = rbmc.estimate(heston(), rmse=0.1, port="stock")
    assert result.engine == "float32"
    assert "average lanes" in result.notes[0]


def test_selftest_needs_the_description(file, server, tmp_path):
    done = command("selftest", "--port", server.link)
    assert "lane 0 (tailored): 6 jobs equal" in done.stdout
    elsewhere = os.environ | {"RBMC_CACHE": str(tmp_path)}
    done = command("selftest", "--port", server.link, env=elsewhere)
    assert (done.returncode, "--tailored" in done.stderr) == (4, True)


class Tampering:
    """The virtual board, with something done to each reply that has sums."""

    def __init__(self, file, change):
        description = description_for(rbmc.load(file), 32)
        description.remember()
        self.board = virtual_board((Feature.TAILORED,), print, description)
        self.write, self.now, self.close = self.board.write, self.board.now, self.board.close
        self.change, self.deframer = change, Deframer()

    def read(self):
        replies = map(wire.parse_reply, self.deframer.feed(self.board.read()))
        kept = (
            self.change(reply) if reply.answer == wire.Answer.SUMS else reply for reply in replies
        )
        return b"".join(frame(pack(reply).to_bytes(wire.REPLY_BYTES)) for reply in kept if reply)


def test_a_lost_part_of_an_answer_is_asked_for_again(file, monkeypatch):
    seen = set()

    def lose_the_first_part(reply):
        return reply if reply.tag in seen else seen.add(reply.tag)

    line = Tampering(file, lose_the_first_part)
    monkeypatch.setattr("rbmc.engines.device.open_port", lambda *_: line)
    problem, plan = rbmc.load(file), PLAN[:1]
    result = rbmc.estimate(problem, samples=plan, port="lossy")
    assert digits(result) == digits(rbmc.estimate(problem, samples=plan, engine="twin"))
    assert seen


def test_a_wrong_second_output_is_found(file, monkeypatch):
    line = Tampering(file, lambda reply: reply._replace(body=reply.body ^ reply.body >> 128))
    monkeypatch.setattr("rbmc.engines.device.open_port", lambda *_: line)
    with pytest.raises(rbmc.DeviceError, match="where the twin gives"):
        rbmc.estimate(rbmc.load(file), samples=PLAN, port="wrong")


def test_a_device_tells_what_it_holds(server):
    device = Device.on_port(server.link)
    device.close()
    assert device.contents.startswith("tailored lanes (description ")


def test_a_portable_build_counts_the_copies_of_its_rams():
    lane, board = description_for(heston(), 32), boards()["ulx3s-85f"]
    usual, portable = (
        filled(replace(board, portable=flag).budget, lane.gateware, lane.path_clocks)
        for flag in (False, True)
    )
    assert usual.pipelines > portable.pipelines


def test_a_problem_that_is_too_large_is_refused_before_synthesis(tmp_path):
    done = command("build", EXAMPLES / "heston_call.toml", "--board", "icebreaker", cwd=tmp_path)
    assert done.returncode == 2
    assert "block RAMs" in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_description_lies_beside_what_is_built(file, tmp_path):
    line = ("build", file, "--board", "ulx3s-25f", "--lanes", "1", "--verilog", "--json")
    verilog = tmp_path / json.loads(command(*line, cwd=tmp_path).stdout)["verilog"]
    assert "module rbmc_device(" in verilog.read_text()
    problem, lane = rbmc.load(file), verilog.with_suffix(".json")
    assert rbmc.estimate(problem, samples=PLAN, tailored=lane).engine == "twin"

"""Faults on the link to the virtual board end in the digits of a clean run, or in a DeviceError."""

import random
from collections import deque
from contextlib import closing
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbmc
from rbmc.engines import fleet
from rbmc.engines.device import Device
from rbmc.engines.link import Link
from rbmc_hdl.design import Design
from rbmc_model import wire
from rbmc_model.framing import Deframer, frame
from rbmc_model.job import lanes
from rbmc_model.record import pack
from rbmc_sim.virtual_board import VirtualBoard, simulated_design
from tests.cases import ASIAN, GAUSSIAN_CASES, black_scholes
from tests.support import milstein_job

PROBLEM, PLAN = black_scholes(ASIAN), [60_000, 9000, 4000, 2000, 500]
DESIGN = simulated_design(lanes(average=1))
UPLOAD_SECONDS = 2.0  # of simulated time, after which the jobs begin


class Line:
    """The virtual board, with something done to the bytes on their way."""

    def __init__(self, outward=None, inward=None, design=DESIGN):
        self.board = VirtualBoard(design)
        self.outward, self.inward = outward or bytes, inward or bytes
        self.now, self.close = self.board.now, self.board.close

    def write(self, data):
        self.board.write(self.outward(data))

    def read(self):
        return self.inward(self.board.read())


def estimate_through(monkeypatch, *lines):
    ports = {f"port{number}": line for number, line in enumerate(lines)}
    monkeypatch.setattr("rbmc.engines.device.open_port", lambda port, _: ports[port])
    return rbmc.estimate(PROBLEM, samples=PLAN, port=list(ports))


@pytest.fixture(autouse=True)
def seeded_tags(monkeypatch):
    """A tag may need overflows, which move every later byte on the line."""
    tags = random.Random(0)
    secrets = SimpleNamespace(randbits=tags.getrandbits, choice=tags.choice)
    monkeypatch.setattr("rbmc.engines.link.secrets", secrets)


@pytest.fixture(scope="module")
def clean():
    return rbmc.estimate(PROBLEM, samples=PLAN).levels


class Damage:
    def __init__(self, kind, rate):
        self.random, self.kind, self.rate, self.hits = random.Random(kind), kind, rate, 0

    def __call__(self, data):
        return b"".join(map(self.one, data))

    def one(self, byte):
        if self.random.random() > self.rate:
            return bytes([byte])
        self.hits += 1
        flipped = byte ^ 1 << self.random.randrange(8)
        return bytes({"flip": [flipped], "lose": [], "repeat": [byte, byte]}[self.kind])


def rewriting(change):
    """Changes each reply, and gives it a good CRC again."""
    deframer = Deframer()
    return lambda data: b"".join(
        frame(pack(change(wire.parse_reply(message))).to_bytes(wire.REPLY_BYTES))
        for message in deframer.feed(data)
    )


def test_tables_never_overflow_the_queue_although_more_are_in_flight(monkeypatch, clean):
    deframer, sent, backlog = Deframer(), [], []

    def outward(data):
        sent.extend(deframer.feed(data))
        backlog.append(line.board.unsent_bytes)
        return data

    line = Line(outward)
    assert estimate_through(monkeypatch, line).levels == clean
    assert max(backlog) > 2 * wire.QUEUE_BYTES
    assert len(set(sent)) == len(sent)


@pytest.mark.parametrize("kind", ["flip", "lose", "repeat"])
def test_damaged_bytes_in_both_directions(monkeypatch, clean, kind):
    outward, inward = Damage(kind, 5e-4), Damage(kind, 5e-3)
    assert estimate_through(monkeypatch, Line(outward, inward)).levels == clean
    assert min(outward.hits, inward.hits) >= 5


@pytest.mark.parametrize("direction", ["outward", "inward"])
def test_every_job_loses_its_first_frame(monkeypatch, clean, direction):
    deframer, seen = Deframer(), set()
    of_a_job = wire.Answer.SUMS.__eq__ if direction == "inward" else wire.Request.JOB.__le__

    def second_time(data):
        kept = [
            m for m in deframer.feed(data) if not of_a_job(m[0]) or m[:6] in seen or seen.add(m[:6])
        ]
        return b"".join(map(frame, kept))

    assert estimate_through(monkeypatch, Line(**{direction: second_time})).levels == clean
    assert seen


def test_noise_before_frames_and_frames_that_come_twice(monkeypatch, clean):
    noise, deframer = random.Random(1), Deframer()

    def outward(data):
        return noise.randbytes(20) + data * (2 if len(data) < 100 else 1)

    def inward(data):
        return b"".join(noise.randbytes(20) + frame(m) * 2 for m in deframer.feed(data))

    assert estimate_through(monkeypatch, Line(outward, inward)).levels == clean


def stalling(start, seconds):
    line, held = Line(), bytearray()

    def inward(data):
        held.extend(data)
        if start < line.now() < start + seconds:
            return b""
        released = bytes(held)
        held.clear()
        return released

    line.inward = inward
    return line


@pytest.mark.parametrize("start", [0.5, UPLOAD_SECONDS + 0.2])
def test_a_stall(monkeypatch, clean, start):
    assert estimate_through(monkeypatch, stalling(start, 1.5)).levels == clean


def test_a_stall_without_end(monkeypatch):
    with pytest.raises(rbmc.DeviceError, match="port0: it does not answer"):
        estimate_through(monkeypatch, stalling(UPLOAD_SECONDS + 0.2, 1e9))


@pytest.mark.parametrize("kept", [2, wire.REPLY_BYTES])
def test_a_device_that_stops_within_a_reply_is_silent_not_noisy(kept):
    heard = bytearray()

    def inward(data):
        before = len(heard)
        heard.extend(data)
        return bytes(heard[before:kept])

    with pytest.raises(rbmc.DeviceError, match="it does not answer"):
        Device(Line(inward=inward))


@pytest.mark.parametrize("moment", [0.5, UPLOAD_SECONDS + 0.2])
def test_a_reset_that_loses_the_tables(monkeypatch, clean, moment):
    line, resets = Line(), []

    def inward(data):
        if line.now() > moment and not resets:
            resets.append(line.board.power_cycle())
        return data

    line.inward = inward
    assert estimate_through(monkeypatch, line).levels == clean
    assert resets


def test_jobs_and_replies_of_a_killed_host(monkeypatch, clean):
    line = Line()
    killed = Device(line)
    for number in range(20):
        killed.submit(number, milstein_job(0, 0, 30_000))
    while not killed.poll():
        pass
    line.board.write(wire.job_message(milstein_job(0, 0, 1)).body[:30])
    assert estimate_through(monkeypatch, line).levels == clean


def test_another_protocol_version(monkeypatch):
    line = Line(inward=rewriting(lambda reply: reply._replace(body=reply.body + 2)))
    with pytest.raises(rbmc.DeviceError, match="protocol version 3"):
        estimate_through(monkeypatch, line)


def test_a_line_of_pure_noise(monkeypatch):
    with pytest.raises(rbmc.DeviceError, match="no intact reply"):
        estimate_through(monkeypatch, Line(inward=Damage("flip", 0.5)))


@pytest.mark.parametrize("good_answers", [0, 5], ids=["at the start", "in mid-run"])
def test_a_wrong_answer_stops_the_run_and_names_the_lane(monkeypatch, good_answers):
    answers = []

    def wrong(reply):
        answers.extend([reply] * (reply.answer == wire.Answer.SUMS))
        return reply._replace(body=reply.body ^ (len(answers) > good_answers))

    monkeypatch.setattr(fleet, "_JOBS_PER_CHECK", 2)
    with pytest.raises(rbmc.DeviceError, match=r"port0: lane 0 \(average\) gave"):
        estimate_through(monkeypatch, Line(inward=rewriting(wrong)))


def test_a_board_that_fails_hands_its_jobs_to_the_other(monkeypatch, clean):
    failing, slow = Line(), stalling(0.5, 3)

    def unplug(data):
        if failing.now() > UPLOAD_SECONDS + 0.1:
            raise rbmc.DeviceError("unplugged")
        return data

    failing.inward = unplug
    assert estimate_through(monkeypatch, failing, slow).levels == clean


def test_a_device_without_the_lane_says_which_build_has_it(monkeypatch):
    monkeypatch.setattr("rbmc.engines.device.open_port", lambda *_: Line())
    problem = GAUSSIAN_CASES["bridge_norm_kl"].problem
    with pytest.raises(rbmc.DeviceError, match="--lanes kl=1"):
        rbmc.estimate(problem, port="port0", engine="board")
    result = rbmc.estimate(problem, port="port0")
    assert (result.engine, "--lanes kl=1" in result.notes[0]) == ("twin", True)


@pytest.fixture(scope="module")
def fuzzed_board():
    with closing(VirtualBoard(DESIGN)) as board:
        yield board


BYTES = st.lists(st.sampled_from([0x7E, 0x7D, 0, 1, 2]) | st.integers(0, 255), max_size=90).map(
    bytes
)
# Frames with a good CRC and any content, but for a whole job, which might run for days.
FRAMES = BYTES.filter(lambda m: len(m) != wire.HEADER_BYTES + wire.JOB_BYTES).map(frame)


@settings(max_examples=60)
@given(pieces=st.lists(BYTES | FRAMES, max_size=6))
def test_after_any_bytes_the_device_answers_the_next_request(fuzzed_board, pieces):
    tag = len(pieces) + 1000
    fuzzed_board.write(b"".join(pieces) + frame(wire.Message(wire.Request.IDENTIFY).tagged(tag)))
    heard = Deframer().feed(b"".join(fuzzed_board.read() for _ in range(30)))
    last = wire.parse_reply(heard[-1])
    assert (last.answer, last.tag) == (wire.Answer.IDENTITY, tag)


@settings(max_examples=30)
@given(pieces=st.lists(BYTES | FRAMES | st.binary(min_size=32, max_size=32).map(frame), max_size=6))
def test_after_any_bytes_the_host_hears_the_next_reply(fuzzed_board, pieces):
    class Noisy:
        write, now, waiting = fuzzed_board.write, fuzzed_board.now, list(pieces)

        def read(self):
            return self.waiting.pop() if self.waiting else fuzzed_board.read()

    assert Link(Noisy()).claim().lanes == DESIGN.lanes


def test_lanes_stay_busy_at_three_megabaud_with_sixteen_milliseconds_of_latency():
    line, arriving = Line(design=Design(lanes(final=1), 150e6, 3e6)), deque()

    def late(data):
        arriving.append((line.now() + 0.016, data))
        return arriving.popleft()[1] if arriving[0][0] <= line.now() else b""

    line.inward = late
    jobs = [milstein_job(0, 0, 2**18)] * 40  # each lasts a tenth of the latency
    with closing(Device(line)) as device:
        before = line.now()
        device.run(jobs)
        seconds = line.now() - before - 0.016  # the last reply is late whatever the host does
    assert 40 * 2**18 / (seconds * 150e6) > 0.95

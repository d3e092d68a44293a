"""A stand-in that answers as late as a board would, so that the real host code can be timed.

RTL simulation is hundreds of times too slow for that. So this takes a job's clocks from a `Pace`,
and its sums from `Answers`.
"""

import heapq
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rbmc_model import wire
from rbmc_model.framing import Deframer, frame
from rbmc_model.job import Feature, Job
from rbmc_model.payoff import Sums
from rbmc_model.record import pack

_BYTE_SECONDS = 10 / wire.BAUD
_LATENCY_SECONDS = 0.016  # an FTDI bridge at its worst

# By a job's bytes on the wire.
Answers = Mapping[bytes, tuple[Job, tuple[Sums, ...]]]


class Pace(NamedTuple):
    identity: wire.Identity | wire.TailoredIdentity
    working: Callable[[Job, Feature], float]  # the clocks in which a lane of that kind takes steps
    # And a job's others: to load it, to seed, fill and drain the lane, and to collect the sums.
    overhead: Callable[[Job], float]


class PacedBoard:
    def __init__(self, pace: Pace, answers: Answers) -> None:
        self._pace, self._answers = pace, answers
        self._identity, self._clock_hz = pace.identity, pace.identity.clock_khz * 1e3
        self._deframer, self._owner = Deframer(), 0
        # When each is free.
        self._uplink = self._downlink = self._dispatcher = 0.0
        self._lanes = [0.0] * len(self._identity.lanes)
        self._finishing: list[tuple[float, bytes]] = []
        self._arriving: list[tuple[float, bytes]] = []
        self.busy_seconds: dict[int, float] = {}  # of each lane that was used

    def now(self) -> float:
        return time.perf_counter()

    def close(self) -> None: ...

    def write(self, data: bytes) -> None:
        self._uplink = max(self._uplink, self.now()) + len(data) * _BYTE_SECONDS
        for message in self._deframer.feed(data):
            self._dispatcher = max(self._dispatcher, self._uplink)
            opcode, lane, body = message[0], message[1], message[wire.HEADER_BYTES :]
            tag = int.from_bytes(message[2 : wire.HEADER_BYTES])
            done, answer, parts = self._dispatcher, wire.Answer.WRITTEN, [0]
            if opcode == wire.Request.IDENTIFY:
                self._owner = tag % (1 << wire.OWNER_BITS)
                answer, parts = wire.Answer.IDENTITY, [pack(self._identity)]
            elif opcode != wire.Request.WRITE_TABLES:
                job, outputs = self._answers[body]
                (lane, done), answer = self._run(job, lane), wire.Answer.SUMS
                parts = [pack(wire.Part(pack(sums), n)) for n, sums in enumerate(outputs)]
            for part in parts:
                reply = pack(wire.Reply(part, lane, self._owner, tag, answer))
                heapq.heappush(self._finishing, (done, frame(reply.to_bytes(wire.REPLY_BYTES))))

    def read(self) -> bytes:
        time.sleep(0.001)
        now = self.now()
        while self._finishing and self._finishing[0][0] <= now:
            done, reply = heapq.heappop(self._finishing)
            self._downlink = max(self._downlink, done) + len(reply) * _BYTE_SECONDS
            self._arriving.append((self._downlink + _LATENCY_SECONDS, reply))
        arrived = [reply for moment, reply in self._arriving if moment <= now]
        del self._arriving[: len(arrived)]
        return b"".join(arrived)

    def _run(self, job: Job, wanted: int) -> tuple[int, float]:
        """Returns the lane that takes a job, and the time at which it is done."""
        kinds, needs = self._identity.lanes, job.settings.needs
        able = (n for n, kind in enumerate(kinds) if needs in kind and wanted in (n, wire.ANY_LANE))
        lane = min(able, key=self._lanes.__getitem__)
        seconds = self._pace.working(job, kinds[lane]) / self._clock_hz
        self._dispatcher = max(self._dispatcher, self._lanes[lane])
        self._lanes[lane] = self._dispatcher + seconds + self._pace.overhead(job) / self._clock_hz
        self.busy_seconds[lane] = self.busy_seconds.get(lane, 0.0) + seconds
        return lane, self._lanes[lane]

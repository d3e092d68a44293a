"""The driver of one device, real or simulated: tables in, jobs in, sums out."""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from rbmc.backends.lanes import LaneProgram
from rbmc.engines.link import Link, TablesLost
from rbmc.engines.transports import Transport, open_port
from rbmc.errors import DeviceError
from rbmc_model import wire
from rbmc_model.formats import IntArray
from rbmc_model.job import Feature, Job, lane_name
from rbmc_model.payoff import Sums
from rbmc_model.record import unpack
from rbmc_model.tailored.circuit import name_of

_QUEUED_JOBS = (wire.QUEUE_BYTES - 1) // (wire.HEADER_BYTES + wire.JOB_BYTES) - 1
# A device writes tables faster than they arrive, so this need only outlast the bridge's latency.
_TABLE_REQUESTS_IN_FLIGHT = 16
_MOST_RESETS_IN_A_ROW = 3
_WIDE_STEPS = 3  # that a wide stock lane takes in a clock


class Finished(NamedTuple):
    """A lane's answer to a job."""

    key: Hashable
    job: Job
    outputs: tuple[Sums, ...]
    lane: int

    @property
    def sums(self) -> Sums:
        """The sums of the first output."""
        return self.outputs[0]


class Device:
    """Drives one FPGA, real or simulated.

    Keeps no more in flight than the lanes and the device's queue hold. After a reset it loads the
    tables again and repeats the unanswered jobs.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._link = Link(transport)
        self.memory: IntArray = np.zeros(0, np.int64)
        self._present = self.memory  # a copy of what the device has, or is about to have
        self._outputs = 1
        self._parts: dict[Hashable, dict[int, Sums]] = defaultdict(dict)
        self._uploads: deque[wire.Message] = deque()
        self._uploading = False
        self._unsent: deque[Hashable] = deque()
        self._jobs: dict[Hashable, tuple[Job, int]] = {}
        self._resets = 0
        try:
            self.identity = self._link.claim()
        except BaseException:
            transport.close()
            raise
        self.lanes = self.identity.lanes

    @classmethod
    def on_port(cls, port: str, baud: int | None = None) -> "Device":
        try:
            return cls(open_port(port, baud))
        except DeviceError as error:
            raise DeviceError(f"{port}: {error}") from None

    def close(self) -> None:
        self._transport.close()

    @property
    def digest(self) -> int | None:
        """The hash of its lanes' description, if they are tailored."""
        return self.identity.digest if isinstance(self.identity, wire.TailoredIdentity) else None

    @property
    def pipelines(self) -> int:
        """The number of path pipelines in each lane."""
        return self.identity.pipelines if isinstance(self.identity, wire.TailoredIdentity) else 1

    @property
    def contents(self) -> str:
        """What its bitstream holds, in words."""
        kinds = Counter(map(lane_name, self.lanes)).items()
        lanes = ", ".join(f"{count} {kind}" if count > 1 else kind for kind, count in kinds)
        named = "" if self.digest is None else f" (description {name_of(self.digest)})"
        return f"{lanes} lanes{named} at {self.identity.clock_khz / 1000:g} MHz"

    def lanes_with(self, needs: Feature) -> list[int]:
        return [lane for lane, features in enumerate(self.lanes) if needs in features]

    def why_not(self, program: LaneProgram) -> str:
        """Why its bitstream does not hold the program; nothing if it does."""
        digest = program.description and program.description.digest
        holds = self.digest == digest and self.lanes_with(program.needs)
        return "" if holds else program.why_missing(self.contents)

    def speedup(self, program: LaneProgram) -> float:
        """How many cores the twin would need to keep up with it."""
        lanes = (self.lanes[number] for number in self.lanes_with(program.needs))
        pipelines = sum(_WIDE_STEPS if Feature.WIDE in lane else self.pipelines for lane in lanes)
        return pipelines * self.identity.clock_khz * 1e3 * program.twin_seconds()

    @property
    def unfinished(self) -> list[Hashable]:
        return list(self._jobs)

    def has_room_for(self, job: Job) -> bool:
        return len(self._jobs) < self._window(job)

    def load(self, memory: IntArray, outputs: int = 1) -> None:
        """Replace the tables. Jobs submitted from now on run on the new ones."""
        while self._jobs or self._uploading:
            self.poll()
        self.memory, self._outputs = memory, outputs
        self._start_upload()

    def submit(self, key: Hashable, job: Job, lane: int = wire.ANY_LANE) -> None:
        self._jobs[key] = (job, lane)
        self._unsent.append(key)

    def poll(self) -> list[Finished]:
        """Send what there is room for, and wait a moment for answers."""
        self._send_more()
        try:
            answers = self._link.poll()
        except TablesLost:
            self._recover()
            return []
        finished = []
        for key, reply in answers:
            if reply.answer == wire.Answer.REFUSED:
                raise DeviceError("it refused a request; does it have a lane for this problem?")
            if reply.answer == wire.Answer.SUMS:
                part, parts = unpack(wire.Part, reply.body), self._parts[key]
                parts[part.output] = unpack(Sums, part.sums)
                if len(parts) == self._outputs:
                    outputs = tuple(sums for _, sums in sorted(self._parts.pop(key).items()))
                    finished.append(Finished(key, self._jobs.pop(key)[0], outputs, reply.lane))
                    self._resets = 0
        return finished

    def run(self, jobs: Iterable[Job], lane: int = wire.ANY_LANE) -> list[Finished]:
        """Run jobs to their end, and return their answers in the same order."""
        for number, job in enumerate(jobs):
            self.submit(number, job, lane)
        order = self.unfinished
        finished: dict[Hashable, Finished] = {}
        while self._jobs:
            finished |= {answer.key: answer for answer in self.poll()}
        return [finished[key] for key in order]

    def _window(self, job: Job, lane: int = wire.ANY_LANE) -> int:
        lanes = len(self.lanes_with(job.settings.needs)) if lane == wire.ANY_LANE else 1
        return lanes + _QUEUED_JOBS

    def _start_upload(self) -> None:
        self._uploads = deque(wire.table_messages(self.memory, self._present))
        self._present, self._uploading = self.memory.copy(), True

    def _send_more(self) -> None:
        link = self._link
        while self._uploads and len(link) < _TABLE_REQUESTS_IN_FLIGHT:
            link.send(None, self._uploads.popleft())
        # A job must not overtake a table write that was lost and is sent again.
        self._uploading = self._uploading and len(link) > 0
        while self._unsent and not self._uploading:
            job, lane = self._jobs[self._unsent[0]]
            if len(link) >= self._window(job, lane):
                break
            link.send(self._unsent.popleft(), wire.job_message(job, lane), self._outputs)

    def _recover(self) -> None:
        self._resets += 1
        if self._resets > _MOST_RESETS_IN_A_ROW:
            raise DeviceError("it keeps losing its tables; check its power, and for a second host")
        if self._link.claim() != self.identity:
            raise DeviceError("another bitstream was loaded during the run")
        self._unsent, self._present = deque(self._jobs), self._present[:0]
        self._parts.clear()
        self._start_upload()

"""Devices that take jobs from one queue, each driven by a thread of its own."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from rbmc.backends.lanes import Answer, LaneProgram
from rbmc.engines.device import Device, Finished
from rbmc.engines.rtl import virtual_board
from rbmc.engines.selftest import Mismatch, check_lanes, verify
from rbmc.errors import DeviceError
from rbmc.mlmc.observer import Observer
from rbmc_model.job import LANE_KINDS, Job, Settings, lane_name

# A lane is several times faster than the twin, so only a small share of its jobs can be checked.
_JOBS_PER_CHECK = 256


@dataclass(eq=False)
class _WorkItem:
    future: Future[Answer]
    job: Job  # the one that was submitted, or a piece of it that isolates overflowed paths


class Fleet:
    """Runs jobs on several devices, and checks a share of them against the twin.

    A device that is lost hands its jobs to the others, and when none is left the jobs fail. A wrong
    answer fails all jobs at once, as earlier answers of that lane are in the estimate.
    """

    def __init__(
        self,
        devices: Mapping[str, Device],
        program: LaneProgram,
        warn: Callable[[str], None],
        owns: bool = True,
    ) -> None:
        """Unless it `owns` the devices, it leaves them open."""
        self._owns = owns
        self._devices, self._program, self._warn = dict(devices), program, warn
        self._changed = threading.Condition()
        self._queue: deque[_WorkItem] = deque()
        self._answers: dict[Future[Answer], Answer] = {}
        self._stopping = False
        self._failure: Exception | None = None
        self.lanes = sum(len(device.lanes_with(program.needs)) for device in devices.values())
        self._checker = ThreadPoolExecutor(1)  # so that no device waits for the twin
        self._threads = [
            threading.Thread(target=self._serve, args=item, daemon=True) for item in devices.items()
        ]
        for thread in self._threads:
            thread.start()

    @classmethod
    def simulated(cls, program: LaneProgram, observer: Observer) -> "Fleet":
        """Makes a fleet of the virtual board, with one lane of the kind that the program needs."""
        lane = LANE_KINDS.get(lane_name(program.needs), program.needs)
        board = virtual_board((lane,), observer.stage, program.description)
        return cls({"the virtual board": Device(board)}, program, observer.warn)

    def submit(self, job: Job) -> Future[Answer]:
        future: Future[Answer] = Future()
        with self._changed:
            if self._failure:
                raise self._failure
            self._answers[future] = Answer(self._program, job)
            self._queue.append(_WorkItem(future, job))
            self._changed.notify_all()
        return future

    def close(self) -> None:
        self._fail(DeviceError("the run has ended"))
        for thread in self._threads:
            thread.join()
        self._checker.shutdown(cancel_futures=True)

    def _serve(self, name: str, device: Device) -> None:
        answers = Counter[int]()
        try:
            self._test(device)
            while self._feed(device):
                for finished in device.poll():
                    if answers[finished.lane] % _JOBS_PER_CHECK == 0:
                        self._checker.submit(self._check, name, device, finished)
                    else:
                        self._deliver(finished)
                    answers[finished.lane] += 1
        except Mismatch as error:
            self._fail(Mismatch(f"{name}: {error}"))
        except DeviceError as error:
            self._retire(name, DeviceError(f"{name}: {error}"))
        except Exception as error:
            self._fail(error)
        finally:
            if self._owns:
                device.close()

    def _load(self, device: Device, settings: Settings) -> None:
        device.load(self._program.memory_for(settings), len(self._program.scales(settings)))

    def _test(self, device: Device) -> None:
        settings, samples = self._program.first_test(device.pipelines)
        self._load(device, settings[0])
        check_lanes(device, self._program.sums, settings, samples)

    def _check(self, name: str, device: Device, finished: Finished) -> None:
        try:
            verify(device, self._program.sums, finished)
            self._deliver(finished)
        except Mismatch as error:
            self._fail(Mismatch(f"{name}: {error}"))
        except Exception as error:
            self._fail(error)

    def _feed(self, device: Device) -> bool:
        """Waits for jobs, and sends them and their tables. Returns False when it is to stop."""
        with self._changed:
            self._changed.wait_for(lambda: self._stopping or self._queue or device.unfinished)
            while self._queue and device.has_room_for(job := self._queue[0].job):
                if self._queue[0].future.cancelled():
                    self._answers.pop(self._queue.popleft().future, None)
                    continue
                if self._program.memory_for(job.settings) is not device.memory:
                    if device.unfinished:
                        break
                    self._load(device, job.settings)
                device.submit(self._queue.popleft(), job)
            return not self._stopping

    def _deliver(self, finished: Finished) -> None:
        future, job = cast(_WorkItem, finished.key).future, finished.job
        with self._changed:
            if (answer := self._answers.get(future)) is None:
                return
            if pieces := answer.record(job, finished.outputs):
                # They go first, before other tables are loaded.
                self._queue.extendleft(_WorkItem(future, piece) for piece in pieces)
                self._changed.notify_all()
            elif not any(answer.missing()):
                with suppress(InvalidStateError):  # a spare core ran the same job sooner
                    future.set_result(self._answers.pop(future))

    def _retire(self, name: str, error: DeviceError) -> None:
        with self._changed:
            unfinished = self._devices.pop(name).unfinished
            if not self._devices:
                self._fail(error)
                return
            self._warn(f"{error}; the other boards take over its jobs")
            self._queue.extendleft(order for order in unfinished if isinstance(order, _WorkItem))
            self._changed.notify_all()

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self._failure, self._stopping = self._failure or error, True
            for future in self._answers:
                with suppress(InvalidStateError):
                    future.set_exception(error)
            self._answers.clear()
            self._queue.clear()
            self._changed.notify_all()

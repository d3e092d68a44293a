"""The boards of a Dask worker: those whose ports its RBMC_PORTS lists."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial

from rbmc.backends.lanes import Answer, LaneProgram
from rbmc.engines.device import Device
from rbmc.engines.fleet import Fleet
from rbmc.engines.ports import AUTO, resolved
from rbmc.errors import DeviceError, InputError
from rbmc_model.job import Job

_SECONDS_BETWEEN_CHECKS = 0.25  # at whether a run still wants the boards


def worker_ports() -> list[str]:
    return list(filter(None, map(str.strip, os.environ.get("RBMC_PORTS", "").split(","))))


def _opened(program: LaneProgram, port: str) -> Device | DeviceError:
    try:
        device = Device.on_port(port)
    except (DeviceError, InputError) as error:
        return DeviceError(str(error))
    if reason := device.why_not(program):
        device.close()
        return DeviceError(f"{port}: {reason}")
    return device


def _fleet(program: LaneProgram, warn: Callable[[str], None]) -> Fleet | DeviceError:
    """Opens the worker's boards that hold the program, or returns why there is none."""
    failures = []
    try:
        ports = resolved(worker_ports(), warn)
    except DeviceError as error:
        failures.append(f"{AUTO}: {error}")
        ports = resolved([port for port in worker_ports() if port != AUTO], warn)
    with ThreadPoolExecutor(len(ports) or 1) as pool:  # a silent port takes seconds
        answers = dict(zip(ports, pool.map(partial(_opened, program), ports), strict=True))
    failures += [str(found) for found in answers.values() if isinstance(found, DeviceError)]
    devices = {port: found for port, found in answers.items() if not isinstance(found, DeviceError)}
    if not devices:
        return DeviceError("; ".join(failures))
    for failure in failures:
        warn(f"left out {failure}")
    return Fleet(devices, program, warn)


class Lease:
    """One run's hold on the boards. It ends by itself once it is not `wanted`."""

    def __init__(self, run: str, program: LaneProgram, wanted: Callable[[], bool]) -> None:
        self.run = run
        self.warnings: list[str] = []
        self._fleet = _fleet(program, self.warnings.append)
        self._unfinished: list[Future[Answer]] = []
        self._ended = threading.Event()
        threading.Thread(target=self._watch, args=[wanted], name="rbmc lease", daemon=True).start()

    def submit(self, jobs: Iterable[Job]) -> list[Future[Answer]]:
        submitted = list(map(self._submit, jobs))
        self._unfinished = [future for future in self._unfinished if not future.done()] + submitted
        return submitted

    def finish(self) -> None:
        wait(self._unfinished)
        self.end()

    def end(self) -> None:
        self._ended.set()
        if isinstance(self._fleet, Fleet):
            self._fleet.close()

    def _submit(self, job: Job) -> Future[Answer]:
        try:
            if isinstance(self._fleet, DeviceError):
                raise self._fleet
            return self._fleet.submit(job)
        except DeviceError as error:
            failed: Future[Answer] = Future()
            failed.set_exception(error)
            return failed

    def _watch(self, wanted: Callable[[], bool]) -> None:
        while not self._ended.wait(_SECONDS_BETWEEN_CHECKS):
            if not wanted():
                self.end()


class Boards:
    """A worker's boards. They hold the tables of one run at a time, so runs take turns."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._lease: Lease | None = None

    def submit(
        self, run: str, program: LaneProgram, jobs: Iterable[Job], wanted: Callable[[], bool]
    ) -> tuple[Lease, list[Future[Answer]]]:
        with self._turn:
            if self._lease is None or self._lease.run != run:
                if self._lease:
                    self._lease.finish()
                self._lease = Lease(run, program, wanted)
            return self._lease, self._lease.submit(jobs)

    def release(self, run: str) -> None:
        if (lease := self._lease) and lease.run == run:
            lease.end()

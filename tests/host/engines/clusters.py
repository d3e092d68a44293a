"""Dask schedulers and workers as processes on loopback, with this rbmc, another, or none."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import distributed
import psutil
from distributed import Client

from rbmc.engines.transports.serial_port import SerialPort
from rbmc.errors import DeviceError
from rbmc.mlmc.observer import Observer

_LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
_HANG_SECONDS = 120


def wait_until(condition):
    end = time.monotonic() + _HANG_SECONDS
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.05)


def is_free(port):
    try:
        SerialPort(port).close()
    except DeviceError:
        return False
    return True


def without_rbmc(folder):
    """`folder`, filled with links to every installed package but ours."""
    folder.mkdir()
    for package in Path(distributed.__path__[0]).parent.iterdir():
        if "rbmc" not in package.name:
            (folder / package.name).symlink_to(package)
    return folder


def with_other_source(folder):
    """The same version number, and one more line."""
    without_rbmc(folder)
    for package in ("rbmc", "rbmc_model"):
        shutil.copytree(import_module(package).__path__[0], folder / package)
    with (folder / "rbmc/graph/nodes.py").open("a") as source:
        source.write("# edited\n")
    return folder


def with_first_release(folder):
    """Its layout, in which no module tells what is installed."""
    (without_rbmc(folder) / "rbmc/engines").mkdir(parents=True)
    for name in ("__init__.py", "engines/__init__.py", "engines/cluster.py"):
        (folder / "rbmc" / name).touch()
    return folder


class Cluster(ExitStack):
    """`packages` is a folder that holds all that a process can import."""

    def __init__(self, folder, packages=None):
        super().__init__()
        self._folder, self._workers = folder, []
        announcement = folder / "scheduler.json"
        options = ["--port=0", f"--scheduler-file={announcement}"]
        self.scheduler = self._start("dask_scheduler", options, packages)
        wait_until(lambda: announcement.exists() and announcement.read_text().endswith("}"))
        self.address = json.loads(announcement.read_text())["address"]
        self.client = self.enter_context(Client(self.address, set_as_default=False))

    def add_worker(self, *options, ports="", packages=None, nanny=False):
        """Its process, which also has its `address`."""
        before = set(self.client.nthreads())
        options = [self.address, "--nthreads=1", "--nanny" if nanny else "--no-nanny", *options]
        worker = self._start("dask_worker", options, packages, RBMC_PORTS=ports)
        wait_until(lambda: set(self.client.nthreads()) - before or worker.poll() is not None)
        (worker.address,) = set(self.client.nthreads()) - before
        self._workers.append(worker)
        return worker

    def keep_only_the_first_worker(self):
        while self._workers[1:]:
            _end(self._workers.pop())
        wait_until(lambda: list(self.client.nthreads()) == [self._workers[0].address])

    def tasks_done_by(self, worker):
        counts = self.client.run(
            lambda dask_worker: dask_worker.state.executed_count, workers=[worker.address]
        )
        return counts[worker.address]

    def _start(self, program, options, packages, **variables):
        isolation = []
        if packages:
            isolation, variables["PYTHONPATH"] = ["-S"], str(packages)
        line = [
            sys.executable,
            *isolation,
            "-m",
            f"distributed.cli.{program}",
            *options,
            *_LOOPBACK,
        ]
        variables["DASK_TEMPORARY_DIRECTORY"] = str(self._folder)
        process = subprocess.Popen(line, env=os.environ | variables, cwd=self._folder)
        self.callback(_end, process)
        return process


def _end(process):
    """With its children, as a nanny's worker is one."""
    if process.poll() is None:
        for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


class Listener(Observer):
    """Calls `midway` once, at the first answer. It then holds the run back until it has
    heard the stages `awaited`, so that the round is not over by then."""

    def __init__(self, midway=None, *awaited):
        self._midway, self._awaited, self._rested = midway, list(awaited), False
        self.stages, self.warnings = [], []
        self.warn = self.warnings.append

    def stage(self, text):
        self.stages.append(text)
        if self._awaited[:1] == [text] and not self._midway:
            del self._awaited[0]

    def progress(self, fraction, seconds_left):
        if self._midway and fraction > 0:
            self._midway, _ = None, self._midway()
        elif self._awaited and not self._midway:
            self._rested = not self._rested  # a rest makes the next report due at once
            time.sleep(0.3 * self._rested)

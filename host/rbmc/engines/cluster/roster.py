"""The workers that may be given tasks, kept up to date as they come and go."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from distributed import Future as DaskFuture

from rbmc.engines.cluster import installation
from rbmc.engines.cluster.boards import worker_ports
from rbmc.engines.cluster.connection import PATIENCE_SECONDS, Connection, lost, silent
from rbmc.errors import DeviceError

_SECONDS_BETWEEN_ROLL_CALLS = 0.25  # less than a worker needs to restart
# For the first workers to import rbmc. One that is too busy to answer joins later.
_ADMISSION_SECONDS = 15


@dataclass(eq=False)
class Worker:
    """A Dask worker that has shown that it runs this rbmc."""

    address: str
    threads: int
    has_boards: bool
    recipe: DaskFuture  # its own copy, which Dask deletes when the client is gone


@dataclass
class _Newcomer:
    """A worker that is still being examined."""

    threads: int
    installation: Future[installation.Installation]
    ports: Future[list[str]] | None = None  # asked once it is known to have the code


class Roster:
    """Keeps the list of usable workers. One with another rbmc is an error. No method waits."""

    def __init__(self, connection: Connection, recipe: bytes, warn: Callable[[str], None]) -> None:
        self.members: dict[str, Worker] = {}
        self._connection, self._recipe, self._warn = connection, recipe, warn
        self._newcomers: dict[str, _Newcomer] = {}
        self._roll_call: Future[dict[str, int]] | None = None
        self._started = self._manned = time.monotonic()
        self._called = -math.inf
        self._present: dict[str, int] | None = None  # at the last roll call
        self._ready = self._has_lost_some = False

    @property
    def ready(self) -> bool:
        """Whether the first workers have all been examined.

        Without that, a short run could end before an unfit one is noticed, or before a board gets
        its share.
        """
        overdue = time.monotonic() > self._started + _ADMISSION_SECONDS
        self._ready |= self._present is not None and (overdue or not self._newcomers)
        return self._ready

    @property
    def questions(self) -> list[Future[Any]]:
        """The requests whose answers `update` is waiting for."""
        asked = [new.ports or new.installation for new in self._newcomers.values()]
        return [*asked, *filter(None, [self._roll_call])]

    def update(self) -> None:
        self._connection.check()
        now = time.monotonic()
        if self.members:
            self._manned = now
        self._call_the_roll(now)
        for address, newcomer in list(self._newcomers.items()):
            self._examine(address, newcomer)
        if not self.members and now > self._manned + PATIENCE_SECONDS:
            raise DeviceError(f"scheduler: {self._why_empty()}")

    def dismiss(self, member: Worker) -> None:
        """Takes a worker off the list. If it is still there, it will be examined as a newcomer."""
        if self.members.get(member.address) is member:
            del self.members[member.address]
            self._connection.cancel([member.recipe])
            self._has_lost_some = True

    def _why_empty(self) -> str:
        if self._present:
            return f"no worker answers, such as {min(self._present)}; can the scheduler reach it?"
        if self._has_lost_some:
            return "the cluster has no workers left; see their logs"
        return "the cluster has no workers; start some"

    def _call_the_roll(self, now: float) -> None:
        if self._roll_call is None:
            if now > self._called + _SECONDS_BETWEEN_ROLL_CALLS:
                self._roll_call, self._called = self._connection.threads(), now
        elif self._roll_call.done():
            answer, self._roll_call = self._roll_call, None
            if answer.cancelled() or answer.exception():
                raise lost()
            self._count(answer.result())
        elif now > self._called + PATIENCE_SECONDS:
            raise silent()

    def _count(self, present: dict[str, int]) -> None:
        self._present = present
        for address in self.members.keys() - present:
            self.dismiss(self.members[address])
        for address in self._newcomers.keys() - present:
            del self._newcomers[address]
        for address in sorted(present.keys() - self.members - self._newcomers.keys()):
            answer = self._connection.installation_of(address)
            self._newcomers[address] = _Newcomer(present[address], answer)
        if not present:
            self._warn("waiting for a Dask worker")

    def _examine(self, address: str, newcomer: _Newcomer) -> None:
        place = f"the worker {address}"
        answer: Future[Any] = newcomer.ports or newcomer.installation
        if not answer.done():
            return
        if answer.cancelled() or isinstance(answer.exception(), OSError):
            del self._newcomers[address]  # it is leaving, or the next roll call brings it back
        elif error := answer.exception():
            self._connection.check()
            raise installation.failed_import(place, error)
        elif newcomer.ports is None:
            installation.check_alike(place, answer.result(), installation.LOCAL)
            if others := installation.other_libraries(answer.result()):
                self._warn(f"a worker has {'; '.join(others)}; the last digits may differ")
            newcomer.ports = self._connection.call(address, worker_ports)
        else:
            del self._newcomers[address]
            recipe = self._connection.submit(address, bytes, self._recipe)
            self.members[address] = Worker(address, newcomer.threads, bool(answer.result()), recipe)

"""Deals out a round's tasks in batches, each to one worker. Dask is not left to choose, as it would
also choose a worker that has just joined and is not known to be fit."""

import math
import queue
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import NamedTuple

from distributed import Future as DaskFuture
from distributed import KilledWorker

from rbmc.engines.cluster import worker
from rbmc.engines.cluster.backlog import Backlog, workers_keep_dying
from rbmc.engines.cluster.connection import TICK_SECONDS, Connection
from rbmc.engines.cluster.roster import Roster, Worker
from rbmc.engines.workload import Workload
from rbmc.errors import DeviceError, InputError
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.terms import Task, TermMoments
from rbmc.problem.definition import Problem
from rbmc.schemes.choice import Request

# Dask takes milliseconds for a task, so each holds several jobs.
_JOBS_FOR_A_THREAD, _JOBS_FOR_A_BOARD = 8, 64
_BATCHES_IN_FLIGHT = 2  # for each thread, and for a worker's boards: one runs, and one travels
# Many times what a batch takes. Its worker may be paused, or busy with someone else's tasks.
_OVERDUE_SECONDS = 5
_RELEASE_SECONDS = 5  # for the boards to be let go; a worker that is later does it by itself


class _Taker(NamedTuple):
    """A worker's threads, or its boards."""

    member: Worker
    boards: bool

    @property
    def window(self) -> int:
        return _BATCHES_IN_FLIGHT * (1 if self.boards else self.member.threads)


@dataclass(eq=False)
class _Flight:
    """A batch of tasks that has been sent to a worker."""

    taker: _Taker
    tasks: list[Task]
    submitted: DaskFuture
    answer: Future[worker.BatchAnswer]
    due: float
    repeated: bool = False  # by another taker


class ClusterEngine:
    """Carries out tasks on a Dask cluster.

    Boards take low-precision jobs. Threads take the other tasks, and then those jobs too, unless
    the engine is "board".
    """

    def __init__(
        self,
        problem: Problem,
        request: Request,
        workload: Workload,
        scheduler: object,
        engine: str | None,
        observer: Observer,
    ) -> None:
        self._workload, self._engine, self._observer = workload, engine, observer
        self._warned: set[str] = set()
        self._stage = ""
        self._flights: list[_Flight] = []  # oldest first; one that was repeated may outlast a round
        self._landed: queue.SimpleQueue[_Flight] = queue.SimpleQueue()
        try:
            recipe = worker.recipe_of(problem, request, workload)
        except Exception as error:
            raise InputError(f"expectation: cannot be sent to the workers: {error}") from None
        self._connection = Connection(scheduler)
        self._roster = Roster(self._connection, recipe, self._warn_once)

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, TermMoments] | None]:
        if self._workload.backend.tables_per_level:
            tasks = sorted(tasks, key=lambda task: task.term.level)
        backlog = Backlog(tasks, self._workload.on_lanes)
        while backlog.unanswered:
            self._roster.update()
            if not self._roster.ready:
                wait(self._roster.questions, TICK_SECONDS, FIRST_COMPLETED)
                yield None
                continue
            self._recall_from_the_departed(backlog)
            self._announce()
            self._deal(backlog)
            answers = [
                answer for flight in self._arrivals() for answer in self._land(flight, backlog)
            ]
            yield from answers
            if not answers:
                yield None

    def close(self) -> None:
        connection, members = self._connection, self._roster.members.values()
        with closing(connection), suppress(DeviceError):
            submitted = [flight.submitted for flight in self._flights]
            cancelled = connection.cancel([*submitted, *(member.recipe for member in members)])
            released = [
                connection.call(member.address, worker.release_boards, member.recipe.key)
                for member in self._owners()
            ]
            connection.wait_for([cancelled, *released], _RELEASE_SECONDS)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._observer.warn(warning)

    def _owners(self) -> list[Worker]:
        members = self._roster.members.values() if self._engine in (None, "board") else ()
        return [member for member in members if member.has_boards]

    def _announce(self) -> None:
        workers, owners = len(self._roster.members), len(self._owners())
        stage = f"sampling on {workers} Dask workers, {owners} with boards"
        if workers and stage != self._stage:
            self._stage = stage
            if self._engine == "board" and not owners:
                self._warn_once(
                    "no worker has a board in its RBMC_PORTS that works, so the twin stands in"
                )
            self._observer.stage(stage)

    def _recall_from_the_departed(self, backlog: Backlog) -> None:
        present = set(self._roster.members.values())
        if stranded := [flight for flight in self._flights if flight.taker.member not in present]:
            self._flights = [flight for flight in self._flights if flight.taker.member in present]
            self._connection.cancel(flight.submitted for flight in stranded)
            for flight in reversed(stranded):
                backlog.lose(flight.tasks)

    def _deal(self, backlog: Backlog) -> None:
        """Sends one batch to each taker in turn, so that all have a share of a short round."""
        owners = self._owners()
        takers = [_Taker(member, True) for member in owners]
        takers += [_Taker(member, False) for member in self._roster.members.values()]
        share = math.ceil(backlog.size / max(sum(taker.window for taker in takers), 1))
        load = Counter(flight.taker for flight in self._flights)
        behind = {flight.taker for flight in self._flights if flight.repeated}
        now = time.monotonic()
        overdue = [flight for flight in self._flights if flight.due < now]
        while takers := [t for t in takers if load[t] < t.window and t not in behind]:
            for taker in list(takers):
                tasks = self._next_tasks(taker, backlog, share, bool(owners))
                if not tasks and not load[taker]:
                    tasks = self._tasks_to_repeat(taker, backlog, overdue)
                if tasks:
                    self._send(taker, tasks)
                    load[taker] += 1
                else:
                    takers.remove(taker)

    def _next_tasks(self, taker: _Taker, backlog: Backlog, share: int, boards: bool) -> list[Task]:
        if taker.boards:
            return backlog.take_hardware(min(share, _JOBS_FOR_A_BOARD))
        most = min(share, _JOBS_FOR_A_THREAD)
        if not boards:
            return backlog.take_any(most)
        tasks = backlog.take_others(most)
        return tasks if tasks or self._engine == "board" else backlog.take_hardware(most)

    def _tasks_to_repeat(
        self, taker: _Taker, backlog: Backlog, overdue: list[_Flight]
    ) -> list[Task]:
        """Picks an overdue batch. A job gives the same answer anywhere, so the first counts."""
        threads_stand_in = not taker.boards and self._engine != "board"
        for flight in overdue:
            able = threads_stand_in or taker.boards == flight.taker.boards
            if able and not flight.repeated and (tasks := backlog.still_wanted(flight.tasks)):
                flight.repeated = True
                return tasks
        return []

    def _send(self, taker: _Taker, tasks: list[Task]) -> None:
        member, connection = taker.member, self._connection
        submitted = connection.submit(
            member.address,
            worker.on_boards if taker.boards else worker.on_cpu,
            member.recipe,
            worker.batch_of(tasks, member.recipe.key),
            priority=int(taker.boards),
        )
        due = time.monotonic() + _OVERDUE_SECONDS
        answer = connection.result_of(submitted, member.address)
        flight = _Flight(taker, tasks, submitted, answer, due)
        self._flights.append(flight)
        flight.answer.add_done_callback(lambda _: self._landed.put(flight))

    def _arrivals(self) -> Iterator[_Flight]:
        """Yields the batches that have come back, after waiting a moment for the first."""
        with suppress(queue.Empty):
            yield self._landed.get(timeout=TICK_SECONDS)
            while True:
                yield self._landed.get_nowait()

    def _land(self, flight: _Flight, backlog: Backlog) -> list[tuple[Task, TermMoments]]:
        if flight not in self._flights:  # it was recalled
            return []
        member = flight.taker.member
        failed = flight.answer.cancelled() or flight.answer.exception()
        if failed and flight.submitted.status != "error":  # the cluster's doing, not the task's
            self._connection.check()
            self._roster.dismiss(member)
            return []
        if isinstance(failed, KilledWorker):
            raise workers_keep_dying()
        self._flights.remove(flight)
        moments, warnings = flight.answer.result()
        for warning in warnings:
            self._warn_once(f"the worker {member.address}: {warning}")
        if moments is None:
            member.has_boards = False
            backlog.put_back(flight.tasks)
            return []
        pairs = zip(flight.tasks, moments, strict=True)
        answers = [(task, moments) for task, moments in pairs if task in backlog.unanswered]
        backlog.unanswered.difference_update(flight.tasks)
        return answers

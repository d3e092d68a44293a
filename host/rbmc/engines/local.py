"""Carries out tasks on this machine: on its cores, and on its devices if it has any."""

import math
import os
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from rbmc.backends.lanes import Answer
from rbmc.engines.feeding import Feed, as_finished
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Task, TermMoments

if TYPE_CHECKING:
    from rbmc.engines.fleet import Fleet

_JOBS_FOR_DEVICES = 1024  # more than they have in flight, so that none waits for this thread
_FEW_STEPS = 1 << 25  # the twin has taken them before a board has a level's tables
_QUEUED_PER_CORE = 3  # jobs, for each core that the devices are worth


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalEngine:
    """Runs tasks on threads, and those that lanes can take on a fleet of devices."""

    def __init__(
        self,
        workload: Workload,
        workers: int | None = None,
        fleet: "Fleet | None" = None,
        speedup: float | None = None,
    ) -> None:
        """If the fleet's `speedup` over one core is given, spare cores take its jobs too."""
        self._workload, self._fleet, self._speedup = workload, fleet, speedup
        self._workers = workers or available_cores()
        self._threads = ThreadPoolExecutor(self._workers, "rbmc")  # kernels release the interpreter
        self._loaded = 0  # the identity of the tables that the devices had last

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, TermMoments] | None]:
        workload, fleet = self._workload, self._fleet
        on_host, for_lanes = self._parted(tasks)
        # The devices begin at one end and the spare cores at the other. Both go on to what the
        # other side has begun, as either may be much the slower.
        unanswered = dict.fromkeys(for_lanes)
        futures: deque[Future[Any]] = deque()

        def threaded() -> Iterator[tuple[Task, Future[Any]]]:
            yield from ((task, self._threads.submit(workload.run, task)) for task in on_host)
            for task in reversed(for_lanes if self._speedup is not None else []):
                if task in unanswered and len(unanswered) > (self._speedup or 0):
                    futures.append(self._threads.submit(workload.run, task))
                    yield task, futures[-1]

        def sent(fleet: "Fleet") -> Iterator[tuple[Task, Future[Any]]]:
            for task in filter(unanswered.__contains__, for_lanes):
                futures.append(fleet.submit(workload.job(task)))
                yield task, futures[-1]

        feeds, left = [Feed(threaded(), 2 * self._workers)], len(on_host) + len(for_lanes)
        if fleet:
            shared = self._speedup is not None
            window = fleet.lanes + math.floor(_QUEUED_PER_CORE * (self._speedup or 0))
            feeds.insert(0, Feed(sent(fleet), window if shared else _JOBS_FOR_DEVICES))
        begun = set(unanswered)
        for answer in as_finished(feeds):
            if answer is None:
                yield None
            elif (task := answer[0]) in unanswered or task not in begun:
                unanswered.pop(task, None)
                from_device = isinstance(answer[1], Answer)
                yield (task, workload.moments_of(answer[1])) if from_device else answer
                if not (left := left - 1):
                    break
        for future in futures:
            future.cancel()

    def _parted(self, tasks: Iterable[Task]) -> tuple[list[Task], list[Task]]:
        """Splits tasks between the host and the devices.

        The devices' tasks are grouped by their tables, and those whose tables are loaded come
        first.
        """
        workload, on_host, groups = self._workload, [], defaultdict(list)
        # A slow device would still be at a long job when the next run needs it.
        slow = self._speedup is not None and self._speedup < 1
        most = _FEW_STEPS * (self._speedup or 0) if slow else math.inf

        def steps(group: list[Task]) -> int:
            return sum(task.samples * workload.scheme.steps(*task.term[:2]) for task in group)

        for task in tasks:
            if self._fleet and workload.on_lanes(task) and steps([task]) < most:
                settings = workload.program.settings[task.term.level, task.term.coupled]
                groups[id(workload.program.memory_for(settings))].append(task)
            else:
                on_host.append(task)
        for_lanes = []
        for tables in sorted(groups, key=lambda key: (key != self._loaded, -steps(groups[key]))):
            other_tables = workload.backend.tables_per_level and tables != self._loaded
            if self._speedup is not None and other_tables and steps(groups[tables]) < _FEW_STEPS:
                on_host += groups[tables]
            else:
                for_lanes += groups[tables]
                self._loaded = tables
        return on_host, for_lanes

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)  # a job may be in a long call
        if self._fleet:
            self._fleet.close()

"""The tasks of a round that have no answer yet."""

from collections import Counter, deque
from collections.abc import Callable, Iterable

from rbmc.errors import DeviceError
from rbmc.mlmc.terms import Task

_MOST_LOSSES = 3  # of workers with the same task, as Dask allows by default


class Backlog:
    """Hands out a round's tasks, and takes back those whose worker failed."""

    def __init__(self, tasks: Iterable[Task], on_lanes: Callable[[Task], bool]) -> None:
        self._places = {task: place for place, task in enumerate(tasks)}
        self.unanswered = set(self._places)
        self._on_lanes = on_lanes
        self._hardware = deque(task for task in self._places if on_lanes(task))
        self._others = deque(task for task in self._places if not on_lanes(task))
        self._losses = Counter[Task]()

    @property
    def size(self) -> int:
        return len(self._places)

    def take_hardware(self, most: int) -> list[Task]:
        return self._take(most, [self._hardware])

    def take_others(self, most: int) -> list[Task]:
        return self._take(most, [self._others])

    def take_any(self, most: int) -> list[Task]:
        """Takes tasks in the round's order, so that a run that is cut short has all its levels."""
        return self._take(most, [self._hardware, self._others])

    def put_back(self, tasks: list[Task]) -> None:
        for task in reversed(self.still_wanted(tasks)):
            (self._hardware if self._on_lanes(task) else self._others).appendleft(task)

    def lose(self, tasks: list[Task]) -> None:
        """Takes back tasks whose worker is gone, and fails if they keep killing workers."""
        self._losses.update(wanted := self.still_wanted(tasks))
        if any(self._losses[task] > _MOST_LOSSES for task in wanted):
            raise workers_keep_dying()
        self.put_back(wanted)

    def still_wanted(self, tasks: list[Task]) -> list[Task]:
        return [task for task in tasks if task in self.unanswered]

    def _take(self, most: int, queues: list[deque[Task]]) -> list[Task]:
        taken: list[Task] = []
        while len(taken) < most and any(queues):
            task = min(filter(None, queues), key=lambda queue: self._places[queue[0]]).popleft()
            if task in self.unanswered:
                taken.append(task)
        return taken


def workers_keep_dying() -> DeviceError:
    return DeviceError("scheduler: workers keep dying on the same jobs; see their logs")

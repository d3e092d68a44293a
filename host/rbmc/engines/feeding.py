"""Keeps some workers fed with tasks."""

import queue
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

_TICK_SECONDS = 0.1


class Feed(NamedTuple):
    """A source of work for one kind of worker."""

    submissions: Iterator[tuple[Any, Any]]  # each step submits some work, and gives it and a future
    window: int  # how many to keep in flight


def as_finished(feeds: Iterable[Feed]) -> Iterator[tuple[Any, Any] | None]:
    """Yields each piece of work with its result, and None whenever a moment passes without one."""
    finished: queue.SimpleQueue[tuple[Feed, Any, Any]] = queue.SimpleQueue()

    def submit(feed: Feed, most: int) -> int:
        submitted = list(islice(feed.submissions, most))
        for work, future in submitted:
            future.add_done_callback(lambda done, work=work: finished.put((feed, work, done)))
        return len(submitted)

    in_flight = sum(submit(feed, feed.window) for feed in feeds)
    while in_flight:
        try:
            feed, work, future = finished.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            yield None
            continue
        result = future.result()
        in_flight += submit(feed, 1) - 1
        yield work, result

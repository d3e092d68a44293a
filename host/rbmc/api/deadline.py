"""A time limit that also holds for work that cannot be interrupted, such as an eigenproblem."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

GRACE_SECONDS = 3.0  # beyond the limit, for a first estimate

Value = TypeVar("Value")


class OutOfTime(Exception):
    """There is no estimate yet. What was under way ends by itself, and is ignored."""


class Deadline:
    """The moment at which a run must return what it has."""

    def __init__(self, seconds: float | None) -> None:
        self.time = time.monotonic() + (seconds or math.inf)

    @property
    def has_passed(self) -> bool:
        return time.monotonic() > self.time

    def within(self, work: Callable[[], Value]) -> Value:
        """Returns the result of `work`, or raises OutOfTime once the limit and its grace have
        passed."""
        if self.time == math.inf:
            return work()
        future: Future[Value] = Future()

        def carry_out() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=carry_out, name="rbmc preparing", daemon=True).start()
        seconds = self.time + GRACE_SECONDS - time.monotonic()
        if not wait([future], min(seconds, threading.TIMEOUT_MAX)).done:
            raise OutOfTime
        return future.result()

"""The line to a Dask scheduler. Dask's own calls wait for as long as a lost peer might come back,
so these run on the client's event loop, and give futures."""

import asyncio
import logging
import pkgutil
import threading
import time
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from typing import Any

from distributed import Client
from distributed import Future as DaskFuture
from distributed.client import ClosedClientError

from rbmc.engines.cluster import installation
from rbmc.errors import DeviceError, InputError

TICK_SECONDS = 0.1  # between checks of the connection and the time limit
PATIENCE_SECONDS = 60  # with a cluster that is silent, or has no workers
_CONNECT_SECONDS = 10  # enough for a scheduler that is just starting
_HANDSHAKE_SECONDS, _CLOSE_SECONDS = 5, 2  # each takes a few round trips
# A client logs tracebacks when it loses its scheduler, for which we have one line.
_CLIENT_LOGS = ("distributed.client", "distributed.batched")


class Connection:
    """A connection to a scheduler, which must run this rbmc as it unpickles every task."""

    def __init__(self, scheduler: object) -> None:
        with ExitStack() as on_failure:
            self._client = _client(scheduler, on_failure)
            self._check_scheduler()
            self._closing = on_failure.pop_all()

    def close(self) -> None:
        self._closing.close()

    @property
    def is_open(self) -> bool:
        return bool(self._client.status == "running")

    def check(self) -> None:
        if not self.is_open:
            raise lost()

    def threads(self) -> Future[dict[str, int]]:
        """Asks how many threads each worker has, by its address."""
        return self._start(self._client.nthreads)

    def call(self, worker: str, function: Callable[..., Any], *arguments: object) -> Future[Any]:
        """Calls a function on a worker. Unlike a task, this does not kill one that lacks
        the code."""

        async def answer() -> Any:
            return (await self._client.run(function, *arguments, workers=[worker]))[worker]

        return self._start(answer)

    def installation_of(self, worker: str) -> Future[installation.Installation]:
        """Asks which rbmc a worker has, through the standard library, which it is sure to have."""
        return self.call(worker, pkgutil.resolve_name, installation.NAME_OF_LOCAL)

    def submit(
        self, worker: str, function: Callable[..., Any], *arguments: object, priority: int = 0
    ) -> DaskFuture:
        """Submits a task that no other worker may take."""
        try:
            return self._client.submit(
                function, *arguments, workers=[worker], priority=priority, pure=False
            )
        except ClosedClientError:
            raise lost() from None

    def result_of(self, task: DaskFuture, worker: str) -> Future[Any]:
        """Fetches a task's result from its worker. Dask's `gather` joins the requests of a moment,
        so that one stalled worker would hold up the results of all."""

        async def answer() -> Any:
            await task.exception()
            if task.status != "finished":
                return await self._client.gather(task)  # which raises the task's error
            return await asyncio.wrap_future(self.call(worker, _stored, task.key))

        return self._start(answer)

    def cancel(self, tasks: Iterable[DaskFuture]) -> Future[None]:
        listed = list(tasks)
        return self._start(lambda: self._client.cancel(listed))

    def wait_for(self, answers: Iterable[Future[Any]], seconds: float) -> None:
        waiting, end = set(answers), time.monotonic() + seconds
        while waiting and self.is_open and time.monotonic() < end:
            waiting = wait(waiting, TICK_SECONDS).not_done

    def _start(self, begin: Callable[[], Awaitable[Any]]) -> Future[Any]:
        async def answer() -> Any:
            return await begin()  # on its own loop, a client's methods are asynchronous

        self.check()
        return asyncio.run_coroutine_threadsafe(answer(), self._client.loop.asyncio_loop)

    def _check_scheduler(self) -> None:
        answer = self._start(
            lambda: self._client.run_on_scheduler(pkgutil.resolve_name, installation.NAME_OF_LOCAL)
        )
        self.wait_for([answer], PATIENCE_SECONDS)
        self.check()
        if not answer.done():
            raise silent()
        if isinstance(error := answer.exception(), OSError):
            raise lost()
        if error:
            raise installation.failed_import("the Dask scheduler", error)
        installation.check_alike("the Dask scheduler", answer.result(), installation.LOCAL)


def _stored(key: str, dask_worker: Any) -> Any:
    return dask_worker.data[key]


def lost() -> DeviceError:
    return DeviceError("scheduler: the connection to the Dask scheduler was lost")


def silent() -> DeviceError:
    return DeviceError(f"scheduler: the Dask scheduler has not answered for {PATIENCE_SECONDS} s")


def _client(scheduler: object, closing: ExitStack) -> Client:
    """Returns the caller's client, or connects a new one and has `closing` close it."""
    if isinstance(scheduler, Client):
        if scheduler.status == "running" and scheduler.asynchronous:
            raise InputError("scheduler: the Client must not be asynchronous; give its address")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError("scheduler: must be an address, or a Client of dask.distributed")

    def unheard(record: logging.LogRecord) -> bool:
        return False

    for log in map(logging.getLogger, _CLIENT_LOGS):
        log.addFilter(unheard)
        closing.callback(log.removeFilter, unheard)
    try:
        client = _connected(scheduler)
    except (ValueError, KeyError) as error:
        raise InputError(f"scheduler: write the address as tcp://HOST:PORT ({error})") from None
    except Exception as error:  # whatever listens there may say anything
        raise DeviceError(f"scheduler: the Dask cluster is out of reach ({error})") from None
    closing.callback(_close, client)
    return client


def _connected(address: str) -> Client:
    """Connects with a time limit. Dask's does not cover a peer that accepts and then says
    nothing."""
    attempt: Future[Client] = Future()

    def connect() -> None:
        try:
            attempt.set_result(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            attempt.set_exception(error)

    def abandon(late: Future[Client]) -> None:
        if not late.exception():
            _close(late.result())

    threading.Thread(target=connect, name="rbmc connecting", daemon=True).start()
    if not wait([attempt], _CONNECT_SECONDS + _HANDSHAKE_SECONDS).done:
        attempt.add_done_callback(abandon)
        raise TimeoutError(f"what listens at {address} does not answer as a scheduler")
    return attempt.result()


def _close(client: Client) -> None:
    with suppress(OSError):  # which includes the timeout
        client.close(_CLOSE_SECONDS)

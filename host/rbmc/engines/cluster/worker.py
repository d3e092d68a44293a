"""What runs on a Dask worker, and what is sent to it."""

import asyncio
import pickle
import threading
import uuid
from functools import lru_cache
from typing import NamedTuple

import cloudpickle
from distributed import Status, get_worker, secede

from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.piloting import piloted
from rbmc.engines.cluster import installation
from rbmc.engines.cluster.boards import Boards
from rbmc.engines.selftest import Mismatch
from rbmc.engines.workload import Workload
from rbmc.errors import DeviceError
from rbmc.mlmc.terms import Task, TermMoments
from rbmc.problem.definition import Problem
from rbmc.schemes.choice import Request

_BOARDS = Boards()
_PILOTING = threading.Lock()  # the first thread does it for all


class BatchAnswer(NamedTuple):
    """What a worker returns for a batch of tasks."""

    moments: list[TermMoments] | None  # None if the worker has no board left for the batch
    warnings: list[str]


def recipe_of(problem: Problem, request: Request, workload: Workload) -> bytes:
    """Pickles what a worker needs to rebuild the workload, as a scheme's closures cannot travel.

    The random first item tells this run from others on the same workers.
    """
    settings = {name: value for name, value in vars(workload).items() if name != "sampler"}
    request = request._replace(name=workload.scheme.name)
    contents = cloudpickle.dumps((problem, request, settings))
    return pickle.dumps((uuid.uuid4(), installation.LOCAL, contents))


def batch_of(tasks: list[Task], recipe_key: str) -> bytes:
    """Pickles some tasks, since Dask would search plain tuples and the key for its futures."""
    return pickle.dumps((tasks, recipe_key))


def on_cpu(recipe: bytes, batch: bytes) -> BatchAnswer:
    workload = _workload(recipe)
    tasks, _ = pickle.loads(batch)
    return BatchAnswer(list(map(workload.run, tasks)), [])


def on_boards(recipe: bytes, batch: bytes) -> BatchAnswer:
    """Runs a batch on the worker's boards.

    The boards stay open while the worker holds the recipe. The scheduler takes that away when the
    client is gone, however it went.
    """
    workload, worker = _workload(recipe), get_worker()
    tasks, recipe_key = pickle.loads(batch)

    def wanted() -> bool:
        return recipe_key in worker.data and worker.status not in (Status.closing, Status.closed)

    secede()  # waiting for a board should not cost the worker a thread
    lease, submitted = _BOARDS.submit(
        recipe_key, workload.program, map(workload.job, tasks), wanted
    )
    try:
        sums = [future.result() for future in submitted]
    except Mismatch:
        raise
    except DeviceError as error:
        return BatchAnswer(
            None, [*lease.warnings, f"its boards failed, and the twin takes over: {error}"]
        )
    return BatchAnswer(list(map(workload.moments_of, sums)), list(lease.warnings))


async def release_boards(recipe_key: str) -> None:
    await asyncio.to_thread(_BOARDS.release, recipe_key)  # this is the worker's event loop


def _workload(recipe: bytes) -> Workload:
    with _PILOTING:
        return _worked_out(recipe)


@lru_cache(maxsize=4)
def _worked_out(recipe: bytes) -> Workload:
    place = f"the worker {get_worker().address}"
    _, client, contents = pickle.loads(recipe)
    # It may have restarted at the same address since the client asked.
    installation.check_alike(place, installation.LOCAL, client)
    try:
        problem, request, settings = pickle.loads(contents)
    except Exception as error:
        raise DeviceError(
            f"scheduler: {place} cannot load the problem ({type(error).__name__}: {error}); it "
            "needs the modules that the problem's Python functions come from"
        ) from None
    return Workload(sampler_for(piloted(problem, request).scheme), **settings)

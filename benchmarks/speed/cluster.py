"""What a job costs on a Dask cluster."""

import time
from collections.abc import Iterator
from functools import partial
from unittest import mock

from problems import EUROPEAN
from timing import Row, timed

import rbmc
from rbmc.engines.workload import Workload


def cluster() -> Iterator[Row]:
    """Measures a cluster's time for a job. This process holds the client and the scheduler."""
    from distributed import Client, LocalCluster

    run = partial(rbmc.estimate, EUROPEAN.problem, samples=[2 * 10**8])
    with mock.patch.object(Workload, "run", autospec=True, side_effect=Workload.run) as counted:
        run()
    jobs, local = counted.call_count, timed(partial(run, workers=1)).seconds
    workers = LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with workers, Client(workers) as client:
        run(samples=[1], scheduler=client)
        processor_seconds = time.process_time()
        remote = timed(partial(run, scheduler=client)).seconds
        in_client = time.process_time() - processor_seconds
    yield (
        f"ms for each of {jobs} jobs",
        "one local thread",
        "one Dask thread",
        "client and scheduler",
    )
    yield "", *(f"{1000 * seconds / jobs:.2f}" for seconds in (local, remote, in_client))

"""A Dask scheduler and real worker processes on loopback. The tests share the scheduler and one
worker, which must outlive all that they do."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
from distributed import Future

import rbmc
from rbmc.api.estimation import estimate_observed
from rbmc.api.options import Options
from rbmc.engines.cluster import connection, installation, roster, worker
from rbmc.engines.cluster.backlog import Backlog
from rbmc.engines.workload import Workload
from tests.cases import ASIAN, GAUSSIAN_CASES, black_scholes
from tests.host.engines.clusters import (
    Cluster,
    Listener,
    is_free,
    wait_until,
    with_first_release,
    with_other_source,
    without_rbmc,
)
from tests.support import EXAMPLES, command, serving

PROBLEM = black_scholes(ASIAN)
ASIAN_FILE = EXAMPLES / "asian_call.toml"
SHORT_PLAN, LONG_PLAN = [20_000, 3000, 500], [80_000, 8000]
ENDLESS = ("--samples", 10**12)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker("--nthreads=2")
        yield cluster


@pytest.fixture
def cluster(shared):
    yield shared
    shared.keep_only_the_first_worker()
    wait_until(lambda: not shared.client.who_has())  # a run leaves nothing behind


@pytest.fixture
def small_jobs(monkeypatch):
    """`LONG_PLAN` then has 170 batches, for little work."""
    monkeypatch.setattr(Workload, "job_samples", lambda workload, term: 64)


@pytest.fixture
def board(tmp_path):
    with serving(tmp_path / "board") as process:
        yield process


def check_digits(cluster, plan, listener, engine=None):
    options = Options(samples=plan, engine=engine, scheduler=cluster.client)
    remote = estimate_observed(PROBLEM, options, listener)
    assert remote.levels == rbmc.estimate(PROBLEM, samples=plan).levels


def stage(workers, owners=0):
    return f"sampling on {workers} Dask workers, {owners} with boards"


def jobs_on_boards(cluster, owner):
    """From the second call on, how many its boards have answered since the first."""

    def count(dask_worker):
        import rbmc.engines.cluster  # noqa: F401  # which takes longer than a round
        from rbmc.engines.device import Device

        if not hasattr(dask_worker, "answers"):
            dask_worker.answers, poll = [], Device.poll

            def counted(device):
                dask_worker.answers += (finished := poll(device))
                return finished

            Device.poll = counted
        return len(dask_worker.answers)

    return cluster.client.run(count, workers=[owner.address])[owner.address]


@contextmanager
def sampling(cluster, *options):
    """The process of a run that does not end by itself, once it has begun to sample."""
    line = [sys.executable, "-m", "rbmc", "run", ASIAN_FILE, *ENDLESS, *options]
    line += ["--scheduler", cluster.address]
    with subprocess.Popen(list(map(str, line)), stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("Dask workers" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


def test_the_digits_equal_a_local_run(cluster, tmp_path):
    cluster.add_worker()
    callback = rbmc.Problem(lambda paths: paths.x[:, -1] ** 2, rbmc.BrownianMotion())
    heston = rbmc.load(EXAMPLES / "heston_call.toml")
    for problem, options in (
        (PROBLEM, {"rmse": 0.003}),
        (PROBLEM, {"rmse": 0.003, "engine": "float32"}),
        (GAUSSIAN_CASES["fbm_norm"].problem, {"rmse": 1e-3}),
        (callback, {"rmse": 0.02}),
        (heston, {"rmse": {"value": 0.05, "S,S": 0.002}, "sensitivities": ["S,S"]}),
    ):
        local = rbmc.estimate(problem, **options)
        assert rbmc.estimate(problem, **options, scheduler=cluster.client) == local
    arguments = ("run", ASIAN_FILE, "--rmse", 0.01, "--json")
    done = command(*arguments, "--scheduler", cluster.address, "--checkpoint", tmp_path / "saved")
    assert json.loads(done.stdout) == json.loads(command(*arguments).stdout)


def test_a_jobs_own_error_comes_back(cluster):
    undefined = rbmc.Problem("sqrt(final(x) + 4)", rbmc.SDE(0, 1, 0))
    with pytest.raises(rbmc.InputError, match="NaN or infinite"):
        rbmc.estimate(undefined, samples=[10**6], scheduler=cluster.client)


def test_a_function_from_a_module_that_the_workers_lack(cluster, tmp_path, monkeypatch):
    (tmp_path / "own_payoffs.py").write_text("def last(paths):\n    return paths.x[:, -1]\n")
    monkeypatch.syspath_prepend(tmp_path)
    problem = rbmc.Problem(__import__("own_payoffs").last, rbmc.BrownianMotion())
    with pytest.raises(rbmc.DeviceError, match=r"cannot load the problem .*'own_payoffs'"):
        rbmc.estimate(problem, samples=[100], scheduler=cluster.client)


def test_a_worker_that_joins_stalls_and_is_killed(cluster, small_jobs):
    joined = []

    def join():
        joined.append(cluster.add_worker("--nthreads=2"))
        cluster.client.run(__import__, "rbmc.engines.cluster")  # which takes longer than the round

    check_digits(cluster, LONG_PLAN, Listener(join, stage(2)))
    (newcomer,) = joined
    batches = sum(LONG_PLAN) / 64 / 8
    assert cluster.tasks_done_by(newcomer) > batches / 5

    check_digits(cluster, SHORT_PLAN, Listener(lambda: newcomer.send_signal(signal.SIGSTOP)))
    assert newcomer.address in cluster.client.nthreads()  # so Dask itself has repeated nothing
    newcomer.send_signal(signal.SIGCONT)

    listener = Listener(newcomer.kill, stage(1))
    check_digits(cluster, LONG_PLAN, listener)
    assert listener.stages[1:] == [stage(2), stage(1)]


def test_a_stalled_worker_holds_up_no_other_answer(cluster):
    (healthy,), stalled = cluster.client.nthreads(), cluster.add_worker()
    with closing(connection.Connection(cluster.client)) as line:
        tasks = {address: line.submit(address, abs, -1) for address in (stalled.address, healthy)}
        wait_until(lambda: all(task.done() for task in tasks.values()))
        stalled.send_signal(signal.SIGSTOP)
        late, prompt = (line.result_of(task, address) for address, task in tasks.items())
        assert prompt.result(timeout=30) == 1
        assert not late.done()
        stalled.send_signal(signal.SIGCONT)
        assert late.result(timeout=30) == 1
        line.cancel(tasks.values()).result()


def test_tasks_that_are_cancelled_are_sent_again(cluster, small_jobs):
    """As all are when the cluster is restarted."""

    def forget():
        keys = list(cluster.client.futures)
        cluster.client.cancel([Future(key, cluster.client) for key in keys])

    check_digits(cluster, SHORT_PLAN, Listener(forget))


def test_jobs_that_keep_losing_their_workers():
    backlog = Backlog(["fatal", "answered"], on_lanes=lambda task: False)
    backlog.unanswered.remove("answered")
    for _ in range(3):
        assert backlog.take_any(2) == ["fatal"]
        backlog.lose(["fatal", "answered"])
    with pytest.raises(rbmc.DeviceError, match="workers keep dying"):
        backlog.lose(backlog.take_any(2))


def test_a_worker_without_rbmc_is_refused_and_lives(cluster, tmp_path):
    unfit = cluster.add_worker(packages=without_rbmc(tmp_path / "packages"), nanny=True)
    cause = f"scheduler: the worker {unfit.address} does not have rbmc; install"
    for engine in (None, "twin", "float64", "float32", "board"):
        with pytest.raises(rbmc.DeviceError, match=cause):
            rbmc.estimate(PROBLEM, samples=[100], engine=engine, scheduler=cluster.client)
    done = command("run", ASIAN_FILE, "--samples", 100, "--scheduler", cluster.address)
    assert done.returncode == 4
    assert done.stderr.splitlines()[-1].startswith(f"rbmc: {cause}")
    assert "Traceback" not in done.stderr
    assert cluster.client.submit(abs, -1, workers=[unfit.address]).result() == 1


@pytest.mark.parametrize(
    ("install", "cause"),
    [
        (without_rbmc, "does not have rbmc"),
        (with_other_source, "has another version of rbmc .*with source"),
        (with_first_release, "has another version of rbmc, "),
    ],
)
def test_an_unfit_worker_that_joins_gets_no_job(cluster, tmp_path, install, cause):
    joined, packages = [], install(tmp_path / "packages")
    listener = Listener(lambda: joined.append(cluster.add_worker(packages=packages)), "never")
    with pytest.raises(rbmc.DeviceError, match=f"^scheduler: the worker tcp://.* {cause}"):
        estimate_observed(PROBLEM, Options(samples=[10**12], scheduler=cluster.client), listener)
    assert cluster.tasks_done_by(*joined) == 0


def test_a_worker_checks_the_client_too(cluster, monkeypatch):
    """For one that comes back at its old address with other code."""
    recipe_of = worker.recipe_of

    def from_another_version(*arguments):
        with monkeypatch.context() as patch:
            patch.setitem(installation.LOCAL, "source", "other")
            return recipe_of(*arguments)

    monkeypatch.setattr(worker, "recipe_of", from_another_version)
    with pytest.raises(rbmc.DeviceError, match=r"the worker .* has another version of rbmc"):
        rbmc.estimate(PROBLEM, samples=[100], scheduler=cluster.client)


def test_other_libraries_get_a_note_and_another_version_number_is_refused(cluster, monkeypatch):
    monkeypatch.setitem(installation.LOCAL, "sympy", "1.0")
    check_digits(cluster, [100], listener := Listener())
    (note,) = listener.warnings
    assert note.startswith("a worker has sympy 1.") and "not 1.0; the last digits" in note
    monkeypatch.setitem(installation.LOCAL, "rbmc", "0.0.1")
    with pytest.raises(rbmc.DeviceError, match=r"another version of rbmc .*, not 0\.0\.1 "):
        rbmc.estimate(PROBLEM, samples=[100], scheduler=cluster.client)


@pytest.mark.parametrize(
    ("install", "cause"),
    [(without_rbmc, "does not have rbmc"), (with_other_source, "has another version of rbmc")],
)
def test_an_unfit_scheduler_is_refused_and_lives(tmp_path, install, cause):
    with Cluster(tmp_path, install(tmp_path / "packages")) as cluster:
        with pytest.raises(rbmc.DeviceError, match=f"^scheduler: the Dask scheduler {cause}"):
            rbmc.estimate(PROBLEM, samples=[100], scheduler=cluster.address)
        assert cluster.client.nthreads() == {}


def test_a_scheduler_that_is_lost(tmp_path):
    lost = "scheduler: the connection to the Dask scheduler was lost"
    with Cluster(tmp_path) as cluster:
        cluster.add_worker()
        with sampling(cluster) as process:
            options = Options(samples=[10**12], scheduler=cluster.client)
            with pytest.raises(rbmc.DeviceError, match=lost):
                estimate_observed(PROBLEM, options, Listener(cluster.scheduler.kill))
            said = [line for line in process.stderr if not line.startswith("note: ")]
            assert (process.wait(), said) == (4, [f"rbmc: {lost}\n"])
    with pytest.raises(rbmc.DeviceError, match=lost):  # a client that is closed
        rbmc.estimate(PROBLEM, samples=[100], scheduler=cluster.client)


def test_a_cluster_without_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "PATIENCE_SECONDS", 3)
    with Cluster(tmp_path) as cluster:
        with pytest.raises(rbmc.DeviceError, match="has no workers; start some"):
            check_digits(cluster, [100], listener := Listener())
    assert listener.warnings == ["waiting for a Dask worker"]


def test_a_port_that_is_silent(monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 1)
    monkeypatch.setattr(connection, "_HANDSHAKE_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(rbmc.DeviceError, match="does not answer as a scheduler"):
            rbmc.estimate(PROBLEM, samples=[100], scheduler=address)


def test_a_board_that_joins_beside_a_bad_entry_and_is_lost(cluster, board, tmp_path, small_jobs):
    joined, absent = [], tmp_path / "absent"

    def join():
        joined.append(cluster.add_worker(ports=f"{absent}, {board.link},"))
        jobs_on_boards(cluster, *joined)

    listener = Listener(join, stage(2, owners=1))
    check_digits(cluster, LONG_PLAN, listener, "board")
    assert jobs_on_boards(cluster, *joined) > sum(LONG_PLAN) / 64 / 2
    assert is_free(board.link)
    no_board, left_out = listener.warnings
    assert "the twin stands in" in no_board
    assert f"left out {absent}: there is no such port" in left_out

    before = jobs_on_boards(cluster, *joined)
    check_digits(cluster, SHORT_PLAN, Listener(), "twin")
    assert jobs_on_boards(cluster, *joined) == before

    def unplug():
        wait_until(lambda: jobs_on_boards(cluster, *joined) > before)
        board.kill()

    listener = Listener(unplug)
    check_digits(cluster, LONG_PLAN, listener, "board")
    assert sum("the twin takes over" in warning for warning in listener.warnings) == 1
    assert listener.stages[1:] == [stage(2, owners=1), stage(2)]


def test_a_board_is_free_after_a_restart_and_after_a_killed_client(cluster, board, small_jobs):
    owner = cluster.add_worker(ports=board.link, nanny=True)

    def restart():
        before = set(cluster.client.nthreads())
        cluster.client.restart_workers([owner.address])
        wait_until(lambda: set(cluster.client.nthreads()) - before)
        (owner.address,) = set(cluster.client.nthreads()) - before
        jobs_on_boards(cluster, owner)

    listener = Listener(restart, stage(2, owners=1))
    check_digits(cluster, LONG_PLAN, listener, "board")
    before = jobs_on_boards(cluster, owner)
    assert before > 0
    assert is_free(board.link)

    with sampling(cluster, "--engine", "board") as process:
        wait_until(lambda: jobs_on_boards(cluster, owner) > before)
        assert not is_free(board.link)
        process.kill()
    wait_until(lambda: is_free(board.link))


@pytest.mark.parametrize(
    "options", [{"scheduler": 5}, {"scheduler": "", "port": "absent"}], ids=str
)
def test_bad_options(options):
    with pytest.raises(rbmc.InputError, match=r"^scheduler: "):
        rbmc.estimate(PROBLEM, **options)


def test_events_give_the_same_digits_on_a_cluster(cluster):
    problem, plan = rbmc.load(EXAMPLES / "merton_call.toml"), {"samples": SHORT_PLAN}
    remote = rbmc.estimate(problem, scheduler=cluster.client, **plan)
    assert remote.levels == rbmc.estimate(problem, **plan).levels

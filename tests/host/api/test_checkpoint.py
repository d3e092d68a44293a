import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import pytest

import rbmc
from rbmc.api.checkpoint import store
from rbmc.api.checkpoint.encoding import decode
from rbmc.backends.stock import ranges
from rbmc.engines.workload import Workload
from tests.cases import CALL, GAUSSIAN_CASES, SDE_CASES, assert_close, black_scholes
from tests.support import EXAMPLES, command

EUROPEAN = SDE_CASES["european_call"]
ASIAN = EXAMPLES / "asian_call.toml"
LONG_RUN = ["run", ASIAN, "--rmse", "5e-4", "--schedule", "plain", "--json"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def jobs(monkeypatch):
    """The tasks that were run. After `jobs.limit` of them, each raises `jobs.failure`."""

    class Jobs(list):
        limit, failure = 1e9, KeyboardInterrupt

    done, run = Jobs(), Workload.run

    def counted(self, task):
        if len(done) >= done.limit:
            raise done.failure
        done.append(task)
        return run(self, task)

    monkeypatch.setattr(Workload, "run", counted)
    return done


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (EUROPEAN, {}),
        (EUROPEAN, {"engine": "float64"}),
        (EUROPEAN, {"engine": "float32"}),
        (EUROPEAN, {"rmse": None, "samples": [10**7, 5000, 300]}),
        (GAUSSIAN_CASES["bridge_norm_kl"], {}),
        (GAUSSIAN_CASES["bridge_area"], {"schedule": "plain"}),
    ],
    ids=["adaptive", "float64", "float32", "fixed plan", "kl", "lc"],
)
def test_a_run_that_is_stopped_again_and_again_ends_in_the_same_digits(file, jobs, case, options):
    options = {"rmse": case.rmse} | options
    whole = rbmc.estimate(case.problem, workers=2, **options)
    needed = len(jobs)
    jobs.clear()
    for jobs.limit, jobs.failure in (
        (1, KeyboardInterrupt),
        (needed // 2, rbmc.DeviceError),
        (needed - 1, KeyboardInterrupt),
    ):
        with pytest.raises(jobs.failure):
            rbmc.estimate(case.problem, checkpoint=file, workers=1, **options)
    jobs.limit = needed  # so no job ran twice
    assert rbmc.estimate(case.problem, checkpoint=file, workers=3, **options) == whole
    assert rbmc.estimate(case.problem, checkpoint=file, **options) == whole


def test_a_widened_range_is_kept(file, jobs, monkeypatch):
    monkeypatch.setattr(ranges, "MARGINS", (-0.25, 0.1))
    first = rbmc.estimate(EUROPEAN.problem, rmse=0.01, checkpoint=file)
    assert decode(file.read_bytes()).layout.backend.widenings == 1
    jobs.limit = 0
    assert rbmc.estimate(EUROPEAN.problem, rmse=0.01, checkpoint=file) == first


def stopped_by(number, file):
    """The long run, sent a signal once it has saved some samples."""
    line = [sys.executable, "-m", "rbmc", *LONG_RUN, "--checkpoint", file, "--workers", "1"]
    before = file.read_bytes() if file.exists() else b""
    # In a shell's background SIGINT is ignored, and the child would inherit that.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as run:
        while not (
            file.exists()
            and (data := file.read_bytes()) != before
            and len(decode(data).ledger.settled) > 4
        ):
            assert run.poll() is None
            time.sleep(0.05)
        run.send_signal(number)
        return *run.communicate(), run.returncode


def test_ctrl_c_prints_the_estimate_and_kill_loses_nothing(file):
    output, errors, status = stopped_by(signal.SIGINT, file)
    so_far = json.loads(output)
    assert (status, so_far["converged"]) == (3, False)
    assert abs(so_far["estimate"] - 5.7631) < 4 * so_far["rmse"]
    assert "interrupted" in errors
    assert stopped_by(signal.SIGKILL, file)[2] == -signal.SIGKILL
    resumed = command(*LONG_RUN, "--checkpoint", file, "--workers", 3)
    assert (resumed.returncode, resumed.stdout) == (0, command(*LONG_RUN).stdout)


def test_a_smaller_rmse_reuses_every_sample(file, jobs):
    loose = rbmc.estimate(EUROPEAN.problem, rmse=0.005, checkpoint=file)
    fine = rbmc.estimate(EUROPEAN.problem, rmse=0.001, checkpoint=file)
    assert_close(fine, EUROPEAN.value, 0.001)
    assert len({task[:2] for task in jobs}) == len(jobs)
    kept = decode(file.read_bytes()).ledger.settled.values()
    assert sum(moments.values.samples for moments in kept) == sum(task.samples for task in jobs)
    assert fine.steps > loose.steps


def test_a_larger_rmse_does_not_finish_the_jobs_of_the_smaller(file, jobs):
    jobs.limit = 150
    with pytest.raises(KeyboardInterrupt):
        rbmc.estimate(EUROPEAN.problem, rmse=1e-4, schedule="plain", checkpoint=file)
    unfinished, jobs.limit = len(decode(file.read_bytes()).ledger.waiting), 1e9
    assert rbmc.estimate(EUROPEAN.problem, rmse=0.1, schedule="plain", checkpoint=file).converged
    assert len(jobs) - 150 < unfinished / 10


def assert_refused(file, message, problem=EUROPEAN.problem, **options):
    before = file.read_bytes()
    with pytest.raises(rbmc.InputError, match=f"^checkpoint: .*{message}"):
        rbmc.estimate(problem, **{"rmse": 0.05} | options, checkpoint=file)
    assert file.read_bytes() == before


def test_another_problem_or_run_is_refused(file):
    rbmc.estimate(EUROPEAN.problem, rmse=0.05, checkpoint=file)
    assert_refused(file, "parameters.K is 100.0 there and 105.0 here", black_scholes(CALL, K=105))
    assert_refused(file, "expectation", black_scholes("final(x)"))
    assert_refused(file, "seed", seed=1)
    assert_refused(file, "engine", engine="float64")
    assert_refused(file, "engine", engine="float32")
    assert_refused(file, "schedule", rmse=None, samples=[100])
    respelt = black_scholes(CALL.replace(" ", ""), K="100.0")
    assert rbmc.estimate(respelt, rmse=0.05, checkpoint=file).converged


def test_another_python_function_is_refused(file):
    def call(strike):
        return rbmc.Problem(lambda paths: (paths.x[:, -1] - strike).clip(0), rbmc.SDE(0, 1, 0))

    first = rbmc.estimate(call(1), rmse=0.05, checkpoint=file)
    assert rbmc.estimate(call(1), rmse=0.05, checkpoint=file) == first
    assert_refused(file, "probe", call(1.001))


def test_a_damaged_file_is_refused(file):
    rbmc.estimate(EUROPEAN.problem, rmse=0.05, checkpoint=file)
    good = file.read_bytes()
    for damaged in (good[:-100], good.replace(b"4096", b"4097"), b"", b"[1]", b"\xff", b"my notes"):
        file.write_bytes(damaged)
        assert_refused(file, "is damaged")
    file.write_bytes(good.replace(b'"version":5', b'"version":6'))
    assert_refused(file, "format version 6")


def test_a_file_that_another_run_holds_is_refused(file):
    rbmc.estimate(EUROPEAN.problem, rmse=0.05, checkpoint=file)
    link = file.with_name("link")
    link.symlink_to(file)
    with closing(store.Store(link)):
        assert_refused(file, "in use by another run")


@pytest.mark.parametrize("name", [".", "absent/run.checkpoint"])
def test_a_path_that_cannot_be_a_checkpoint(tmp_path, name):
    with pytest.raises(rbmc.InputError, match=r"^checkpoint: "):
        rbmc.estimate(EUROPEAN.problem, checkpoint=tmp_path / name)


def test_a_full_disk_keeps_the_last_good_file(file, monkeypatch):
    rbmc.estimate(EUROPEAN.problem, rmse=0.05, checkpoint=file)
    good = file.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(store.os, "fsync", full)
    with pytest.raises(rbmc.DeviceError, match="No space left on device"):
        rbmc.estimate(EUROPEAN.problem, rmse=0.001, checkpoint=file)
    assert file.read_bytes() == good
    assert not list(file.parent.glob("*-new"))

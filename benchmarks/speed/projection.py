"""Runs on a board that is paced like a real one."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from paced_board import Answers, Pace, PacedBoard
from problems import EUROPEAN, Benchmark
from timing import Row, Timed, timed

import rbmc
from rbmc.api import run as run_module
from rbmc.backends.lanes import Answer, LaneProgram
from rbmc.engines.local import LocalEngine
from rbmc.engines.selftest import checked_job
from rbmc.engines.workload import Workload
from rbmc_boards.catalog import boards
from rbmc_model import wire
from rbmc_model.job import Job

BOARD = boards()["ulx3s-85f"]
# The rates are those that the RTL tests confirm.
STOCK = Pace(
    wire.Identity.of(BOARD.lanes, BOARD.clock_mhz * 1e6),
    lambda job, lane: job.draw.samples * job.settings.clocks(lane),  # type: ignore[attr-defined]
    overhead=lambda job: 2000,
)


class Projected(NamedTuple):
    run: Timed
    busy: float  # the share of the time in which the lanes took steps
    cores: float  # of the host, at work


def _on(board: PacedBoard) -> Any:
    return mock.patch("rbmc.engines.device.open_port", return_value=board)


def _rehearsed(run: Callable[[], Any], pace: Pace) -> Answers:
    """Rehearses a run with every job on the twin. The jobs are those of a run on a board."""
    answers, take = {}, Answer.record

    def record(program: LaneProgram, job: Job) -> Any:
        answers[wire.job_message(job).body] = job, (sums := program.sums(job))
        return sums

    def recording(answer: Answer, job: Job, sums: Any) -> list[Job]:
        answers[wire.job_message(job).body] = job, sums
        return take(answer, job, sums)

    def engine(run: run_module.Run, workload: Workload, speedup: float) -> LocalEngine:
        assert run.attached, "the board does not hold the problem"
        for device in run.attached.devices.values():
            settings, samples = workload.program.first_test(device.pipelines)
            for (number, each), lane in product(enumerate(settings), range(len(device.lanes))):
                record(workload.program, checked_job(each, samples, number, lane))
        return LocalEngine(workload)

    with ExitStack() as patches:
        patches.enter_context(_on(PacedBoard(pace, {})))
        patches.enter_context(mock.patch.object(Answer, "record", recording))
        patches.enter_context(mock.patch.object(run_module.Run, "_engine", engine))
        run()
    return answers


def projected(
    problem: rbmc.Problem, pace: Pace, answers: Answers | None = None, **options: Any
) -> Projected:
    """Times a run on a stand-in board. Without `answers`, it gets its sums from a rehearsal."""
    run = partial(rbmc.estimate, problem, port="paced", **options)
    board = PacedBoard(pace, _rehearsed(run, pace) if answers is None else answers)
    with _on(board):
        processor_seconds, outcome = time.process_time(), timed(run)
    assert outcome.result.engine == "board", outcome.result.notes
    busy = float(np.mean(list(board.busy_seconds.values())))
    cores = (time.process_time() - processor_seconds) / outcome.seconds
    return Projected(outcome, busy / outcome.seconds, cores)


def on_a_board(case: Benchmark, seed: int, schedule: str) -> Projected:
    return projected(case.problem, STOCK, rmse=case.rmse, seed=seed, schedule=schedule)


def board() -> Iterator[Row]:
    yield "European call on a board, projected", "steps", "time", "lanes busy", "host cores"
    for schedule, rmse in (("plain", 2e-4), ("adaptive", 2e-4)):
        (seconds, result), busy, cores = on_a_board(EUROPEAN._replace(rmse=rmse), 0, schedule)
        name = f"`--rmse {rmse:g} --schedule {schedule}`"
        yield name, f"{result.steps:.2g}", f"{seconds:.2f} s", f"{busy:.0%}", f"{cores:.2f}"

"""Runs rbmc on problems, in a process apart so that a hang or a crash can be counted."""

import dataclasses
import math
import multiprocessing
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rbmc import InputError, estimate, load

from .catalog import Trial
from .functions import function_of

GRACE_SECONDS = 15  # beyond max_time, after which a run counts as hung
TOLERANCE = 3.5  # in units of the requested rmse
_MOST_PROBLEMS = 100  # of one process, which keeps the machine code of them all

Options = dict[str, Any]  # further ones of `estimate`
Status = Literal["converged", "not converged", "refused", "crashed", "hung"]

_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload([__name__])  # keeps the imports out of each problem's time


class Outcome(NamedTuple):
    seed: int
    family: str
    transformation: str
    truth: float
    rmse: float
    status: Status
    seconds: float
    note: str
    estimate: float

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def error(self) -> float:
        """In units of the requested rmse."""
        return (self.estimate - self.truth) / self.rmse

    @property
    def wrong(self) -> bool:
        return self.converged and not abs(self.error) <= TOLERANCE


def _outcome(
    trial: Trial, status: Status, started: float, note: str, value: float = math.nan
) -> Outcome:
    known = trial.seed, trial.family, trial.transformation, float(trial.case.truth), trial.rmse
    return Outcome(*known, status, time.perf_counter() - started, note, value)


def can_be_tailored(trial: Trial) -> bool:
    return trial.case.steps_in_time and not (trial.sensitivities or trial.case.as_function)


def tailored_options(bits: int = 32) -> Options:
    """Point sets would take most of the work from the lanes."""
    return {"engine": "twin", "tailored": "auto", "schedule": "plain", "bits": bits}


def solve(trial: Trial, options: Options | None = None, max_time: float | None = None) -> Outcome:
    """In this process, and from the very files that `--save` writes."""
    started = time.perf_counter()
    try:
        with tempfile.TemporaryDirectory() as folder:
            problem = load(trial.save(Path(folder)))
        if trial.case.as_function:
            problem = dataclasses.replace(problem, expectation=function_of(trial.case))
        result = estimate(
            problem,
            rmse=trial.rmses,
            sensitivities=trial.sensitivities,
            seed=trial.seed,
            workers=1,
            max_time=max_time,
            **(options or {}),
        )
    except InputError as error:
        return _outcome(trial, "refused", started, str(error))
    except Exception as error:
        return _outcome(trial, "crashed", started, repr(error))
    output, sensitivity = result.outputs["value"], trial.case.sensitivity
    return _outcome(
        trial,
        "converged" if result.converged else "not converged",
        started,
        " ".join(f"[{note}]" for note in result.notes),
        (output.sensitivities[sensitivity.name] if sensitivity else output).estimate,
    )


class Solver:
    """Keeps a process for many problems, as a new one must set up its compiler again."""

    def __init__(self, options: Options, max_time: float) -> None:
        self._options, self._max_time, self._left = options, max_time, 0

    def attempt(self, trial: Trial) -> Outcome:
        if not self._left:
            self._pipe, far_end = _processes.Pipe()
            arguments = far_end, self._options, self._max_time
            self._child = _processes.Process(target=_serve, args=arguments, daemon=True)
            with far_end:
                self._child.start()
            self._left = _MOST_PROBLEMS
        started, self._left = time.perf_counter(), self._left - 1
        try:
            self._pipe.send(trial)
            if self._pipe.poll(self._max_time + GRACE_SECONDS):
                return self._pipe.recv()
            self._left = 0
            return _outcome(trial, "hung", started, "killed")
        except (EOFError, ConnectionError):
            self._child.join()
            self._left = 0
            return _outcome(trial, "crashed", started, f"exit code {self._child.exitcode}")
        finally:
            if not self._left:
                self._child.kill()
                self._child.join()
                self._pipe.close()


def _serve(pipe: Connection, options: Options, max_time: float) -> None:
    with suppress(EOFError):  # the test is over
        while True:
            pipe.send(solve(pipe.recv(), options, max_time))

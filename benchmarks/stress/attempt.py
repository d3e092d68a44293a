"""Runs rbmc on one problem, in a process of its own so that a hang or a crash can be counted."""

import math
import multiprocessing
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rbmc import InputError, estimate, load

from .catalog import Trial

GRACE_SECONDS = 15  # beyond max_time, after which a run counts as hung
TOLERANCE = 3.5  # in units of the requested rmse

Options = dict[str, Any]  # further ones of `estimate`

_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload([__name__])  # keeps the imports out of each problem's time


class Outcome(NamedTuple):
    trial: Trial
    status: Literal["converged", "not converged", "refused", "crashed", "hung"]
    seconds: float
    note: str
    estimate: float = math.nan

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def error(self) -> float:
        """In units of the requested rmse."""
        return (self.estimate - self.trial.case.truth) / self.trial.rmse

    @property
    def wrong(self) -> bool:
        return self.converged and not abs(self.error) <= TOLERANCE


def can_be_tailored(trial: Trial) -> bool:
    return trial.case.process["kind"] in ("sde", "system") and not trial.sensitivities


def tailored_options(bits: int = 32) -> Options:
    """Point sets would take most of the work from the lanes."""
    return {"engine": "twin", "tailored": "auto", "schedule": "plain", "bits": bits}


def solve(trial: Trial, options: Options | None = None, max_time: float | None = None) -> Outcome:
    """In this process, and from the very files that `--save` writes."""
    started = time.perf_counter()
    try:
        with tempfile.TemporaryDirectory() as folder:
            problem = load(trial.save(Path(folder)))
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
        return Outcome(trial, "refused", time.perf_counter() - started, str(error))
    except Exception as error:
        return Outcome(trial, "crashed", time.perf_counter() - started, repr(error))
    output, sensitivity = result.outputs["value"], trial.case.sensitivity
    return Outcome(
        trial,
        "converged" if result.converged else "not converged",
        time.perf_counter() - started,
        " ".join(f"[{note}]" for note in result.notes),
        (output.sensitivities[sensitivity.name] if sensitivity else output).estimate,
    )


def attempt(trial: Trial, options: Options, max_time: float) -> Outcome:
    receiver, sender = _processes.Pipe(duplex=False)
    child = _processes.Process(target=_send_solution, args=(sender, trial, options, max_time))
    with sender:
        child.start()
    started = time.perf_counter()
    try:
        if receiver.poll(max_time + GRACE_SECONDS):
            return receiver.recv()
        return Outcome(trial, "hung", time.perf_counter() - started, "killed")
    except EOFError:
        child.join()
        note = f"exit code {child.exitcode}"
        return Outcome(trial, "crashed", time.perf_counter() - started, note)
    finally:
        child.kill()
        child.join()
        receiver.close()


def _send_solution(sender: Connection, trial: Trial, options: Options, max_time: float) -> None:
    sender.send(solve(trial, options, max_time))

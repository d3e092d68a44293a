"""The time and memory of whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import growing
from timing import (
    Row,
    best,
    timed,
)

EXAMPLE = Path(__file__).parents[2] / "examples/asian_call.toml"
MOST_SECONDS = 10  # of sampling, for a problem that grows


class Finished(NamedTuple):
    megabytes: float  # at the peak
    output: str


def command(*arguments: object, cache: Path | None = None) -> Finished:
    """Runs rbmc as a command, and reads its peak memory from Linux while it runs."""
    line, peak = [sys.executable, "-m", "rbmc", *map(str, arguments)], 0.0
    environment = os.environ | ({"RBMC_CACHE": str(cache)} if cache else {})
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(line, stdout=output, stderr=errors, env=environment) as child:
            while child.poll() is None:
                for entry in Path(f"/proc/{child.pid}/status").read_text().splitlines():
                    peak = int(entry.split()[1]) / 1024 if entry.startswith("VmHWM") else peak
                time.sleep(0.005)
        output.seek(0)
        errors.seek(0)
        if not (text := output.read()):
            raise RuntimeError(f"{' '.join(line)} failed: {errors.read()}")
        return Finished(peak, text)


def process() -> Iterator[Row]:
    yield "whole process", "time", "peak memory"
    for options, repeats in (
        ("--rmse 0.01", 5),
        ("--samples 1e7,1e5", 1),
        ("--samples 1e9,1e7", 1),
    ):
        seconds, (peak, _) = best(partial(command, "run", EXAMPLE, *options.split()), repeats)
        yield f"`rbmc run {EXAMPLE.name} {options}`", f"{seconds:.2f} s", f"{peak:.0f} MB"
    yield "`rbmc --help`", f"{best(partial(command, '--help'), 5).seconds:.2f} s", ""


def growth() -> Iterator[Row]:
    """Measures ever larger problems. Compiling is what a run with an empty cache takes longer."""
    yield "`rbmc run`, one core", "time", "compiling", "peak memory", "steps", "error / rmse"
    for unit, (write, sizes) in growing.SERIES.items():
        for size in sizes:
            yield f"{size:,} {unit}", *_cold_and_warm(write(size))


def _cold_and_warm(problem: growing.Written) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(problem.text)
        options = f"--rmse {growing.RMSE} --workers 1 --max-time {MOST_SECONDS} --json"
        run = partial(command, "run", path, *options.split(), cache=Path(folder, "cache"))
        cold, warm = timed(run), timed(run)
    result = json.loads(warm.result.output)
    error = (result["estimate"] - problem.value) / growing.RMSE
    return (
        f"{warm.seconds:.2f} s",
        f"{cold.seconds - warm.seconds:.2f} s",
        f"{max(cold.result.megabytes, warm.result.megabytes):.0f} MB",
        f"{result['steps']:.2g}",
        f"{error:+.1f}" + ("" if result["converged"] else ", not converged"),
    )

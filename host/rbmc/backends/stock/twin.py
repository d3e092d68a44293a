"""The CPU twin: the golden model's arithmetic in machine code, with the same sums."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbmc.backends.native.jit import Kernel, buffer
from rbmc.backends.native.lfsr import Generator
from rbmc.backends.stock import twin_kernels
from rbmc_model import quantile
from rbmc_model.formats import INTERLEAVE, IntArray
from rbmc_model.job import Job
from rbmc_model.karhunen_loeve import KarhunenLoeveSettings
from rbmc_model.levy_ciesielski import LevyCiesielskiSettings, word_order
from rbmc_model.milstein import MilsteinSettings
from rbmc_model.payoff import Sums


def _run(memory: IntArray, job: Job, out: IntArray) -> Sums:
    settings, totals = job.settings, np.empty(len(Sums._fields), np.int64)

    def launch(kernel: Callable[..., Kernel], switches: list[str], rows: int, *more: Any) -> Sums:
        chosen = tuple((name, int(getattr(settings, name))) for name in ["coupled", *switches])
        kernel(chosen).bind(
            *(np.ascontiguousarray(memory, np.int64), quantile.rom(), *settings),
            *(job.draw.samples, totals, len(out), out),
            *(buffer(rows * INTERLEAVE, np.int64), Generator(job.draw.stream).rows, *more),
        )()
        return Sums(*totals.tolist())

    steps = 1 << settings.level
    match settings:
        case MilsteinSettings():
            switches = ["mode", "affine", "maximises", "complement"]
            rows, bridges = 2 * twin_kernels.DRAWN_AHEAD, Generator(job.draw.bridge_stream)
            return launch(twin_kernels.milstein_job, switches, rows, bridges.rows)
        case KarhunenLoeveSettings():
            return launch(twin_kernels.karhunen_loeve_job, [], steps)
        case LevyCiesielskiSettings(level=level):
            more = word_order(level), buffer(steps * INTERLEAVE, np.int64)
            return launch(twin_kernels.levy_ciesielski_job, ["integrates"], steps, *more)
    raise TypeError(f"no lane runs {type(settings).__name__}")


def sums(memory: IntArray, job: Job) -> Sums:
    return _run(memory, job, np.empty(0, np.int64))


def samples(memory: IntArray, job: Job) -> tuple[Sums, IntArray]:
    """Runs a job, and returns its sums and each of its samples."""
    out = np.empty(job.draw.samples + INTERLEAVE, np.int64)
    return _run(memory, job, out), out[: job.draw.samples]

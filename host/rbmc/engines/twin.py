"""The CPU twin: the golden model's arithmetic in compiled loops, with the same sums."""

import numpy as np

from rbmc.engines import kernels
from rbmc.engines.words import source
from rbmc_model import quantile
from rbmc_model.formats import INTERLEAVE, IntArray
from rbmc_model.job import Job
from rbmc_model.karhunen_loeve import KarhunenLoeveSettings
from rbmc_model.levy_ciesielski import LevyCiesielskiSettings, word_order
from rbmc_model.milstein import MilsteinSettings
from rbmc_model.payoff import Sums


def _run(memory: IntArray, job: Job, out: IntArray) -> Sums:
    # Whatever kinds of integer the fields hold, there should be one compiled version.
    settings = type(job.settings)(*map(int, job.settings))
    common = (memory, settings, job.draw.samples, out, source(job.draw.stream))
    match settings:
        case MilsteinSettings(mode=mode, affine=affine):
            return Sums(
                *kernels.milstein_job(mode, affine)(
                    *common, quantile.rom(), source(job.draw.bridge_stream)
                )
            )
        case KarhunenLoeveSettings():
            return Sums(*kernels.karhunen_loeve_job(*common))
        case LevyCiesielskiSettings(level=level):
            return Sums(*kernels.levy_ciesielski_job(*common, quantile.rom(), word_order(level)))
    raise TypeError(f"no lane runs {type(settings).__name__}")


def sums(memory: IntArray, job: Job) -> Sums:
    return _run(memory, job, np.empty(0, np.int64))


def samples(memory: IntArray, job: Job) -> tuple[Sums, IntArray]:
    """The sums, and each sample."""
    out = np.empty(job.draw.samples + INTERLEAVE, np.int64)
    return _run(memory, job, out), out[: job.draw.samples]

"""Sums for a stand-in board that are drawn from their distribution, and not computed.

The twin would take twenty times as long as a board for a heavy run's jobs. Sums with the lane's own
variance and bias, about the mean that a run on the CPU found for their level, give a run the course
and the time that real ones would. Its estimate says nothing, as their mean is given.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.schemes.probing.trials import trial_draw
from rbmc_model.job import Draw, Job
from rbmc_model.payoff import Sums
from rbmc_model.record import fields, unpack
from rbmc_model.tailored.job import TailoredSettings

_DRAW_BITS = sum(bits.width for bits in fields(Draw).values())
_TRIAL_PATHS = 8192


class LaneSamples(NamedTuple):
    """How one level's payoff is distributed on the twin."""

    variance: float
    bias: float  # which the host's real correction takes away
    overflowing: float  # the share of the paths


def lane_samples(workload: Any) -> dict[int, LaneSamples]:
    found, program = {}, workload.program
    for (level, coupled), settings in program.settings.items():
        assert not coupled, "the mean of a coupled level cannot be given"
        job = Job(settings, trial_draw(_TRIAL_PATHS, "variance", level))
        values, exact = program.values(job), program.exact(workload.sampler, job).differences
        figures = np.nanvar(values), np.nanmean(values - exact), np.isnan(values).mean()
        found[level] = LaneSamples(*map(float, figures))
    return found


class DrawnAnswers(dict[bytes, tuple[Job, tuple[Sums, ...]]]):
    """Answers any job. Those of the self-test get the twin's sums."""

    def __init__(
        self,
        levels: dict[int, LaneSamples],
        program: Any,
        level_means: Sequence[tuple[int, float]],
        seed: int,
    ) -> None:
        self._levels, self._program, self._level_means = levels, program, level_means
        self._random, self._self_test = np.random.default_rng(seed), 0

    def _mean(self, level: int) -> float:
        """Returns a level's mean payoff, or the first known one's for a coarser level."""
        (_, first), *finer = self._level_means
        return first + sum(mean for number, mean in finer if number <= level)

    def __missing__(self, body: bytes) -> tuple[Job, tuple[Sums, ...]]:
        packed = int.from_bytes(body)
        settings, draw = unpack(TailoredSettings, packed >> _DRAW_BITS), unpack(Draw, packed)
        job, samples = Job(settings, draw), draw.samples
        self._self_test = self._self_test or samples  # it comes first, and has jobs of one size
        if samples == self._self_test:
            return job, self._program.sums(job)
        ((offset, unit),) = self._program.scales(settings)
        variance, bias, overflowing = self._levels[settings.level]
        mean = self._random.normal(self._mean(settings.level) + bias, math.sqrt(variance / samples))
        total = round(samples * (mean - offset) / unit)
        squares = round(total * total / samples + (samples - 1) * variance / unit**2)
        return job, (Sums(total, squares, int(self._random.binomial(samples, overflowing))),)

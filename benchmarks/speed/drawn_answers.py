"""Sums for a stand-in board that are drawn from their distribution, and not computed.

The twin would take twenty times as long as a board for a heavy run's jobs. Sums with the lane's own
variance, about the mean that a run on the CPU found for their level, give a run the course and the
time that real ones would. Its estimate says nothing, as their mean is given.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rbmc.schemes.probing.trials import trial_draw
from rbmc_model.job import Draw, Job
from rbmc_model.payoff import Sums
from rbmc_model.record import fields, unpack
from rbmc_model.tailored.job import TailoredSettings

_DRAW_BITS = sum(bits.width for bits in fields(Draw).values())
_TRIAL_PATHS = 8192


def lane_variances(program: Any) -> dict[int, tuple[float, float]]:
    """Returns the variance of each level's payoff on the twin, and its share of overflows."""
    found = {}
    for (level, coupled), settings in program.settings.items():
        assert not coupled, "the mean of a coupled level cannot be given"
        (values,) = program.values(Job(settings, trial_draw(_TRIAL_PATHS, "variance", level)))
        found[level] = float(np.nanvar(values)), float(np.isnan(values).mean())
    return found


class DrawnAnswers(dict[bytes, tuple[Job, tuple[Sums, ...]]]):
    """Answers any job. Those of the self-test get the twin's sums."""

    def __init__(
        self,
        variances: dict[int, tuple[float, float]],
        program: Any,
        level_means: Sequence[tuple[int, float]],
        seed: int,
    ) -> None:
        self._variances, self._program, self._level_means = variances, program, level_means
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
        variance, overflowing = self._variances[settings.level]
        mean = self._random.normal(self._mean(settings.level), math.sqrt(variance / samples))
        total = round(samples * (mean - offset) / unit)
        squares = round(total * total / samples + (samples - 1) * variance / unit**2)
        return job, (Sums(total, squares, int(self._random.binomial(samples, overflowing))),)

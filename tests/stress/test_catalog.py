"""The stress test's problems are reproducible, and valid input."""

import math

import pytest

import rbmc
from benchmarks.stress.catalog import FAMILIES, HARD_FAMILIES, trial_of, trials_from


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_alone_gives_a_file_that_loads(family, tmp_path):
    trial = next(trials_from(0, [family]))
    assert trial_of(trial.seed) == trial
    assert math.isfinite(trial.case.payoff.value) and trial.rmse > 0
    rbmc.load(trial.save(tmp_path))


@pytest.mark.parametrize("family", HARD_FAMILIES)
def test_so_does_a_transformed_one(family, tmp_path):
    trial = next(trials_from(0, [family], transformed=True))
    assert trial_of(trial.seed, transformed=True) == trial
    rbmc.load(trial.save(tmp_path))

"""The twin equals the golden model, and the model is close to the mathematics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbmc.backends.native.lfsr import stream_words
from rbmc.backends.sampler import Sampler
from rbmc.backends.stock import twin
from rbmc.schemes.scheme import PAYOFF
from rbmc_model import karhunen_loeve, levy_ciesielski, lfsr, milstein
from rbmc_model.job import Job
from tests.cases import SDE_CASES
from tests.support import (
    PATH_MODES,
    compiled,
    draw,
    exact_differences,
    karhunen_loeve_job,
    levy_ciesielski_job,
    milstein_job,
    random_memory,
)


def assert_equals_model(model, job):
    memory = random_memory()
    expected = model.run(memory, *job)
    sums, values = twin.samples(memory, job)
    assert sums == expected.sums() == twin.sums(memory, job)
    assert np.array_equal(values, expected.differences)


@pytest.mark.parametrize("count", [1, 31, 5000])
@given(stream=st.integers(0, 2**lfsr.STREAM_BITS - 1))
@settings(max_examples=10)
def test_words(stream, count):
    assert np.array_equal(stream_words(stream, count), lfsr.words(stream, count))


@pytest.mark.parametrize(("mode", "more"), PATH_MODES)
@pytest.mark.parametrize(("level", "coupled"), [(0, 0), (1, 1), (2, 0), (3, 1), (8, 1)])
@pytest.mark.parametrize("samples", [1, 32, 97])
def test_milstein_equals_the_model(mode, more, level, coupled, samples):
    job = milstein_job(level, coupled, samples, mode, bits=5 + 3 * level, noise_shift=4, **more)
    assert_equals_model(milstein, job)


@pytest.mark.parametrize("switch", [0, 1])
@pytest.mark.parametrize(("level", "coupled"), [(0, 0), (1, 1), (2, 0), (5, 1), (12, 1)])
@pytest.mark.parametrize("samples", [1, 33])
def test_gaussian_lanes_equal_the_model(switch, level, coupled, samples):
    assert_equals_model(karhunen_loeve, karhunen_loeve_job(level, coupled, samples, switch))
    job = levy_ciesielski_job(level, coupled, samples, switch, level != 2, height_shift=2)
    assert_equals_model(levy_ciesielski, job)


@pytest.mark.parametrize("name", SDE_CASES)
@pytest.mark.parametrize("level", [0, 1, 4, 7])
def test_model_follows_double_precision_path_by_path(name, level):
    scheme, program = compiled(SDE_CASES[name].problem)
    job = Job(program.settings[level, level > 0], draw(500))
    samples = milstein.run(program.memory, *job)
    hardware = program.scale.unit * samples.differences + (0 if level else program.scale.offset)
    fine = Sampler(scheme).outcomes(level, False, job.draw)[0][PAYOFF]
    assert not samples.overflowed.any()
    assert np.sqrt(np.mean((hardware - exact_differences(scheme, job)) ** 2)) < 0.02 * fine.std()

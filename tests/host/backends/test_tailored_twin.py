"""The twin of a tailored lane equals the golden model, on random graphs."""

import numpy as np
import pytest

from rbmc.backends.tailored import twin
from rbmc_model.tailored import golden
from tests.tailored_support import golden_sums, noise_memory, random_circuit, tailored_job


@pytest.mark.parametrize("seed", range(8))
def test_sums_and_samples(seed):
    circuit = random_circuit(seed, size=20 + 8 * seed)
    memory = noise_memory(circuit, seed)
    for job in (tailored_job(1, 1, 1), tailored_job(19, 2, 5 * circuit.interleave + 7)):
        assert twin.sums(circuit, memory, job) == golden_sums(circuit, memory, job)
    pairs = zip(twin.samples(circuit, memory, job), golden.run(circuit, memory, *job), strict=True)
    for found, expected in pairs:
        assert np.array_equal(found, expected)
        assert len(np.unique(found.differences)) > 2

import numpy as np
import pytest

from rbmc.mlmc.moments import Moments


def test_merged_moments_equal_those_of_all_samples():
    values = 1e6 + np.random.default_rng(0).exponential(size=1000)
    merged = Moments().merged(Moments.of(values[:3])).merged(Moments.of(values[3:]))
    deviations = values - values.mean()
    expected = [1000, values.mean(), *((deviations**power).sum() for power in (2, 3, 4))]
    assert list(merged) == pytest.approx(expected, rel=1e-8)


def test_a_constant_has_exactly_no_variance():
    assert Moments.of(np.full(777, 0.1)).merged(Moments.of(np.full(5, 0.1))).variance == 0


def test_rare_events_show_their_size_and_common_ones_do_not():
    values = np.zeros(10_000)
    values[:5] = 7
    assert Moments.of(values).rare_event_size == pytest.approx(7, rel=1e-2)
    values[:500] = 7
    assert Moments.of(values).rare_event_size == 0

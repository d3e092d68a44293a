import numpy as np
import pytest

from rbmc.mlmc.bias import Mean, remaining_bias
from rbmc.mlmc.moments import Moments


def test_merged_moments_equal_those_of_all_samples():
    values = 1e6 + np.random.default_rng(0).exponential(size=1000)
    merged = Moments().merged(Moments.of(values[:3])).merged(Moments.of(values[3:]))
    deviations = values - values.mean()
    expected = [1000, values.mean(), *((deviations**power).sum() for power in (2, 3, 4))]
    assert list(merged) == pytest.approx(expected, rel=1e-8)


def test_a_constant_has_exactly_no_variance():
    assert Moments.of(np.full(777, 0.1)).merged(Moments.of(np.full(5, 0.1))).variance == 0


@pytest.mark.parametrize("order", [1, 0.5, 0.1])
def test_bias_of_geometric_means(order):
    means = [Mean(2 ** (-order * level), 1e-9) for level in range(6)]
    rest = sum(2 ** (-order * level) for level in range(6, 2000))
    assert remaining_bias(means, by_theory=1) == pytest.approx(rest)


def test_a_mean_that_changes_sign_does_not_hide_the_bias():
    assert remaining_bias([Mean(0.4, 1e-4), Mean(0.2, 1e-4), Mean(0, 1e-4)], 1) > 0.099

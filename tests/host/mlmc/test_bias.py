"""The bias beyond the finest level, from made-up level means."""

import pytest

from rbmc.mlmc.bias import (
    EXTRAPOLATED_LEVELS,
    Mean,
    extrapolation_error,
    extrapolation_weight,
    remaining_bias,
    weak_order,
)


def geometric(order, levels=6):
    """Returns exact means that fall at this order, and the sum of all further ones."""
    means = [Mean(2 ** (-order * level), 1e-9) for level in range(levels)]
    return means, sum(2 ** (-order * level) for level in range(levels, 2000))


@pytest.mark.parametrize("order", [1, 0.5, 0.1])
def test_bias_of_geometric_means(order):
    means, rest = geometric(order)
    assert remaining_bias(means, weak_order(means, by_theory=1)) == pytest.approx(rest)


def test_a_mean_that_changes_sign_does_not_hide_the_bias():
    assert remaining_bias([Mean(0.4, 1e-4), Mean(0.2, 1e-4), Mean(0, 1e-4)], 1) > 0.099


def test_a_mean_just_after_a_change_of_sign_does_not_slow_the_order():
    means = [Mean(value, 1e-4) for value in (-0.07, 0.015, 0.028, 0.014, 0.007)]
    assert weak_order(means, by_theory=1) == pytest.approx(1)


def test_levels_that_met_no_event_do_not_hide_the_bias():
    means = [*geometric(0.5)[0], *[Mean(0, 0.3)] * 3]
    order = weak_order(means, by_theory=1)
    assert remaining_bias(means, order) == pytest.approx(geometric(0.5, levels=9)[1])


def test_precise_means_of_zero_show_that_the_bias_has_gone():
    assert remaining_bias([*geometric(0.5)[0], *[Mean(0, 1e-4)] * 3], 0.5) == 0


def test_extrapolation_sums_the_means_that_fall_as_a_root():
    means, rest = geometric(0.5)
    last = sum(mean.value for mean in means[-EXTRAPOLATED_LEVELS:])
    assert extrapolation_weight() * last == pytest.approx(rest)
    assert 0 < extrapolation_error(means) < 0.1


@pytest.mark.parametrize("order", [0.1, 1])
def test_means_of_another_order_are_not_extrapolated(order):
    assert extrapolation_error(geometric(order)[0]) is None

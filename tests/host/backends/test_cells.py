"""The cells of a lane's variates."""

import numpy as np

from rbmc.backends.reference import quantiles
from rbmc.backends.tailored.cells import SEGMENTED_BITS, cell_points, uniform_prefix
from rbmc.graph.noise import Law

FIELDS = np.arange(1 << SEGMENTED_BITS)


def test_a_segmented_field_gives_a_uniform_number():
    assert np.array_equal(np.sort(uniform_prefix(FIELDS)), FIELDS)


def test_a_segmented_normal_is_four_times_as_precise_as_one_of_ten_bits():
    selector, within = FIELDS >> 8, FIELDS & 255
    cells = 256 * (3 - np.searchsorted([1, 32, 128], selector, "right")) + within
    true = quantiles(Law.NORMAL, (uniform_prefix(FIELDS) + 0.5) / len(FIELDS))
    segmented = np.std(true - cell_points(Law.NORMAL, SEGMENTED_BITS).mean(axis=1)[cells])
    equal = np.std(true - cell_points(Law.NORMAL, 10).mean(axis=1)[uniform_prefix(FIELDS) >> 6])
    assert segmented < equal / 4

"""Curves on arrays and in machine code."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from rbmc.problem.expressions.curves import Pieces
from tests.host.backends.machines import in_machine_code

RANDOM = np.random.default_rng(0)


def both_ways(pieces, *arguments):
    return pieces(*arguments), in_machine_code(pieces, *arguments)


@pytest.mark.parametrize("count", [1, 2, 12, 13, 16, 1000])
def test_a_curve_is_linear_or_steps_and_is_flat_outside(count):
    points, values = np.sort(RANDOM.normal(size=count)), RANDOM.normal(size=count)
    x = np.concatenate([points, RANDOM.normal(scale=3, size=200), [np.nan]])
    lines = np.interp(x, points, values) + 0 * x
    steps = values[(np.searchsorted(points, x, side="right") - 1).clip(0)] + 0 * x
    for stepping, wanted in ((False, lines), (True, steps)):
        for got in both_ways(Pieces.through([points], values, stepping), x):
            np.testing.assert_allclose(got, wanted, atol=1e-14)


def test_a_grid_is_bilinear_and_has_its_slopes():
    axes, values = [np.sort(RANDOM.normal(size=n)) for n in (3, 20)], RANDOM.normal(size=(3, 20))
    pieces, places = Pieces.through(axes, values, False), RANDOM.normal(size=(2, 300))
    inside = [place.clip(axis[0], axis[-1]) for place, axis in zip(places, axes, strict=True)]
    for got in both_ways(pieces, *places):
        np.testing.assert_allclose(got, RegularGridInterpolator(axes, values)(tuple(inside)))
    for axis, nudge in enumerate(np.eye(2)[:, :, None] * 1e-7):
        wanted = (pieces(*(places + nudge)) - pieces(*places)) / 1e-7
        np.testing.assert_allclose(pieces.slope(axis)(*places), wanted, atol=1e-5)

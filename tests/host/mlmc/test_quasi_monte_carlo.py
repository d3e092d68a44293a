import math

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from tests.cases import SDE_CASES, assert_close


def test_stratifying_every_level_that_gains_saves_most_of_the_work():
    problem, value, _ = SDE_CASES["european_call"]
    stratified, plain = (
        rbmc.estimate(problem, rmse=0.001, schedule=schedule) for schedule in ("adaptive", "plain")
    )
    assert_close(stratified, value, 0.001)
    assert all(level.stratified for level in stratified.levels[:4])
    assert not stratified.levels[-1].stratified
    assert stratified.steps < plain.steps / 30


@pytest.mark.parametrize(
    ("expectation", "value", "rmse"),
    [
        # Nearly every set counts the same number of points beyond this threshold.
        (lambda paths: paths.x[:, -1] > 1e-5, ndtr(-1e-5), 1e-3),
        # Far more precise than a rare jump that the first sets all miss.
        ("final(x) + 60 * (final(x) > 4.7)", 60 * ndtr(-4.7), 2e-5),
    ],
    ids=["within a stratum", "in the tail"],
)
def test_a_jump_that_the_sets_hardly_see_has_an_honest_error_bar(expectation, value, rmse):
    problem = rbmc.Problem(expectation, rbmc.SDE(0, 1, 0))
    results = [rbmc.estimate(problem, rmse=rmse, seed=seed) for seed in range(10)]
    assert all(result.levels[0].stratified for result in results)
    errors = [(result.estimate - value) / result.rmse for result in results]
    assert math.sqrt(np.mean(np.square(errors))) < 1.5

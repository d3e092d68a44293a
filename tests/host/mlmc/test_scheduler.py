"""The scheduler on made-up terms, whose samples are normal with known means and variances."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.findings import Finding
from rbmc.mlmc.goals import Goal
from rbmc.mlmc.hierarchy import Hierarchy, LevelSpec
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Rounds
from rbmc.mlmc.scheduler import Adaptive, FixedPlan
from rbmc.mlmc.terms import Kind, Term, TermMoments

COSTS = {Kind.LOW_PRECISION: 0.1, Kind.CORRECTION: 1.1, Kind.EXACT: 1}


class MadeUp:
    """Level l has the mean 2^-l, so the limit is 2, and the variance 4^-l. A set of n points
    has 1 / n^gain(level) of the variance of as many independent ones."""

    def __init__(self, seed, gain):
        self._random, self._gain = np.random.default_rng(seed), gain

    def run(self, tasks):
        for task in tasks:
            level, _, kind, points, _ = task.term
            mean, variance = 2.0**-level, 4.0**-level / points ** (1 + self._gain(level))
            if kind is Kind.CORRECTION:
                mean, variance = 0.01 * mean, 1e-4 * variance
            mean *= 0.99 if kind is Kind.LOW_PRECISION else 1
            found = self._random.normal(mean, math.sqrt(variance / task.samples))
            spread = variance * self._random.chisquare(task.samples - 1) if task.samples > 1 else 0
            yield task, TermMoments(Moments(task.samples, found, spread))


def hierarchy_of(kinds=(Kind.EXACT,), finest=24, **more):
    levels = {
        level: LevelSpec(
            tuple(Term(level, level > 0, kind) for kind in kinds),
            3 << level >> 1,
            1 << level,
            **more,
        )
        for level in range(finest + 1)
    }
    return Hierarchy(levels, COSTS, lambda term: 10**15, 1, Moments(9, 2, 8), (Moments(9, 1, 8),))


def assessed(schedule, seed=0, gain=lambda level: 0, kinds=(Kind.EXACT,), **more):
    rounds = Rounds(
        [Goal(hierarchy_of(kinds, **more), schedule)], Ledger(), Observer(), lambda: None
    )
    assert rounds.complete(MadeUp(seed, gain))
    return rounds.assess()[0]


def cost_of(assessment):
    return sum(assessment.hierarchy.cost(t) * assessment.samples(t) for t in assessment.moments)


def test_it_needs_nothing_of_the_other_layers():
    program = "import sys, rbmc.mlmc.rounds, rbmc.mlmc.board_schedule; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "rbmc.mlmc.scheduler" in loaded
    assert not any(f"rbmc.{layer}" in loaded for layer in ("problem", "schemes", "engines"))


@pytest.mark.parametrize("kinds", [(Kind.EXACT,), (Kind.LOW_PRECISION, Kind.CORRECTION)], ids=str)
@pytest.mark.parametrize("gain", [0, 0.2, 1])
def test_a_run_stops_at_the_requested_error(kinds, gain):
    schedule, errors = Adaptive(2e-4), []
    for seed in range(60):
        assessment = assessed(schedule, seed, lambda level: gain, kinds, most_points=1 << 16)
        assert schedule.converged(assessment)
        errors.append(assessment.estimate - 2)
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) / schedule.rmse < 1.2  # known to 9%


def test_plain_samples_cost_little_more_than_the_optimum():
    assessment = assessed(Adaptive(1e-5))
    effort = sum(math.sqrt(4.0**-level * (3 << level >> 1)) for level in assessment.levels)
    assert cost_of(assessment) < 1.1 * (effort / assessment.std_error) ** 2
    assert math.hypot(assessment.std_error, assessment.bias) > 0.9e-5


def test_point_sets_are_used_on_the_levels_where_they_gain():
    assessment = assessed(
        Adaptive(1e-5), gain=lambda level: level in (0, 2, 3), most_points=1 << 16
    )
    weights = {level: assessment.weights(level) for level in range(6)}
    leading = {level: max(shares, key=shares.get)[0] for level, shares in weights.items()}
    assert [level for level in leading if leading[level].is_qmc] == [0, 2, 3]


def test_trials_that_gain_nothing_cost_little():
    tried, plain = (assessed(Adaptive(1e-4), most_points=most) for most in (1 << 20, 1))
    assert any(term.is_qmc for term in tried.moments)
    assert cost_of(tried) < 1.15 * cost_of(plain)


def test_an_event_that_may_be_unseen_is_searched_for():
    assessment = assessed(Adaptive(0.01), finest=0, event_sizes={Kind.EXACT: 1e4})
    assert assessment.samples(Term(0, False, Kind.EXACT)) >= 2 * 1e4 / 0.01


def test_a_bias_beyond_the_finest_level_is_not_converged_and_ends_soon():
    assessment = assessed(schedule := Adaptive(1e-6), finest=5)
    assert not schedule.converged(assessment)
    assert assessment.bias == pytest.approx(2**-5, rel=0.1)
    assert cost_of(assessment) < 1e7


def next_levels(schedule, *levels):
    """Each level has a mean and its samples, whose variance is 1."""
    moments = {
        Term(level, level > 0, Kind.EXACT): TermMoments(Moments(samples, mean, samples - 1))
        for level, (mean, samples) in enumerate(levels)
    }
    return {term.level for term in schedule.next_samples(Assessment(hierarchy_of(), moments))}


def test_a_mean_that_is_mere_noise_is_sampled_before_a_further_level():
    seemingly_flat = [(1, 10**6), *[(0.004, 10**6)] * 3]
    assert max(next_levels(Adaptive(0.002), *seemingly_flat, (0.004, 10**4))) == 4
    assert next_levels(Adaptive(0.002), *seemingly_flat, (0.004, 10**6)) == {5}


def test_one_outlying_mean_does_not_make_a_board_leap_levels():
    falling, schedule = [(1, 10**8), (0.004, 10**8), (0.002, 10**8)], BoardSchedule(0.001)
    assert next_levels(schedule, *falling, (0.25, 256)) == {4}


def test_a_board_goes_only_part_of_the_way_while_a_variance_is_uncertain():
    hierarchy = hierarchy_of((Kind.LOW_PRECISION, Kind.CORRECTION), finest=0)
    on_board, on_host = hierarchy.levels[0].plain

    def shares(corrections):
        moments = {
            on_board: Moments(10**10, 1, 10**10),
            on_host: Moments(corrections, 0, corrections / 100),
        }
        assessment = Assessment(hierarchy, {term: TermMoments(m) for term, m in moments.items()})
        schedule = BoardSchedule(4e-6)
        drawn, targets = schedule.next_samples(assessment), schedule.targets(assessment)
        return [drawn[term] / (targets[term] - moments[term].samples) for term in moments]

    assert max(shares(10**8)) < 0.15
    assert min(shares(10**9)) >= 1


def test_a_fixed_plan_is_followed():
    assessment = assessed(FixedPlan([10**6, 500]), kinds=(Kind.LOW_PRECISION, Kind.CORRECTION))
    assert list(map(assessment.samples, assessment.moments)) == [10**6, 10**6 // 64, 500, 500]


def test_a_run_goes_beyond_the_levels_that_hide_a_bias():
    hidden = Finding("until level 15", [0.3] * 15 + [0])
    goal = Goal(replace(hierarchy_of(), findings=[hidden]), Adaptive(0.05))
    rounds = Rounds([goal], Ledger(), Observer(), lambda: None)
    assert rounds.complete(MadeUp(0, lambda level: 0))
    (assessment,) = rounds.assess()
    assert goal.schedule.converged(assessment)
    assert assessed(goal.schedule).levels[-1] < assessment.levels[-1] == 15

"""Restarts and the final check, on made-up terms whose payoffs have the variance 1."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.goals import Goal, assessments_of
from rbmc.mlmc.hierarchy import LevelSpec
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Rounds
from rbmc.mlmc.scheduler import Adaptive
from rbmc.mlmc.terms import Kind, Term, TermMoments
from tests.host.mlmc.test_scheduler import hierarchy_of

DIRECT = {n: LevelSpec((Term(n, False, Kind.EXACT),), 1 << n, 1 << n) for n in range(1, 25)}
HIERARCHY = replace(hierarchy_of(), direct=DIRECT, payoff=Moments(9, 2, 8))


class MadeUp:
    """The payoff of level l has the mean 2 - 2^-l, and its difference the variance decay^l.
    A coupled level's mean is off by `flaw`, as if its coarse path were not the level below."""

    def __init__(self, seed, decay, flaw):
        self._random, self._decay, self._flaw = np.random.default_rng(seed), decay, flaw

    def _moments(self, samples, mean, variance):
        found = self._random.normal(mean, math.sqrt(variance / samples))
        return Moments(samples, found, variance * self._random.chisquare(samples - 1 or 1e-9))

    def run(self, tasks):
        for task in tasks:
            level, coupled, *_ = task.term
            values = fine = self._moments(task.samples, 2 - 2.0**-level, 1)
            if coupled:
                mean = 2.0**-level * (1 + self._flaw)
                values = self._moments(task.samples, mean, self._decay**level)
            yield task, TermMoments(values, values, fine)


def finished(rmse, decay, seed=0, flaw=0, hierarchy=HIERARCHY):
    """Returns whether the run converged, and its assessment."""
    rounds = Rounds([Goal(hierarchy, Adaptive(rmse))], Ledger(), Observer(), lambda: None)
    assert rounds.complete(MadeUp(seed, decay, flaw))
    (assessment,) = rounds.assess()
    return Adaptive(rmse).converged(assessment), assessment


def test_levels_that_do_not_couple_are_left_out_and_the_error_stays_honest():
    runs = [finished(1e-3, decay=1, seed=seed) for seed in range(20)]
    assert all(converged for converged, _ in runs)
    assert np.sqrt(np.mean([(run.estimate - 2) ** 2 for _, run in runs])) < 1.2e-3
    _, telescoped = finished(1e-3, decay=1, hierarchy=hierarchy_of())
    assert np.median([run.cost for _, run in runs]) < telescoped.cost / 4


def test_levels_that_couple_are_all_used():
    converged, assessment = finished(1e-4, decay=1 / 4)
    assert converged
    assert assessment.levels.start == 0


@pytest.mark.parametrize("decay", [1 / 4, 1 / 2])
def test_the_check_costs_less_than_a_fifth_of_the_run(decay):
    _, assessment = finished(1e-3, decay, hierarchy=replace(HIERARCHY, halves_time_steps=True))
    check = assessment.check
    assert assessment.samples(check) * HIERARCHY.cost(check) < assessment.cost / 5


def test_the_check_refutes_levels_that_do_not_add_up_to_the_finest():
    converged, assessment = finished(1e-3, decay=1 / 4, flaw=1)
    assert not converged
    assert assessment.bias > abs(assessment.estimate - 2) / 2


def test_samples_that_are_all_alike_do_not_make_a_level_exact():
    """The correction's paths differ in 2 of 100, where the first low-precision ones never do."""
    kinds, exact = (Kind.LOW_PRECISION, Kind.CORRECTION), Moments.of((np.arange(5000) < 100) * 1.0)
    hierarchy, none = hierarchy_of(kinds), Moments(256, 0, 0)
    moments = {Term(0, False, kind): TermMoments(Moments(9, 1, 8)) for kind in kinds} | {
        Term(1, True, Kind.LOW_PRECISION): TermMoments(none),
        Term(1, True, Kind.CORRECTION): TermMoments(Moments(5000, 0, 0), exact),
    }
    assert Assessment(hierarchy, moments).means[1].error == pytest.approx(0.14 / 16, rel=0.05)


def test_a_check_that_met_no_event_does_not_replace_the_estimate():
    met, none = Moments.of((np.arange(10_000) < 200) * 1.0), Moments(64, 0, 0)
    moments = {Term(n, n > 0, Kind.EXACT): TermMoments(met, met, met) for n in range(3)}
    moments[Term(2, False, Kind.EXACT)] = TermMoments(none, none, none)
    (assessment,) = assessments_of([Goal(HIERARCHY, Adaptive(0.01))], moments)
    assert assessment.start is None


def test_an_event_that_one_level_has_met_is_allowed_for_on_the_next():
    differences = np.zeros(100_000)
    differences[:10] = 1
    met, none = Moments.of(differences), Moments(100, 0, 0)
    terms = [Term(level, level > 0, Kind.EXACT) for level in range(3)]
    moments = {term: TermMoments(m, m, m) for term, m in zip(terms, [met, met, none], strict=True)}
    assert Assessment(HIERARCHY, moments).means[2].error == pytest.approx(0.5 / 100, rel=0.01)

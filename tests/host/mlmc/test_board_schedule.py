import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import rbmc
from rbmc.api import estimation
from rbmc.api.run import Run
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.goals import Goal
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.makespan import Makespans
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Rounds
from rbmc.mlmc.scheduler import Adaptive
from rbmc.mlmc.terms import Kind, TermMoments
from tests.cases import SDE_CASES, assert_close
from tests.host.mlmc.test_scheduler import COSTS, hierarchy_of

EUROPEAN, RMSE = SDE_CASES["european_call"], 7e-4


@pytest.fixture(scope="module")
def assessments():
    """Before each round of a run. The twin stands in for the board."""
    seen, deciding = [], BoardSchedule.next_samples

    def recording(schedule, assessment):
        seen.append(assessment)
        return deciding(schedule, assessment)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BoardSchedule, "next_samples", recording)
        patch.setattr(estimation, "Adaptive", BoardSchedule)
        patch.setattr(Run, "_select_boards", lambda run, workload: 20.0)
        result = rbmc.estimate(EUROPEAN.problem, rmse=RMSE, schedule="plain")
    assert_close(result, EUROPEAN.value, RMSE)
    return seen


def decisions(assessment):
    return (schedule(RMSE).next_samples(assessment) for schedule in (BoardSchedule, Adaptive))


def test_several_levels_are_opened_at_once(assessments):
    board, plain = decisions(assessments[1])
    assert max(board).level > max(plain).level


LOW = (Kind.LOW_PRECISION, Kind.CORRECTION)


def beside_direct_lanes(speedup, finest):
    """The levels of a run whose lanes take direct samples, so many times faster than the host."""
    alone = hierarchy_of(LOW, finest)

    def on_host(spec):
        return tuple(term._replace(beside_lanes=True) for term in spec.plain)

    def direct(spec):
        plain = tuple(term._replace(coupled=False) for term in spec.plain)
        spec = replace(spec, plain=plain, steps=spec.fine_steps)
        return replace(spec, beside_lanes=on_host(spec))

    first, *finer = alone.levels.items()
    return replace(
        alone,
        levels={0: direct(first[1])} | {n: replace(s, plain=on_host(s)) for n, s in finer},
        direct={n: direct(spec) for n, spec in finer},
        costs=COSTS | {Kind.LOW_PRECISION: COSTS[Kind.LOW_PRECISION] / speedup},
        costs_beside_lanes=COSTS,
    )


class Clocked:
    """Has these level means, and a variance that falls so fast. It keeps the time of both sides."""

    def __init__(self, hierarchy, means, decay, seed=0):
        self._hierarchy, self._means, self._decay = hierarchy, means, decay
        self._random = np.random.default_rng(seed)
        self.time = self.lanes_busy = self.host_busy = 0

    def _drawn(self, samples, mean, variance):
        found = self._random.normal(mean, math.sqrt(variance / samples))
        return Moments(samples, found, variance * (samples - 1))

    def run(self, tasks):
        sides = Counter()
        for task in tasks:
            level, coupled, kind = task.term[:3]
            mean = self._means[level] if coupled else sum(self._means[: level + 1])
            variance = self._decay ** -(level * coupled)
            if kind is Kind.CORRECTION:
                mean, variance = 0, 1e-3 * variance
            sides[task.term.suits_lanes] += self._hierarchy.cost(task.term) * task.samples
            yield task, TermMoments(self._drawn(task.samples, mean, variance))
        self.time += max(sides.values())
        self.lanes_busy += sides[True]
        self.host_busy += sides[False]


def clocked(speedup, means, decay, rmse, seed=0):
    hierarchy = beside_direct_lanes(speedup, len(means) - 1)
    engine = Clocked(hierarchy, means, decay, seed)
    rounds = Rounds([Goal(hierarchy, BoardSchedule(rmse))], Ledger(), Observer(), lambda: None)
    assert rounds.complete(engine)
    return engine, rounds.assess()[0]


@pytest.mark.parametrize("speedup", [1, 3, 10])
def test_the_host_shares_the_lanes_level_so_that_both_end_together(speedup):
    engine, end = clocked(speedup, [1], 1, 1e-6)
    assert engine.lanes_busy > 0.98 * engine.time
    assert engine.host_busy > 0.8 * engine.time
    assert end.std_error <= 1e-6
    assert end.estimate == pytest.approx(1, abs=4e-6)


@pytest.mark.parametrize("speedup", [1, 3, 10])
def test_the_time_of_both_sides_is_predicted(speedup):
    engine, end = clocked(speedup, [1], 1, 1e-6)
    predicted = Makespans(end, end.std_error).of(range(1), {})
    assert predicted.whole == pytest.approx(engine.time, rel=0.12)
    assert abs(predicted.left) < 0.12 * engine.time


def test_an_outlier_among_a_correction_s_first_samples_does_not_leave_the_lanes_idle():
    hierarchy = beside_direct_lanes(3, 0)
    engine, (on_lanes, correction) = Clocked(hierarchy, [1], 1), hierarchy.levels[0].plain
    first = {on_lanes: Moments(256, 1, 255), correction: Moments(128, 0, 0.5 * 127)}
    ledger = Ledger({term: TermMoments(moments) for term, moments in first.items()})
    rounds = Rounds([Goal(hierarchy, BoardSchedule(1e-6))], ledger, Observer(), lambda: None)
    assert rounds.complete(engine)
    assert engine.lanes_busy > 0.9 * engine.time


@pytest.mark.parametrize("payoff", ["3 + 0 * final(x)", "final(x) > 1e6", "1e100 * final(x)"])
def test_a_degenerate_payoff_ends_as_it_does_without_a_board(payoff, monkeypatch):
    problem = rbmc.Problem(payoff, rbmc.SDE("-x", "1 + sin(x) / 2", 0))
    alone = rbmc.estimate(problem)
    monkeypatch.setattr(estimation, "Adaptive", BoardSchedule)
    result = rbmc.estimate(problem)
    assert result.converged and alone.converged
    assert result.estimate == pytest.approx(alone.estimate, abs=4 * (result.rmse + alone.rmse))


HALVING = [1, *(0.02 / 2**level for level in range(1, 20))]


@pytest.mark.parametrize("decay", [1.1, 2])
def test_lanes_take_a_fine_level_while_the_host_gathers_the_evidence(decay):
    (slow, _), (fast, end) = (clocked(speedup, HALVING, decay, 3e-5) for speedup in (1e-3, 5))
    assert end.start > 0
    assert fast.lanes_busy > 0.85 * fast.time
    assert fast.host_busy < slow.host_busy / 1.8
    assert end.estimate == pytest.approx(1.02, abs=3 * 3e-5)


def test_means_that_pass_through_zero_do_not_end_a_run_of_direct_samples():
    means = [1, -5.5e-3, 1.5e-4, *(9e-4 / 2**level for level in range(17))]
    ends = [clocked(3, means, 1.15, 1.7e-4, seed)[1] for seed in range(12)]
    errors = [end.estimate - sum(means) for end in ends]
    assert math.sqrt(np.mean(np.square(errors))) < 1.5 * 1.7e-4
